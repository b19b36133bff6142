"""The work that every decoder gets: a rate-1/3 block over BPSK, in the waterfall."""

from typing import NamedTuple

import numpy as np

import harqsim

BITS, ITERATIONS, EBN0_DB = 6144, 6, 0.4


class Result(NamedTuple):
    speed: float  # of the decoder alone, in Mb/s of message bits
    frames: int
    errors: int
    whole_chain: float | None = None


def esn0_db(bits):
    return EBN0_DB + 10 * np.log10(bits / (3 * bits + 12))


def noisy_frames(frames, bits, rng):
    messages, mean = rng.integers(0, 2, (frames, bits), np.uint8), 4 * 10 ** (esn0_db(bits) / 10)
    noise = rng.standard_normal((frames, 3, bits + 4), np.float32) * float(np.sqrt(2 * mean))
    return messages, np.float32(mean) * (1 - 2 * harqsim.turbo_encode(messages).astype(np.float32)) + noise


def result(seconds, messages, decoded):
    return Result(messages.size / seconds / 1e6, len(messages), int((decoded != messages).any(axis=1).sum()))


def bpsk_link(bits, **options):
    sizes = {"message_bits": bits, "coded_bits": 3 * bits + 12}
    return harqsim.TurboLink(**sizes, modulation="bpsk", iterations=ITERATIONS, early_stop=False, **options)


def measured(link, snr_db, packets, **options):
    """The run of exactly `packets` packets, through the whole driver."""
    options = {"workers": 1} | options
    return harqsim.measure(link, levels=1, snr=snr_db, errors=10**9, max_packets=packets, **options).runs[0]
