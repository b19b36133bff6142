"""The chance that a packet still fails after several transmissions (rounds), by the formula of Jabi et al.

Each round adds a *measure* of its SNR, such as its mutual information, and the rounds are taken as one round with the
total measure. The total's distribution is a convolution, computed on a *lattice* of evenly spaced measures.
"""

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.channels.laws import Fading
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel
from harqsim.optimizer.solver.problem import Problem

_LATTICE = 2048
_BAND = 4  # one lattice serves the sums from its top down to 1/_BAND of it


def failures(problem: Problem, rule: EffectiveSnrModel, mean_snr_db: float, rounds: int) -> Floats:
    """Return the chance f_k that a packet still fails after each round k: the mean BLER at its effective SNR."""
    if problem.fading.is_constant:
        return problem.curves.plain(rule.steady_db(mean_snr_db, rounds))
    plain = problem.cells.plain
    # E[P] = Σ over the edges of P's fall there × the chance of being below. Edges before P's first fall
    # are skipped, unless the curves are resampled for confidence intervals, which may move that fall.
    first = 0 if problem.knots is not None else int(np.argmax(plain[1:] < 1))
    limits = rule.measure(10 ** (problem.edges[first:] / 10))
    below = problem.law_memo((rule, mean_snr_db, rounds), lambda: _sum_cdfs(problem, rule, mean_snr_db, limits, rounds))
    chances = plain[-1] - below @ np.diff(plain)[first:]
    chances[0] = problem.at(mean_snr_db).failure
    return np.minimum.accumulate(chances.clip(0, 1))


def lattice_chances(fading: Fading, rule: EffectiveSnrModel, mean_snr_db: float, step: float, points: int) -> Floats:
    """Return the chance that one round's measure is nearest to 0, `step`, 2·`step`, …"""
    below = fading.at(mean_snr_db).cdf(rule.snr((np.arange(points) + 0.5) * step) / 10 ** (mean_snr_db / 10))
    return np.diff(below, prepend=0)


def add_round(chances: Floats, spectrum: NDArray[np.complex128]) -> Floats:
    """Add one round to the distribution `chances` of the total measure, along its last axis, keeping its length.

    `spectrum` is the zero-padded FFT of one round's distribution.
    """
    points = chances.shape[-1]
    return np.fft.irfft(np.fft.rfft(chances, 2 * points) * spectrum)[..., :points]


def _sum_cdfs(problem: Problem, rule: EffectiveSnrModel, mean_snr_db: float, limits: Floats, rounds: int) -> Floats:
    """Return the chance that the sum of k rounds is below each of the rising `limits`, of shape (rounds, limits).

    Measures are never negative, so a lattice may stop at the limit. Lower limits get lattices of their
    own, which keeps the relative precision the same over a curve that spans tens of dB.
    """
    points = _LATTICE * problem.refinement
    below = np.empty((rounds, len(limits)))
    end = len(limits)
    while end:
        start = int(np.searchsorted(limits, limits[end - 1] / _BAND))
        step = limits[end - 1] / (points - 0.5)
        chances = lattice_chances(problem.fading, rule, mean_snr_db, step, points)
        spectrum, tops = np.fft.rfft(chances, 2 * points), (np.arange(points) + 0.5) * step
        for k in range(rounds):
            chances = add_round(chances, spectrum) if k else chances
            below[k, start:end] = np.interp(limits[start:end], tops, np.cumsum(chances))
        end = start
    return below
