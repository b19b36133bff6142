"""Choosing a curve's SNRs, which are multiples of one tick, 0.1 dB.

A probe is a short measurement that only guides the choice, and is not stored. Each choice depends on finished counts
alone, one point at a time, so a resumed sweep takes the same points as an uninterrupted one.
"""

import itertools
import math
from collections.abc import Generator, Sequence

from harqsim.tables.records import Run

TICKS_PER_DB = 10
LOWEST_DB, HIGHEST_DB = -60, 100
NEAR_ONE = 0.97

# Steps are sized in log-odds, in which a waterfall is nearly straight from top to bottom.
_AIMED_FALL = 1.2
_FIRST_SHARE = 0.55  # of a full step: points near the middle are cheap, and narrow a throughput's interval the most
_TOO_STEEP = 2.5  # if the log-odds fall by more between two neighbours, a point is added between them
_LONGEST_STEP = 30
_PROBED_STEPS = (8, 16, _LONGEST_STEP)
_SHALLOW_STEP = 5  # a first step shorter than this is cut to one tick; later steps can each double


def search(rate: float) -> Generator[float, Run, float]:
    """Return the SNR in dB at which the BLER falls through ½, for a link of `rate` bits per symbol.

    This generator yields the SNRs to probe, and is sent their counts.
    """
    lowest, highest = LOWEST_DB * TICKS_PER_DB, HIGHEST_DB * TICKS_PER_DB
    shannon = 10 * math.log10(2 ** min(rate, 30) - 1)
    tick = min(max(round((shannon + 2) * TICKS_PER_DB), lowest), highest)
    bad, good, stride = lowest - 1, highest + 1, 32
    while good - bad > 1:
        probe = yield tick / TICKS_PER_DB
        if 2 * probe.errors > probe.packets:
            bad = tick
        else:
            good = tick
        if good > highest:
            tick = min(bad + stride, highest)
        elif bad < lowest:
            tick = max(good - stride, lowest)
        else:
            tick = (bad + good) // 2
        stride *= 2
    return max(bad, lowest) / TICKS_PER_DB


def first_step(middle: Run) -> Generator[float, Run, int]:
    """Return the length in ticks of a full step from a curve's first point, `middle`.

    This generator yields the SNRs to probe, and is sent their counts. The probes go ever further below the first point,
    where errors are cheap to count, until they show a slope.
    """
    for distance in _PROBED_STEPS:
        probe = yield max((round(middle.snr_db * TICKS_PER_DB) - distance) / TICKS_PER_DB, LOWEST_DB)
        if probe.errors >= NEAR_ONE * probe.packets:  # the BLER is already near 1, so the slope is unknown
            return 1 if distance == _PROBED_STEPS[0] else distance // 2
        fall = _log_odds(probe) - _log_odds(middle)
        if fall >= _AIMED_FALL:
            step = round(distance * _AIMED_FALL / fall)
            return step if step >= _SHALLOW_STEP else 1
    return _LONGEST_STEP


def next_snr(runs: Sequence[Run], min_per: float, first: int = 1) -> float | None:
    """Choose a curve's next SNR from its finished `runs`, sorted by rising SNR. None means that it is complete.

    A single run shows no slope, so the step from it is `_FIRST_SHARE` of the `first` ticks that `first_step` gives.
    """
    ticks = [run.snr_db * TICKS_PER_DB for run in runs]
    pers = [run.errors / run.packets for run in runs]
    odds = [_log_odds(run) for run in runs]
    if pers[0] < NEAR_ONE and runs[0].snr_db > LOWEST_DB:
        return max((round(ticks[0]) - _step(ticks[:2], odds[:2], first)) / TICKS_PER_DB, LOWEST_DB)
    for i, j in itertools.pairwise(range(len(runs))):
        middle = round((ticks[i] + ticks[j]) / 2)
        fall = min(odds[i], 4.0) - max(odds[j], math.log(min_per) - 1)
        if pers[i] > min_per and fall > _TOO_STEEP and ticks[i] + 0.5 < middle < ticks[j] - 0.5:
            return middle / TICKS_PER_DB
    if pers[-1] > min_per and runs[-1].snr_db < HIGHEST_DB:
        return min((round(ticks[-1]) + _step(ticks[-2:], odds[-2:], first)) / TICKS_PER_DB, HIGHEST_DB)
    return None


def _log_odds(run: Run) -> float:
    return math.log((run.errors + 0.5) / (run.packets - run.errors + 0.5))


def _step(ticks: Sequence[float], odds: Sequence[float], first: int) -> int:
    """Choose how many ticks the next point lies beyond the curve, from the slope of its two outermost points."""
    if len(ticks) < 2:
        return max(1, round(_FIRST_SHARE * first))
    last, fall = ticks[1] - ticks[0], max(odds[0] - odds[1], 1e-9)
    return max(1, round(min(last * _AIMED_FALL / fall, 2 * last, _LONGEST_STEP)))
