"""Selects and checks the measured BLER curves of a table for the optimizer.

The *plain* curve is the BLER of one transmission with no bits known. A *backtrack* curve describes decoding a failed
packet again with ρ bits per symbol known. A curve's *knots* are the SNRs at which it bends.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, warn
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves import calibration
from harqsim.optimizer.curves.curves import conditional
from harqsim.optimizer.curves.interpolation import TOP, Curve
from harqsim.tables.records import CurveKey, points
from harqsim.tables.table import Table, by_curve, facts

_BOTTOM = 0.02  # a curve that covers its waterfall ends below this
_WIDEST_GAP_DB = 3.0  # a point with no errors ends the curve only within this many dB of a point with errors


@dataclass(frozen=True)
class MeasuredCurves:
    table: Table
    curves: tuple[Curve, ...]  # the plain curve, and then the backtrack curves
    later: tuple[Curve, ...] = ()  # the curves after 2, 3, … rounds of equal SNR
    sum: EffectiveSnrModel | None = None
    later_knots: tuple[Floats, ...] = ()  # the knots of the curves after 1, 2, … rounds
    stretches: tuple[float, ...] = ()

    @classmethod
    def of(cls, table: Table, levels: int | None, backtracks: bool) -> Self:
        """Return a table's curves, checked. The backtrack curves are left out unless `backtracks` is true.

        `levels` is the number of evenly spaced backtrack rates to use, or None for all that the table has.
        """
        name, data = table.name or "The table", points(table)
        if facts(table).earlier_snr:
            raise InputError(
                f"{name} was measured with --earlier-snr, so its BLER is that of a later round, after given "
                "SNRs. The schemes need the BLER of a block decoded alone: measure without that option."
            )
        rhos = np.unique(data.rho[data.rho < table.rate]).tolist()
        if 0 not in rhos:
            raise InputError(f"{name} has no plain curve (ρ = 0), which every scheme needs. Measure or merge it in.")
        chosen = _choose(table, name, rhos[1:], levels, backtracks)
        curves = [_curve(table, CurveKey(rho)) for rho in [0.0, *chosen]]
        _check_plain(name, curves[0])
        _warn_of_gaps(name, curves[:1] if table.conditional else curves)
        if not table.conditional:
            _warn_if_not_joint(name, curves)
        return cls(table, tuple(curves))._with_rounds(name)

    def _with_rounds(self, name: str) -> Self:
        """Return a copy with the curves after 2, 3, … transmissions, and a model of soft combining fitted to them.

        It stops at the first curve that is missing, or that does not end below a BLER of ½.
        """
        table, equal, known = self.table, [self.curves[0]], by_curve(self.table)
        later = {key: _curve(table, key) for key in known if key.round > 1}
        while (curve := later.get(CurveKey(0.0, len(equal) + 1))) and curve.per[-1] < 0.5:
            equal.append(curve)
        if len(equal) < 2 or calibration.middle(equal[0]) is None:
            return self
        if short := [str(k) for k, curve in enumerate(equal[1:], 2) if curve.per[0] < TOP or _ends_early(curve)]:
            warn(
                f"{name} does not cover the waterfall of round {', '.join(short)}. Below its first point, a curve is "
                "taken as 1, and throughputs may be too low. Measure lower SNRs, as --snr auto does."
            )
        rule = calibration.fit_sum(equal, {key: curve for key, curve in later.items() if key.strong})
        paired = [key for key in later if key.rho and CurveKey(key.rho) in known]
        backtracks = {key.round: (_curve(table, CurveKey(key.rho)), later[key]) for key in paired}
        knots, stretches = tuple(curve.knots() for curve in equal), calibration.fit_stretches(rule, equal, backtracks)
        return replace(self, later=tuple(equal[1:]), sum=rule, later_knots=knots, stretches=stretches)

    @functools.cached_property
    def rounds(self) -> Combining | None:
        return self.sum and calibration.measured(
            self.sum, [self.curves[0], *self.later], self.later_knots, self.stretches
        )

    @property
    def by_round(self) -> dict[CurveKey, Curve]:
        """The table's BLER curves after two or more transmissions, of equal or unequal SNRs, with no bits known."""
        return {key: _curve(self.table, key) for key in by_curve(self.table) if key.round > 1 and not key.rho}

    @property
    def rate(self) -> float:
        return self.table.rate

    @property
    def rhos(self) -> Floats:
        return np.array([*(curve.rho for curve in self.curves[1:]), self.rate])

    @property
    def link(self) -> dict[str, Any]:
        return dict(self.table.link)

    def plain(self, snr_db: Floats) -> Floats:
        return self.curves[0](snr_db)

    def backtrack(self, snr_db: Floats) -> Floats:
        values = np.stack([*(curve(snr_db) for curve in self.curves[1:]), np.zeros(len(snr_db))], axis=1)
        return values if self.table.conditional else conditional(values, self.plain(snr_db))

    def joint(self, snr_db: Floats, level: int) -> Floats:
        values = self.curves[level](snr_db)
        return values * self.plain(snr_db) if level and self.table.conditional else values

    def knots(self) -> Floats:
        """Return the knots of all the curves, up to the SNR at which the plain curve reaches 0."""
        plain, own = self.curves[0], self.curves[0].knots()
        end = own[min(np.flatnonzero(plain(own) > 0).max() + 1, len(own) - 1)]
        everything = np.unique(np.concatenate([own, *(curve.knots(tail=False) for curve in self.curves[1:])]))
        return np.compress(everything <= end, everything)

    def changed(self, change: Callable[[Curve], Curve]) -> Self:
        return replace(self, curves=tuple(map(change, self.curves)), later=tuple(map(change, self.later)))


