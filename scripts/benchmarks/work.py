"""The work that every decoder of a code gets: its largest block at rate 1/3, over BPSK, in the waterfall."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import harqsim


class Result(NamedTuple):
    speed: float  # of the decoder alone, in Mb/s of message bits
    frames: int
    errors: int
    whole_chain: float | None = None


class Work(NamedTuple):
    kind: type
    encode: Callable
    decode: Callable  # from the work and the LLRs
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

    def noisy_frames(self, frames, rng):
        messages, mean = rng.integers(0, 2, (frames, self.bits), np.uint8), 4 * 10 ** (self.esn0_db / 10)
        signs = 1 - 2 * self.encode(messages).astype(np.float32)
        noise = rng.standard_normal(signs.shape, np.float32) * float(np.sqrt(2 * mean))
        return messages, np.float32(mean) * signs + noise


def _turbo_decode(work, llr):
    return harqsim.turbo_decode(llr, work.iterations)


def _ldpc_decode(work, llr):
    return harqsim.ldpc_decode(llr, work.bits, iterations=work.iterations)


TURBO = Work(harqsim.TurboLink, harqsim.turbo_encode, _turbo_decode, 6144, 18444, 6, 0.4)
LDPC = Work(harqsim.LdpcLink, harqsim.ldpc_encode, _ldpc_decode, 8448, 25344, 10, 0.6)


def result(seconds, messages, decoded):
    return Result(messages.size / seconds / 1e6, len(messages), int((decoded != messages).any(axis=1).sum()))


def measured(link, snr_db, packets, **options):
    """The run of exactly `packets` packets, through the whole driver."""
    options = {"workers": 1} | options
    return harqsim.measure(link, levels=1, snr=snr_db, errors=10**9, max_packets=packets, **options).to_frame().iloc[0]
