"""Turns noisy measured BLER points into a smooth curve. docs/model.md gives the rules and their reasons."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.optimizer.curves.curves import NEGLIGIBLE_PER

TOP = 0.9  # a curve that covers its waterfall starts above this
_TAIL_DB = 2.0 ** np.arange(-1, 7)  # knots past the last point; a curve is constant after the last of them
_HEAD_DB = 3.0  # a curve is 1 this far before its first point, at the latest
_SURE = 9.0  # log-odds from which a BLER counts as 1


@dataclass(frozen=True)
class Curve:
    rho: float
    snr_db: Floats
    packets: NDArray[np.int64]
    measured: Floats
    falling: bool
    per: Floats  # the BLER at each point, which `fit` has made non-increasing
    # Whether to interpolate ln BLER, not the log-odds. Where a waterfall starts abruptly, the two err in opposite ways.
    in_logs: bool = False

    @classmethod
    def fit(cls, rho: float, snr_db: Floats, packets: NDArray[np.int64], per: Floats, falling: bool) -> Self:
        """Return the curve through the measured BLERs `per`.

        If `falling`, it is the likeliest non-increasing curve, found by pooling neighbours' counts until none rises.
        """
        fitted = per
        if falling and (np.diff(per) > 0).any():
            from scipy.optimize import isotonic_regression

            weights = np.where(packets > 0, packets, np.median(packets[packets > 0]) if packets.any() else 1)
            fitted = isotonic_regression(per, weights=weights, increasing=False).x
        return cls(rho, snr_db, packets, per, falling, fitted)

    def resampled(self, rng: np.random.Generator) -> Self:
        """Return the curve as another run of the same packet counts might have measured it."""
        per = rng.binomial(self.packets, self.measured) / self.packets
        return self.fit(self.rho, self.snr_db, self.packets, per, self.falling)

    def __call__(self, snr_db: Floats) -> Floats:
        x, p = self.snr_db, self.per
        per = self._through_errors(snr_db)
        if not p.all():
            after = np.searchsorted(x, snr_db)
            beside_zero = (p[np.minimum(after, len(x) - 1)] == 0) | (p[np.maximum(after - 1, 0)] == 0)
            per = np.where(beside_zero & (snr_db > x[0] - 1e-9), np.minimum(per, np.interp(snr_db, x, p)), per)
        if self._without_clean_points is not None:
            per = np.minimum(per, self._without_clean_points(snr_db))
        return np.where(per < min(NEGLIGIBLE_PER, p[p > 0].min(initial=1) / 2), 0.0, per)

    def knots(self, *, tail: bool = True) -> Floats:
        """Return the SNRs at which the curve bends, starting from the last SNR at which its BLER is 1.

        With `tail`, they include some SNRs past the last measured point, where the curve is extrapolated.
        """
        start = max(int(np.argmax(self.measured < 1)) - 1, 0)
        if not self.per.any():
            return self.snr_db[start:]
        x = self._log_odds[0]
        ends = [x[:1], x[-1] + _TAIL_DB[: len(_TAIL_DB) if tail else 0]]
        return np.unique(np.concatenate([self.snr_db[start:], *ends[start > 0 :]]))

    def _through_errors(self, snr_db: Floats) -> Floats:
        """Interpolate the curve through only those points that have errors."""
        if not self.per.any():
            return np.ones(np.shape(snr_db))
        x, odds = self._log_odds
        between = np.interp(snr_db, x, odds)
        inside = np.where(between >= self._sure, 1.0, 1 / (1 + np.exp(-between)))
        if self.in_logs:
            inside = np.exp(np.interp(snr_db, self.snr_db[self.per > 0], np.log(self.per[self.per > 0]), left=0))
        beyond = np.exp(-self._tail_slope * np.clip(snr_db - x[-1], 0, _TAIL_DB[-1]))
        return np.where(snr_db < x[0] - 1e-9, 1.0, inside * beyond)

    @functools.cached_property
    def _sure(self) -> float:
        highest = self.per[self.per < 1].max(initial=0.5)
        return max(_SURE, float(np.log(highest + 1e-300) - np.log1p(-highest)) + 1)

    @functools.cached_property
    def _log_odds(self) -> tuple[Floats, Floats]:
        """Return the corners of the curve in log-odds, in which a waterfall is nearly straight from top to bottom.

        A BLER of 1 has no log-odds. Just after such a point, the curve drops to the lowest BLER that the point's
        packets cannot tell from 1, or to the line through the following points if that is higher.
        """
        kept = self.per > 0
        x, p, packets = self.snr_db[kept], self.per[kept], self.packets[kept]
        odds = np.where(p < 1, np.log(p) - np.log(np.maximum(1 - p, 1e-300)), self._sure)
        if not (p < 1).any():
            return x, odds
        first = int(np.argmax(p < 1))
        later = np.flatnonzero(odds[first:] <= odds[first] - 2)
        far = first + int(later[0]) if len(later) else len(x) - 1
        slope = (odds[first] - odds[far]) / (x[far] - x[first]) if far > first and self.falling else 0.0
        if first:
            gap, least = x[first] - x[first - 1], np.log(2 * (packets[first - 1] or 100))
            corner = x[first - 1] + 1e-6 * gap, min(max(odds[first] + slope * gap, least), self._sure)
        elif slope > 0 and p[0] >= TOP:
            reach = min((self._sure - odds[0]) / slope, _HEAD_DB)
            corner = x[0] - reach, odds[0] + slope * reach
        else:
            return x, odds
        return np.insert(x, first, corner[0]), np.insert(odds, first, corner[1])

    @functools.cached_property
    def _tail_slope(self) -> float:
        """The fall of ln BLER per dB, over the last stretch in which the curve falls threefold."""
        x, p = self.snr_db[self.per > 0], self.per[self.per > 0]
        if len(x) < 2:
            return 0.0
        start = np.flatnonzero(p >= 3 * p[-1]).max(initial=0)
        return float(np.log(max(p[start] / p[-1], 1)) / (x[-1] - x[start]))

    @functools.cached_property
    def _without_clean_points(self) -> Self | None:
        """Return the curve without its points that have no errors.

        Pooling such a point with its neighbours can flatten the tail, so this curve serves as a ceiling.
        """
        kept = self.measured > 0
        if (kept == (self.per > 0)).all():
            return None
        return self.fit(self.rho, self.snr_db[kept], self.packets[kept], self.measured[kept], self.falling)