def _curve(table: Table, key: CurveKey) -> Curve:
    data = points(table, key.round, key.strong)
    at, falling = data.rho == key.rho, key.rho == 0 or not table.conditional
    return Curve.fit(key.rho, data.snr_db[at], data.packets[at], data.per[at], falling)


def _choose(table: Table, name: str, rhos: list[float], levels: int | None, backtracks: bool) -> list[float]:
    if levels is not None and levels > 1 and (not table.levels or table.levels % levels):
        divisors = [str(n) for n in range(1, table.levels + 1) if table.levels % n == 0]
        has = f"has {table.levels} levels" if table.levels else "has unevenly spaced backtrack rates"
        way_out = f"Use one of {', '.join(divisors)}." if divisors else "Drop the option, to use them all."
        raise InputError(f"--levels {levels} is not to be had: {name} {has}. {way_out}")
    if not backtracks or levels == 1:
        return []
    if not rhos:
        raise InputError(
            f"{name} has the plain curve alone, and layer-coded schemes need backtrack curves. "
            "Measure it with --levels 16, or use --scheme ir, chase or one-shot."
        )
    if not table.levels:
        return rhos
    present = {round(rho / table.rate * table.levels): rho for rho in rhos}
    stride = table.levels // (levels or table.levels)
    wanted = range(stride, table.levels, stride)
    if missing := [f"{level * table.rate / table.levels:.4g}" for level in wanted if level not in present]:
        warn(f"{name} has no curve at ρ = {', '.join(missing)}, so those rates are not used. Is a shard missing?")
    return [present[level] for level in wanted if level in present]


def _check_plain(name: str, plain: Curve) -> None:
    if len(plain.per) < 2 or plain.per[-1] > TOP or plain.per[0] < _BOTTOM:
        raise InputError(
            f"{name} does not show where the plain curve (ρ = 0) falls: it has {len(plain.per)} point(s), with "
            f"a BLER of {plain.per[0]:.3g} at {plain.snr_db[0]:g} dB and {plain.per[-1]:.3g} at "
            f"{plain.snr_db[-1]:g} dB. Measure it across its waterfall, as --snr auto does."
        )


def _warn_of_gaps(name: str, curves: list[Curve]) -> None:
    faults: dict[str, Callable[[Curve], Any]] = {
        f"starts below a BLER of {TOP}, and is taken as 1 before its first point": lambda c: c.per[0] < TOP,
        f"ends above a BLER of {_BOTTOM}, and is extrapolated": _ends_early,
        "falls by more than half between points over 0.5 dB apart": lambda c: (
            (np.diff(c.per) < -0.5) & (np.diff(c.snr_db) > 0.5 + 1e-6)
        ).any(),
    }
    for fault, has in faults.items():
        if rhos := [f"{curve.rho:.4g}" for curve in curves if has(curve)]:
            warn(
                f"{name} does not cover the waterfall at ρ = {', '.join(rhos)}: the curve {fault}. "
                "Throughputs may be off; measure more points there."
            )


def _ends_early(curve: Curve) -> bool:
    last = int(np.flatnonzero(curve.per).max(initial=0))
    gaps = np.diff(curve.snr_db, append=np.inf)
    return bool(curve.per[last] > _BOTTOM and gaps[last] > _WIDEST_GAP_DB + 1e-6)


def _warn_if_not_joint(name: str, curves: list[Curve]) -> None:
    """Warn of a backtrack curve that lies well above the plain curve.

    It is read as the chance that both the first decoding and the backtrack fail, which cannot exceed the plain BLER.
    """
    if rhos := [f"{c.rho:.4g}" for c in curves[1:] if (c.per > 2 * curves[0](c.snr_db) + 0.1).any()]:
        warn(
            f"{name}: the curve at ρ = {', '.join(rhos)} lies well above the plain one, which a joint BLER "
            "cannot. If it is conditional, pass --backtrack conditional."
        )
