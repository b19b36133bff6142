"""The work that every decoder of a code gets: its largest block at rate 1/3, over BPSK, in the waterfall."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import harqsim


class Work(NamedTuple):
    kind: type
    encode: Callable
    bits: int
    coded_bits: int
    iterations: int
    ebn0_db: float

    @property
    def esn0_db(self):
        return self.ebn0_db + 10 * np.log10(self.bits / self.coded_bits)

    def link(self, **options):
        sizes = {"message_bits": self.bits, "coded_bits": self.coded_bits, "modulation": "bpsk"}
        return self.kind(**sizes | {"iterations": self.iterations, "early_stop": False} | options)

    def noisy_frames(self, frames):
        """Return random messages and the LLRs of their first `coded_bits` bits. Every call has the same seed."""
        rng, mean = np.random.default_rng(0), 4 * 10 ** (self.esn0_db / 10)
        messages = rng.integers(0, 2, (frames, self.bits), np.uint8)
        signs = 1 - 2 * self.encode(messages)[..., : self.coded_bits].astype(np.float32)
        noise = rng.standard_normal(signs.shape, np.float32) * float(np.sqrt(2 * mean))
        return messages, np.ascontiguousarray(np.float32(mean) * signs + noise)


TURBO = Work(harqsim.TurboLink, harqsim.turbo_encode, 6144, 18444, 6, 0.4)
LDPC = Work(harqsim.LdpcLink, harqsim.ldpc_encode, 8448, 25344, 10, 0.6)


def measured(link, snr_db, packets, **options):
    """Send exactly `packets` packets through `measure`, and return the table's row."""
    options = {"workers": 1} | options
    return harqsim.measure(link, levels=1, snr=snr_db, errors=10**9, max_packets=packets, **options).to_frame().iloc[0]
