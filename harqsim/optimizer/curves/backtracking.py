"""The chance Pb that a failed packet fails again once ρ of its bits per symbol are known, for any ρ.

That second decoding is a backtrack. Curves exist only for some backtrack rates ρ. For a rate between those, the nearest
curve is shifted along the SNR axis.
"""

import functools
from dataclasses import dataclass

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.curves.curves import Curves


@dataclass(frozen=True)
class Backtracking:
    curves: Curves

    def outage(self, snr_db: Floats, rho: Floats) -> Floats:
        """Return the chance that a failed packet fails again, with ρ bits per symbol known."""
        rhos = self._rhos
        levels = np.searchsorted((rhos[:-1] + rhos[1:]) / 2, rho)
        moved = snr_db.copy()
        if (between := np.abs(rho - rhos[levels]) > 1e-6).any():
            levels = np.where(between, np.minimum(levels, len(rhos) - 2), levels)
            moved[between] += self._middle_db(rhos[levels[between]]) - self._middle_db(rho[between])
        joint = np.zeros(len(rho))
        for level in np.flatnonzero(np.bincount(levels)[: len(rhos) - 1]).tolist():
            own = np.flatnonzero(levels == level)
            joint[own] = self.curves.joint(moved[own], level)
        plain = self.curves.plain(snr_db)
        return np.minimum(np.divide(joint, plain, out=np.zeros_like(joint), where=plain > 0), 1)

    def needed(self, snr_db: Floats) -> Floats:
        """Return the known bits per symbol, ρ, with which half of the packets at `snr_db` decode.

        It is negative at SNRs where more than half decode with no bits known.
        """
        capacity, middles = np.log2(1 + 10 ** (snr_db / 10)), self._middles
        return np.asarray(np.interp(-capacity, -middles, self._rhos) - np.maximum(capacity - middles[0], 0))

    @functools.cached_property
    def _rhos(self) -> Floats:
        return np.append(0, self.curves.rhos)

    def _middle_db(self, rho: Floats) -> Floats:
        return np.asarray(10 * np.log10(2 ** np.interp(rho, self._rhos, self._middles) - 1 + 1e-30))

    @functools.cached_property
    def _middles(self) -> Floats:
        """Return log2(1 + snr) where each curve has a BLER of ½. This falls nearly evenly with ρ, to 0 at R."""
        knots = self.curves.knots()
        snr_db = np.arange(knots[0] - 1, knots[-1] + 1, 0.01)
        curves = (self.curves.joint(snr_db, level) for level in range(len(self._rhos) - 1))
        middles = np.array([snr_db[np.argmax(np.append(curve[:-1], 0) < 0.5)] for curve in curves])
        return np.minimum.accumulate(np.append(np.log2(1 + 10 ** (middles / 10)), 0))
