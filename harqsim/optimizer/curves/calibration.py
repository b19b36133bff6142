"""Fits the model of soft combining to BLER curves that were measured after several transmissions (rounds).

An *equal* curve has the same SNR in every round, and `equal[n − 1]` is the one after n rounds. An *unequal* curve has
rounds of different SNRs. A curve's *middle* is the SNR at which its BLER is ½. A round's *measure* is what it adds to
the packet's total in `EffectiveSnrModel`.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.interpolation import Curve
from harqsim.tables.records import CurveKey

# The limits of the scale in dB, the saturation, and ln of the first round's weight.
_BOUNDS = [-20.0, -1.0, -1.5], [30.0, 10.0, 1.5]


def middle(curve: Curve) -> float | None:
    """Return the SNR at which the BLER is ½, or None unless the curve has points on both sides of ½."""
    if not curve.per[0] > 0.5 > curve.per[-1]:
        return None
    return float(snr_at(curve, np.array([0.5]))[0])


def fit_sum(equal: Sequence[Curve], unequal: Mapping[CurveKey, Curve]) -> EffectiveSnrModel:
    """Fit an effective SNR model that maps each unequal curve's middle to that of the equal curve of as many rounds.

    Where the unequal curves say little, or are missing, the fit prefers a model in which a BLER of ½ takes the same
    total measure in any number of rounds.
    """
    from scipy.optimize import least_squares

    middles = np.array([middle(curve) for curve in equal], float)  # NaN where a curve starts too low
    known = np.flatnonzero(~np.isnan(middles))
    patterns = [
        np.array(key.snrs_db(snr_db))
        for key, curve in unequal.items()
        if key.round - 1 in known and (snr_db := middle(curve)) is not None
    ]

    def made(x: Floats) -> EffectiveSnrModel:
        return EffectiveSnrModel(
            round(10 ** (float(x[0]) / 10), 6), round(float(x[1]), 6), round(math.exp(x[2]), 6), equal=True
        )

    def misses_db(x: Floats) -> Floats:
        rule, found = EffectiveSnrModel(10 ** (x[0] / 10), x[1], math.exp(x[2]), equal=True), []
        for snrs_db in patterns:
            each = rule.measure(10 ** (snrs_db / 10))
            found.append(rule.effective_db(len(each), each.sum() + (rule.first - 1) * each[0]) - middles[len(each) - 1])
        totals = 10 * np.log10(rule.total(known + 1, middles[known]))
        return np.concatenate([found, 0.1 * (totals[1:] - totals[0]), x * [0.002, 0.02, 0.05 if patterns else 5]])

    return made(least_squares(misses_db, [0.0, 0.01, 0.0], bounds=_BOUNDS).x)


def fit_stretches(
    rule: EffectiveSnrModel, equal: Sequence[Curve], backtracks: Mapping[int, tuple[Curve, Curve]]
) -> tuple[float, ...]:
    """Fit, from round 2 on, the factor by which `_one_round_snr` stretches a distance in dB.

    The factor makes a backtrack curve after n rounds reach a BLER of ½ where the curve after one round predicts it.
    `backtracks[n]` holds those two curves, for one backtrack rate. A factor is above 1 where carried bits help less
    after n rounds than after one, as when no parity is left unsent. It is never below 1, because a larger benefit at
    one backtrack rate says little about the other rates.
    """
    stretches, top = list[float](), middle(equal[0])
    for n, curve in enumerate(equal[1:], 2):
        one, several = map(middle, backtracks[n]) if n in backtracks else (None, None)
        stretch = stretches[-1] if stretches else 1.0
        if top is not None and one is not None and several is not None:
            distance = top - float(_one_round_snr(rule, equal[0], curve, 1.0, np.array([several]))[0])
            stretch = float(np.clip((top - one) / distance, 1, 10)) if distance > 0.05 else 10.0
        stretches.append(round(stretch, 6))
    return tuple(stretches)


def measured(
    rule: EffectiveSnrModel, equal: Sequence[Curve], knots: Sequence[Floats], stretches: Sequence[float]
) -> Combining:
    alone = [
        functools.partial(_one_round_snr, rule, equal[0], *each) for each in zip(equal[1:], stretches, strict=True)
    ]
    return Combining(rule, equal, knots, alone)


def _one_round_snr(rule: EffectiveSnrModel, first: Curve, later: Curve, stretch: float, snr_db: Floats) -> Floats:
    """Return the SNR of a single round that stands for several rounds at `snr_db`.

    Where the BLER is below ½, the single round has the same BLER. At lower SNRs nearly all packets fail, so the BLER
    cannot be matched. There, the several rounds have some fraction of the measure that they need for a BLER of ½, and
    the single round gets the same fraction of what it needs. Its distance in dB from a BLER of ½ is then multiplied by
    `stretch`.
    """
    one, several = (snr_at(curve, np.array([0.5])) for curve in (first, later))
    total = rule.total(1, np.minimum(snr_db, several)) * rule.total(1, one) / rule.total(1, several)
    stretched = one - stretch * (one - rule.effective_db(1, total))
    return np.where(snr_db <= several, stretched, snr_at(first, later(snr_db)))


def snr_at(curve: Curve, per: Floats) -> Floats:
    """Return the SNR in dB at which the curve has each BLER."""
    knots = curve.knots()
    snr_db = np.interp(np.arange(0, len(knots) - 0.95, 0.1), np.arange(len(knots)), knots)
    falling = np.minimum.accumulate(curve(snr_db))
    if not falling.any():
        return np.full(np.shape(per), knots[0])
    return np.asarray(np.interp(-np.log(per + 1e-300), -np.log(falling[falling > 0]), snr_db[falling > 0]))
