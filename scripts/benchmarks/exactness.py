"""`map` against `log-map` on the same noisy packets.

log-map is too slow for all the packets of a floor. There it gets those that map failed, and the few
percent for which map needed the most iterations. It is taken to decode the rest, which can only favour it.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats

import harqsim
from benchmarks.timing import row
from harqsim.sweep.cores import usable_cores
from harqsim.sweep.link import generator

CASES = [
    ("0.9375, 3840 bits", {"message_bits": 3840, "coded_bits": 4096}, 500_000),
    ("1/3, 480 bits", {"message_bits": 480, "coded_bits": 1452, "modulation": "qpsk"}, 500_000),
    ("0.9375, 480 bits", {"message_bits": 480, "coded_bits": 512}, 500_000),
]
HARDEST = 0.025


def _both(sizes, known, snr_db, packets, screen):
    fast, textbook = (harqsim.TurboLink(**sizes, algorithm=algorithm) for algorithm in ("map", "log-map"))

    def decode(link, wanted):
        def some(first):
            part = wanted[first : first + 16]
            chunks = [generator(1, snr_db, first + i) for i in range(len(part))]
            failed, iterations = link._decode(chunks, snr_db, known, part)
            return failed, iterations.reshape(part.shape)

        with ThreadPoolExecutor(usable_cores()) as pool:
            return map(np.concatenate, zip(*pool.map(some, range(0, len(wanted), 16)), strict=True))

    wanted = np.ones((-(-packets // fast.chunk_packets), fast.chunk_packets), bool)
    failed, iterations = decode(fast, wanted)
    if screen:
        wanted = failed | (iterations > np.quantile(iterations, 1 - HARDEST))
    return failed, next(decode(textbook, wanted)), wanted


def paired(args):
    """Failures of each, those of one alone, and McNemar's exact test."""
    row("rate, known bits, SNR", "packets (given to log-map)", "map / log-map", "one alone", "p")
    for name, sizes, floor_packets in CASES:
        link = harqsim.TurboLink(**sizes)
        for half in 0, 1:
            curve = harqsim.measure(link, levels=2, shard=(half, 2), errors=30, min_per=1e-4).to_frame()
            curve = curve[curve.errors > 0]
            depth = np.maximum.accumulate(-np.log(curve.per))
            for per, packets, screen in (0.3, 1000, False), (1e-4, floor_packets, True):
                snr_db = round(float(np.interp(-np.log(per), depth, curve.snr_db)), 2)
                fast, textbook, given = _both(sizes, half * link.message_bits // 2, snr_db, packets, screen)
                alone = int((fast & ~textbook).sum()), int((textbook & ~fast).sum())
                p = stats.binomtest(alone[0], sum(alone)).pvalue if sum(alone) else 1
                label = f"{name}, {'half' if half else 'none'} known, {snr_db:g} dB"
                counts = f"{fast.size:,} ({given.sum():,})", f"{fast.sum()} / {textbook.sum()}"
                row(label, *counts, f"{alone[0]} / {alone[1]}", f"{p:.2f}")
