"""The sums over independent runs that give a throughput and a loss, with their intervals, and the delays."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.harq.engine.ledger import COUNTS

_RATIOS = {"delivered": "slots", "lost": "taken"}  # those that get an interval
_PRODUCTS = [pair for top, bottom in _RATIOS.items() for pair in ((top, top), (top, bottom), (bottom, bottom))]


@dataclass(frozen=True)
class Tally:
    """Its sums are exact fractions, so the order in which tallies are added cannot matter."""

    runs: int = 0
    sums: tuple[Fraction, ...] = ()  # of `COUNTS`
    products: tuple[Fraction, ...] = ()  # of `_PRODUCTS`, run by run
    by_delay: tuple[Fraction, ...] = ()  # the bits delivered 1, 2, … rounds after they were first sent

    @classmethod
    def of(cls, by_run: Floats, by_delay: Floats) -> Self:
        columns = dict(zip(COUNTS, by_run.T, strict=True))
        sums = [column.sum() for column in columns.values()]
        products = [(columns[first] * columns[second]).sum() for first, second in _PRODUCTS]
        return cls(len(by_run), *(tuple(map(Fraction, map(float, each))) for each in (sums, products, by_delay)))

    def __add__(self, other: "Tally") -> "Tally":
        def added(first: tuple[Fraction, ...], second: tuple[Fraction, ...]) -> tuple[Fraction, ...]:
            return tuple(x + y for x, y in itertools.zip_longest(first, second, fillvalue=Fraction()))

        return Tally(
            self.runs + other.runs,
            added(self.sums, other.sums),
            added(self.products, other.products),
            added(self.by_delay, other.by_delay),
        )

    def __getitem__(self, count: str) -> float:
        """NaN if nothing was simulated."""
        return float(self.sums[COUNTS.index(count)]) if self.runs else math.nan

    def ratio(self, top: str, bottom: str) -> float:
        return self[top] / (self[bottom] or math.nan)

    def throughput(self, greatest: float, overlap: float = 1.0) -> tuple[float, float, float]:
        """With its 95 % interval, by the delta method for a ratio of sums. `overlap` runs count as one.

        Two imagined successes and two failures join the variance, as in Agresti and Coull's interval.
        Without them, cycles that all went the same way would claim certainty.
        """
        mean = min(self.ratio("delivered", "slots"), greatest)
        if math.isnan(mean):
            return mean, mean, mean
        spread = overlap * self._spread("delivered") + 2 * (greatest - mean) ** 2 + 2 * mean**2
        margin = self._student(overlap) * math.sqrt(spread) / self["slots"]
        return mean, max(mean - margin, 0.0), min(mean + margin, greatest)

    def residual_loss(self, overlap: float = 1.0) -> tuple[float, float, float]:
        """With Clopper and Pearson's 95 % interval, for as many packets as would vary alike (Korn and Graubard)."""
        from scipy.special import betaincinv

        loss = min(max(round(self.ratio("lost", "taken"), 14), 0.0), 1.0)
        if math.isnan(loss):
            return loss, loss, loss
        variance = self._spread("lost") / self["taken"] ** 2
        packets = min(loss * (1 - loss) / variance, self["packets"]) if variance and 0 < loss < 1 else self["cycles"]
        packets *= (1.96 / self._student(overlap)) ** 2 / overlap
        lost, kept = loss * packets, (1 - loss) * packets
        low = float(betaincinv(lost, kept + 1, 0.025)) if lost else 0.0
        high = float(betaincinv(lost + 1, kept, 0.975)) if kept else 1.0
        return loss, low, high

    @property
    def delays(self) -> Floats:
        """The share of the delivered bits with a delay of 1, 2, … rounds; NaN if none was delivered."""
        bits = np.array(self.by_delay or [0], float)
        return np.asarray(bits / (bits.sum() or math.nan))

    def delay_within(self, share: float) -> float:
        """The rounds within which this share of all source bits arrive: infinite, if too many never do."""
        arrived = np.cumsum(np.array(self.by_delay, float)) / self["taken"]
        rounds = int(np.searchsorted(arrived, share - 1e-12))
        return rounds + 1.0 if rounds < len(arrived) else math.inf if self.runs else math.nan

    def _spread(self, top: str) -> float:
        """The sum over the runs of (top − ratio × bottom)²."""
        bottom = _RATIOS[top]
        ratio = self.sums[COUNTS.index(top)] / self.sums[COUNTS.index(bottom)]
        tops, both, bottoms = self.products[_PRODUCTS.index((top, top)) :][:3]
        return max(float(tops - 2 * ratio * both + ratio**2 * bottoms), 0.0) * self.runs / max(self.runs - 1, 1)

    def _student(self, overlap: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(max(self.runs / overlap - 1, 1), 0.975))
