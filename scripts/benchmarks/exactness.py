"""`map` against `log-map` on the same noisy packets."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats

import harqsim
from benchmarks.timing import row
from harqsim.sweep.cores import usable_cores
from harqsim.sweep.link import generator

# log-map is too slow for all the packets of a long block's floor. There it gets every packet that map
# failed or needed all its iterations for, which include all that clipping could have cost.
CASES = [
    ("1/3, 480 bits", {"message_bits": 480, "coded_bits": 1452, "modulation": "qpsk"}, True),
    ("0.9375, 480 bits", {"message_bits": 480, "coded_bits": 512}, True),
    ("1/3, 3840 bits", {"message_bits": 3840, "coded_bits": 11532, "modulation": "qpsk"}, False),
    ("0.9375, 3840 bits", {"message_bits": 3840, "coded_bits": 4096}, False),
]


def _both(sizes, known, snr_db, packets, everything):
    fast, textbook = (harqsim.TurboLink(**sizes, algorithm=algorithm) for algorithm in ("map", "log-map"))

    def chunk(number):
        wanted = np.ones((1, fast.chunk_packets), bool)
        failed, iterations = fast._decode([generator(1, snr_db, number)], snr_db, known, wanted)
        wanted &= everything | (iterations == 8)
        return failed[0], textbook._decode([generator(1, snr_db, number)], snr_db, known, wanted)[0][0], wanted[0]

    with ThreadPoolExecutor(usable_cores()) as pool:
        return np.concatenate(list(pool.map(chunk, range(-(-packets // fast.chunk_packets)))), axis=1)


def paired(args):
    """Failures of each, those of one alone, and McNemar's exact test."""
    row("rate, known bits, SNR", "packets (given to log-map)", "map / log-map", "one alone", "p")
    for name, sizes, everything in CASES:
        link = harqsim.TurboLink(**sizes)
        for half in 0, 1:
            curve = harqsim.measure(link, levels=2, shard=(half, 2), errors=30, min_per=1e-4).to_frame()
            curve = curve[curve.errors > 0]
            floor = 200_000 if everything else 500_000
            for per, packets, all_packets in (0.3, 1000, True), (1e-4, floor, everything):
                snr_db = round(
                    float(np.interp(-np.log(per), np.maximum.accumulate(-np.log(curve.per)), curve.snr_db)), 2
                )
                fast, textbook, given = _both(sizes, half * link.message_bits // 2, snr_db, packets, all_packets)
                alone = int((fast & ~textbook).sum()), int((textbook & ~fast).sum())
                p = stats.binomtest(alone[0], sum(alone)).pvalue if sum(alone) else 1
                label = f"{name}, {'half' if half else 'none'} known, {snr_db:g} dB"
                counts = f"{len(fast):,} ({given.sum():,})", f"{fast.sum()} / {textbook.sum()}"
                row(label, *counts, f"{alone[0]} / {alone[1]}", f"{p:.2f}")
