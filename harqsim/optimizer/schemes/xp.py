"""Cross-packet HARQ: round k adds new bits, and all are decoded together at the rate R_k.

The chance of still failing after round k is f_k = E[min over l ≤ k of P(s_l; R_l)], where P is the BLER and s_l the
effective SNR after round l. With one uniform u for the cycle, round l fails when
u < P(s_l; R_l), that is, when s_l < (2^R_l − 1)·(1 + v/decay) with v = −ln u. For each v that is
threshold decoding: a convolution, truncated after each round.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError
from harqsim.optimizer.combining.effective_snr import INFORMATION
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.curves import SyntheticCurves
from harqsim.optimizer.options import MAX_SYNTHETIC_RATE
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules, of_failures
from harqsim.optimizer.solver.convolution import add_round, lattice_chances
from harqsim.optimizer.solver.problem import Problem

MAX_OPTIMIZED_ROUNDS = 8


def _failures(problem: Problem, mean_snr_db: float, rates: Floats, *, rough: bool = False) -> Floats:
    curves = problem.curves
    assert isinstance(curves, SyntheticCurves)
    if problem.fading.is_constant:
        return np.minimum.accumulate(curves.at_rates(INFORMATION.steady_db(mean_snr_db, len(rates)), rates))
    points, log_step = (256, 0.6) if rough else (1024 * problem.refinement, 0.1 / problem.refinement)
    v = np.exp(np.arange(-7.0 if rough else -10.0, 2.7, log_step)) if curves.decay < math.inf else np.ones(1)
    weights = v * np.exp(-v)  # v is exponential, and its nodes are even in ln v
    thresholds = INFORMATION.measure((2 ** rates[:, None] - 1) * (1 + v / curves.decay))
    step = float(thresholds.max()) / (points - 0.5)
    chances = lattice_chances(problem.fading, INFORMATION, mean_snr_db, step, points)
    spectrum, failed = np.fft.rfft(chances, 2 * points), []
    for k, limits in enumerate(thresholds):
        share_below = np.clip(limits[:, None] / step - np.arange(points) + 0.5, 0, 1)
        chances = (add_round(chances, spectrum) if k else chances) * share_below
        failed.append(weights @ chances.sum(axis=1) / weights.sum())
    if not rough:
        failed[0] = problem.at(mean_snr_db).failure
    return np.minimum.accumulate(np.clip(failed, 0, 1))


def _best_rates(problem: Problem, mean_snr_db: float, rounds: int) -> Floats:
    """Return the rates R_k with the highest throughput.

    The search is over the steps R_k − R_{k−1}: a scan with all steps equal, and then Nelder–Mead from the best of
    those.
    """
    from scipy.optimize import minimize

    first = problem.curves.rate

    def rates(steps: Floats) -> Floats:
        return np.cumsum([first, *np.abs(steps)], dtype=np.float64).clip(max=MAX_SYNTHETIC_RATE)

    def loss(steps: Floats, rough: bool = True) -> float:
        return -of_failures(_failures(problem, mean_snr_db, rates(steps), rough=rough), rates(steps)).throughput

    none = np.zeros(rounds - 1)
    if rounds == 1:
        return rates(none)
    reach = 1.5 * math.log2(1 + 10 ** (min(mean_snr_db, 100) / 10))
    start = min((none + step for step in np.linspace(0, reach, 13)), key=loss)
    simplex = np.vstack([start, start + np.eye(rounds - 1) * reach / 6])
    found = minimize(
        loss, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-6}
    )
    candidates = none, np.floor(np.abs(found.x) * 1000) / 1000  # zero steps give ir, so xp is never worse
    return rates(min(candidates, key=lambda steps: loss(steps, rough=False)))


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    answers, given = [], list(problem.options.xp_rates or ())
    for k in rounds:
        rates = np.array(given[:k]) if given else _best_rates(problem, mean_snr_db, k)
        shown = " ".join(f"{rate:.6g}" for rate in rates)
        answers.append(of_failures(_failures(problem, mean_snr_db, rates), rates, xp_rates=shown))
    return answers


def _check(problem: Problem, rounds: Sequence[int]) -> None:
    rates = list(problem.options.xp_rates or ()) or None
    if not isinstance(problem.curves, SyntheticCurves):
        raise InputError(
            "xp cannot use a measured table: it decodes at rates above R, and a table holds no BLER for those. "
            "Use --synthetic."
        )
    if rates is None and max(rounds) > MAX_OPTIMIZED_ROUNDS:
        raise InputError(
            f"xp's rates are optimized for up to {MAX_OPTIMIZED_ROUNDS} rounds, not {max(rounds)}. "
            "Give them with --xp-rates."
        )
    if rates is not None and rates[0] != problem.curves.rate:
        raise InputError(f"--xp-rates starts at {rates[0]:g}, but R is {problem.curves.rate:g}. Make them equal.")
    if rates is not None and max(rounds) > len(rates):
        raise InputError(f"--xp-rates has {len(rates)} rates for {max(rounds)} rounds. Give one for each round.")


def _rules(problem: Problem, answer: Performance, policy: Policy | None) -> SchemeRules:
    curves, rates = problem.curves, np.array(answer.found["xp_rates"].split(), float)
    assert isinstance(curves, SyntheticCurves)
    combining = Combining(INFORMATION, [functools.partial(curves.at_rates, rates=rate) for rate in rates])
    return SchemeRules.on(problem)._replace(combining=combining, added=tuple(np.diff(rates).tolist()))


SCHEME = Scheme(_solve, _rules, check=_check, options=("xp_rates",))
