"""BLER curves as the optimizer sees them, and the synthetic ones.

A *backtrack* decodes a failed packet again, with ρ of its R bits per symbol known. ρ is the *backtrack rate*.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import number
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.options import MAX_SYNTHETIC_RATE

NEGLIGIBLE_PER = 1e-6  # counts as 0


class Curves(Protocol):
    @property
    def rate(self) -> float: ...

    @property
    def rhos(self) -> Floats:
        """The backtrack rates to choose from, rising; the last is R."""

    @property
    def link(self) -> dict[str, Any]:
        """The settings of the link that the curves describe. A policy records them."""

    def plain(self, snr_db: Floats) -> Floats:
        """Return P(snr), the BLER of one transmission with none of its bits known."""

    def backtrack(self, snr_db: Floats) -> Floats:
        """Return the chance Pb(snr, ρ) that a failed packet's backtrack fails too, of shape (SNRs, backtrack rates)."""

    def joint(self, snr_db: Floats, level: int) -> Floats:
        """Return the chance that the first decoding and the backtrack at `rhos[level − 1]` both fail.

        Level 0 gives P(snr), as `plain` does.
        """

    @property
    def rounds(self) -> Combining | None:
        """The model of soft combining that was fitted to measured retransmissions, or None if there are none."""

    def knots(self) -> Floats:
        """Return rising SNRs in dB, between which all curves are smooth, and outside which they are constant."""


def conditional(joint: Floats, plain: Floats) -> Floats:
    """Return Pb = min(1, joint / plain), the chance that a backtrack fails given that the first decoding failed.

    `joint` has the shape (SNRs, rates). The result is 0 where `plain` is 0.
    """
    ratio = np.divide(joint, plain[:, None], out=np.zeros_like(joint), where=plain[:, None] > 0)
    return np.minimum(ratio, 1.0)


@dataclass(frozen=True)
class Synthetic:
    """BLER curves from a formula, which stand in for a measured table in `optimize` and `simulate`.

    With the threshold t = 2^R − 1, the BLER is 1 below t, and exp(−decay·(snr/t − 1)) above it. A decoding that knows
    ρ bits per symbol of the packet has the BLER of the rate R − ρ.

    Parameters
    ----------
    rate : float, default 3.75
        The message bits per symbol, R.
    decay : float, default 4.0
        How steeply the BLER falls above the threshold. Infinity makes every packet above it decode.

    Examples
    --------
    >>> from harqsim import optimize
    >>> optimize(Synthetic(rate=2), "one-shot", rounds=1, mean_snr=60).throughput.round(2).tolist()
    [2.0]
    """

    rate: float = 3.75
    decay: float = 4.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", number("--rate", self.rate, 1e-3, MAX_SYNTHETIC_RATE))
        object.__setattr__(self, "decay", number("--decay", self.decay, 0.01))


@dataclass(frozen=True)
class SyntheticCurves:
    rate: float
    decay: float
    levels: int
    rounds = None

    @property
    def rhos(self) -> Floats:
        return self.rate * (np.arange(1, self.levels + 1) / self.levels)

    @property
    def link(self) -> dict[str, Any]:
        return {"code": "synthetic", "decay": f"{self.decay:g}"}

    def at_rates(self, snr_db: Floats, rates: Floats) -> Floats:
        """Return P(snr; rate), broadcast. An SNR exactly at the threshold decodes, in spite of rounding."""
        excess = 10 ** (snr_db / 10) / (2**rates - 1) - 1
        if self.decay == math.inf:
            return (excess < -1e-12).astype(np.float64)
        per = np.exp(-np.minimum(np.maximum(excess, 0), 100 / self.decay) * self.decay)
        return np.where(per < NEGLIGIBLE_PER, 0.0, per)

    def plain(self, snr_db: Floats) -> Floats:
        return self.at_rates(snr_db, np.array(self.rate))

    def backtrack(self, snr_db: Floats) -> Floats:
        joint = self.at_rates(snr_db[:, None], self.rate - self.rhos[:-1])
        return conditional(np.pad(joint, ((0, 0), (0, 1))), self.plain(snr_db))

    def joint(self, snr_db: Floats, level: int) -> Floats:
        return self.at_rates(snr_db, np.array(self.rate - self.rate * (level / self.levels)))

    def knots(self) -> Floats:
        thresholds = 2 ** (self.rate - self.rhos[:-1]) - 1
        waterfall = (2**self.rate - 1) * (1 - np.linspace(0, 1, 15) * math.log(NEGLIGIBLE_PER) / self.decay)
        return np.unique(10 * np.log10(np.concatenate([thresholds, waterfall])))
