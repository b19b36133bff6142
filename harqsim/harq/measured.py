"""How a table's noisy points become curves. docs/model.md gives the rules and their reasons."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.errors import InputError, warn
from harqsim.harq.curves import NEGLIGIBLE_PER, Floats, conditional
from harqsim.tables.table import Table, points

_TOP, _BOTTOM = 0.9, 0.02  # a curve that covers its waterfall starts above the one and ends below the other
_TAIL_DB = 2.0 ** np.arange(-1, 7)  # knots past the last point; a curve is constant after the last of them


@dataclass(frozen=True)
class Curve:
    rho: float
    snr_db: Floats
    packets: NDArray[np.int64]
    measured: Floats
    per: Floats  # after `fit`

    @classmethod
    def fit(cls, rho: float, snr_db: Floats, packets: NDArray[np.int64], per: Floats, falling: bool) -> Self:
        """Pool the counts of neighbours until none rises: the likeliest non-increasing curve."""
        fitted = per
        if falling and (np.diff(per) > 0).any():
            from scipy.optimize import isotonic_regression

            weights = np.where(packets > 0, packets, np.median(packets[packets > 0]) if packets.any() else 1)
            fitted = isotonic_regression(per, weights=weights, increasing=False).x
        return cls(rho, snr_db, packets, per, fitted)

    def __call__(self, snr_db: Floats) -> Floats:
        x, p = self.snr_db, self.per
        after = np.minimum(np.searchsorted(x, snr_db), len(x) - 1)
        has_zero = (p[after] == 0) | (p[np.maximum(after - 1, 0)] == 0)
        inside = np.where(has_zero, np.interp(snr_db, x, p), np.exp(np.interp(snr_db, x, np.log(p + 1e-300))))
        beyond = np.exp(-self._tail_slope() * np.clip(snr_db - x[-1], 0, _TAIL_DB[-1]))
        per = np.where(snr_db < x[0] - 1e-9, 1.0, inside * beyond)
        return np.where(per < min(NEGLIGIBLE_PER, p[p > 0].min(initial=1) / 2), 0.0, per)

    def _tail_slope(self) -> float:
        """The fall of ln PER per dB, over the last stretch in which the curve falls threefold."""
        x, p = self.snr_db, self.per
        if len(x) < 2 or p[-1] == 0:
            return 0.0
        start = np.flatnonzero(p >= 3 * p[-1]).max(initial=0)
        return float(np.log(max(p[start] / p[-1], 1)) / (x[-1] - x[start]))


@dataclass(frozen=True)
class MeasuredCurves:
    table: Table
    curves: tuple[Curve, ...]  # the plain one first

    @classmethod
    def of(cls, table: Table, levels: int | None, backtracks: bool) -> Self:
        """A table's curves, checked. Those of backtrack decoding are left out unless `backtracks`."""
        name, data = table.name or "The table", points(table)
        if "earlier_snr" in table.link:
            raise InputError(
                f"{name} was measured with --earlier-snr, so its PER is that of a later round, after given "
                "SNRs. The schemes need the PER of a block decoded alone: measure without that option."
            )
        rhos = np.unique(data.rho[data.rho < table.rate]).tolist()
        if 0 not in rhos:
            raise InputError(f"{name} has no plain curve (ρ = 0), which every scheme needs. Measure or merge it in.")
        chosen = _choose(table, name, rhos[1:], levels, backtracks)
        curves = []
        for rho in [0.0, *chosen]:
            at, falling = data.rho == rho, rho == 0 or not table.conditional
            curves.append(Curve.fit(rho, data.snr_db[at], data.packets[at], data.per[at], falling))
        _check_plain(name, curves[0])
        _warn_of_gaps(name, curves[:1] if table.conditional else curves)
        if not table.conditional:
            _warn_if_not_joint(name, curves)
        return cls(table, tuple(curves))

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

    def knots(self) -> Floats:
        """Nothing matters once the plain curve is 0, nor before the last point at which each curve is 1."""
        plain = self.curves[0]
        own = np.concatenate([plain.snr_db, plain.snr_db[-1] + _TAIL_DB])
        end = own[min(np.flatnonzero(plain(own) > 0).max() + 1, len(own) - 1)]
        starts = [max(np.argmax(curve.measured < 1) - 1, 0) for curve in self.curves]
        knots = [curve.snr_db[start:] for curve, start in zip(self.curves, starts, strict=True)]
        everything = np.unique(np.concatenate([*knots, own[len(plain.snr_db) - 1 :]]))
        return np.compress(everything <= end, everything)

    def resampled(self, rng: np.random.Generator) -> Self:
        """The curves as another run of the same packet counts might have measured them."""
        curves = []
        for c in self.curves:
            per = rng.binomial(c.packets, c.measured) / c.packets
            curves.append(Curve.fit(c.rho, c.snr_db, c.packets, per, c.rho == 0 or not self.table.conditional))
        return replace(self, curves=tuple(curves))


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
    if len(plain.per) < 2 or plain.per[-1] > _TOP or plain.per[0] < _BOTTOM:
        raise InputError(
            f"{name} does not show where the plain curve (ρ = 0) falls: it has {len(plain.per)} point(s), with "
            f"a PER of {plain.per[0]:.3g} at {plain.snr_db[0]:g} dB and {plain.per[-1]:.3g} at "
            f"{plain.snr_db[-1]:g} dB. Measure it across its waterfall, as --snr auto does."
        )


def _warn_of_gaps(name: str, curves: list[Curve]) -> None:
    faults: dict[str, Callable[[Curve], Any]] = {
        f"starts below a PER of {_TOP}, and is taken as 1 before its first point": lambda c: c.per[0] < _TOP,
        f"ends above a PER of {_BOTTOM}, and is extrapolated": lambda c: c.per[-1] > _BOTTOM,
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


def _warn_if_not_joint(name: str, curves: list[Curve]) -> None:
    """Both decodings cannot fail much more often than one."""
    if rhos := [f"{c.rho:.4g}" for c in curves[1:] if (c.per > 2 * curves[0](c.snr_db) + 0.1).any()]:
        warn(
            f"{name}: the curve at ρ = {', '.join(rhos)} lies well above the plain one, which a joint PER "
            "cannot. If it is conditional, pass --backtrack conditional."
        )
