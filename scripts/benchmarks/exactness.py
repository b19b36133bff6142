"""Each fast exact decoder against its textbook one, on the same noisy packets.

The textbook's is too slow for all the packets of a floor. There it gets those that the fast one failed, and the
one in a hundred that took it the most iterations. It is taken to decode the rest, which can only favour it.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats

import harqsim
from benchmarks.timing import row
from harqsim.execution.cores import usable_cores
from harqsim.execution.seeds import generator

TURBO, LDPC = (harqsim.TurboLink, "log-map"), (harqsim.LdpcLink, "log-sum-product")
HIGH_RATE, LOW_RATE = {"message_bits": 3840, "coded_bits": 4096}, {"message_bits": 480, "coded_bits": 1452}
CASES = [
    ("turbo 0.9375, 3840 bits", TURBO, HIGH_RATE),
    ("turbo 1/3, 480 bits", TURBO, LOW_RATE | {"modulation": "qpsk"}),
    ("turbo 0.9375, 480 bits", TURBO, {"message_bits": 480, "coded_bits": 512}),
    ("LDPC 0.9375, 3840 bits", LDPC, HIGH_RATE),
    ("LDPC 1/3, 480 bits", LDPC, LOW_RATE | {"modulation": "qpsk"}),
]
FLOOR_PACKETS, HARDEST = 500_000, 0.01


def _both(fast, textbook, known, snr_db, packets, screen):

    def decode(link, wanted):
        def some(first):
            part = wanted[first : first + 16]
            chunks = [generator(1, snr_db, first + i) for i in range(len(part))]
            (outcome,) = link._decode(chunks, [snr_db], known, part)
            return outcome.failed.reshape(part.shape), outcome.iterations.reshape(part.shape)

        with ThreadPoolExecutor(usable_cores()) as pool:
            return map(np.concatenate, zip(*pool.map(some, range(0, len(wanted), 16)), strict=True))

    wanted = np.ones((-(-packets // fast.chunk_packets), fast.chunk_packets), bool)
    failed, iterations = decode(fast, wanted)
    if screen:
        wanted = failed | (iterations > np.quantile(iterations, 1 - HARDEST))
    return failed, next(decode(textbook, wanted)), wanted


def paired(args):
    """The failures of the fast and the textbook decoder, those of one alone, and McNemar's exact test."""
    row("rate, known bits, SNR", "packets (to the textbook)", "fast / textbook", "one alone", "p")
    for name, (kind, algorithm), sizes in CASES:
        link, slow = kind(**sizes), kind(**sizes, algorithm=algorithm)
        for half in 0, 1:
            curve = harqsim.measure(link, levels=2, shard=(half, 2), errors=20, min_per=1e-4).to_frame()
            curve = curve[curve.errors > 0]
            depth = np.maximum.accumulate(-np.log(curve.per))
            for per, packets, screen in (0.3, 1000, False), (1e-4, FLOOR_PACKETS, True):
                snr_db = round(float(np.interp(-np.log(per), depth, curve.snr_db)), 2)
                fast, textbook, given = _both(link, slow, half * link.message_bits // 2, snr_db, packets, screen)
                alone = int((fast & ~textbook).sum()), int((textbook & ~fast).sum())
                p = stats.binomtest(alone[0], sum(alone)).pvalue if sum(alone) else 1
                label = f"{name}, {'half' if half else 'none'} known, {snr_db:g} dB"
                counts = f"{fast.size:,} ({given.sum():,})", f"{fast.sum()} / {textbook.sum()}"
                row(label, *counts, f"{alone[0]} / {alone[1]}", f"{p:.2f}")
