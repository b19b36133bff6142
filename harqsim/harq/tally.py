"""The sums over independent runs that give a throughput and a loss, with their intervals, and the latencies."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.harq.engine.ledger import COUNTS

# The ratios whose standard error is needed.
_RATIOS = {"delivered": "slots", "lost": "taken", "first_failures": "packets"}
PRODUCTS = [pair for top, bottom in _RATIOS.items() for pair in ((top, top), (top, bottom), (bottom, bottom))]


@dataclass(frozen=True)
class Tally:
    """The sums of some runs. They are exact fractions, so the order in which tallies are added cannot matter."""

    runs: int = 0
    sums: tuple[Fraction, ...] = ()  # the sum of each of `COUNTS`
    products: tuple[Fraction, ...] = ()  # the sum over the runs of each of `PRODUCTS`
    by_latency: Mapping[int, Fraction] = field(default_factory=dict)  # the bits delivered after exactly so many slots
    processes: int = 0  # the most HARQ processes that a run had in use

    @classmethod
    def of(cls, by_run: Floats, by_latency: Floats, processes: int) -> Self:
        """Sum counts `by_run`, of the shape (`COUNTS`, runs). `by_latency` starts at a latency of one slot."""
        counts = dict(zip(COUNTS, by_run, strict=True))
        sums = tuple(map(Fraction, by_run.sum(axis=1).tolist()))
        products = tuple(Fraction(float((counts[first] * counts[second]).sum())) for first, second in PRODUCTS)
        latencies = {slots + 1: Fraction(by_latency.item(slots)) for slots in np.flatnonzero(by_latency).tolist()}
        return cls(by_run.shape[1], sums, products, latencies, processes)

    def __add__(self, other: "Tally") -> "Tally":
        def added(first: tuple[Fraction, ...], second: tuple[Fraction, ...]) -> tuple[Fraction, ...]:
            return tuple(x + y for x, y in itertools.zip_longest(first, second, fillvalue=Fraction()))

        by_latency = dict(self.by_latency)
        for slots, bits in other.by_latency.items():
            by_latency[slots] = by_latency.get(slots, 0) + bits
        sums, products = added(self.sums, other.sums), added(self.products, other.products)
        return Tally(self.runs + other.runs, sums, products, by_latency, max(self.processes, other.processes))

    def __getitem__(self, count: str) -> float:
        """Return the sum of one of `COUNTS`, or NaN if nothing was simulated."""
        return float(self.sums[COUNTS.index(count)]) if self.runs else math.nan

    def ratio(self, top: str, bottom: str) -> float:
        return self[top] / (self[bottom] or math.nan)

    def deviation(self, top: str) -> float:
        """Return the standard error of one of `_RATIOS`, from the differences between the runs."""
        bottom = self[_RATIOS[top]]
        return math.sqrt(self._spread(top)) / bottom if bottom > 0 else math.nan

    def throughput(
        self, greatest: float, overlap: float = 1.0, burst: float = 1.0, *, is_bound: bool = True
    ) -> tuple[float, float, float]:
        """Return the throughput and its 95 % interval, by the delta method for a ratio of sums.

        `greatest` is the throughput without errors, and caps the results if `is_bound`. `overlap` runs count as one
        independent run.

        Two imagined successes and two failures are added to the variance, as in Agresti and Coull's interval. Without
        them, identical runs would give an interval of zero width. Each lasts `burst` slots, the length of a fade that
        all runs may have missed.
        """
        mean = self.ratio("delivered", "slots")
        if math.isnan(mean):
            return mean, mean, mean
        ceiling = greatest if is_bound else math.inf
        mean = min(mean, ceiling)
        spread = overlap * self._spread("delivered") + 2 * burst**2 * ((greatest - mean) ** 2 + mean**2)
        margin = self._student(overlap) * math.sqrt(spread) / self["slots"]
        return mean, max(mean - margin, 0.0), min(mean + margin, ceiling)

    def residual_loss(self, overlap: float = 1.0, burst: float = 1.0) -> tuple[float, float, float]:
        """Return the share of the source bits that were lost, with its 95 % interval.

        The interval is Clopper and Pearson's, for the number of independent packets that would vary as much as the runs
        did (Korn and Graubard).

        A few runs with losses say little of how large a burst of them can be. So losses are taken to come at least
        `burst` packets at a time.
        """
        from scipy.special import betaincinv

        loss = min(max(round(self.ratio("lost", "taken"), 14), 0.0), 1.0)
        if math.isnan(loss):
            return loss, loss, loss
        variance = self.deviation("lost") ** 2
        packets = min(loss * (1 - loss) / variance, self["packets"]) if variance and 0 < loss < 1 else self["cycles"]
        packets = min(packets, self["packets"] / max(burst, 1))
        packets *= (1.96 / self._student(overlap)) ** 2 / overlap
        lost, kept = loss * packets, (1 - loss) * packets
        low = float(betaincinv(lost, kept + 1, 0.025)) if lost else 0.0
        high = float(betaincinv(lost + 1, kept, 0.975)) if kept else 1.0
        return loss, low, high

    @property
    def latencies(self) -> tuple[Numbers, Floats]:
        """The latencies that were seen, in rising slots, and the bits that were delivered after each."""
        slots = sorted(self.by_latency)
        return np.array(slots, np.intp), np.array([self.by_latency[each] for each in slots], float)

    def latency_within(self, share: float) -> float:
        """Return the slots within which this share of all source bits arrive, or infinity if too many are lost."""
        slots, bits = self.latencies
        place = int(np.searchsorted(np.cumsum(bits) / self["taken"], share - 1e-12))
        return float(slots[place]) if place < len(slots) else math.inf if self.runs else math.nan

    def _spread(self, top: str) -> float:
        """The sum over the runs of (top − ratio × bottom)²."""
        bottom = _RATIOS[top]
        ratio = self.sums[COUNTS.index(top)] / self.sums[COUNTS.index(bottom)]
        tops, both, bottoms = self.products[PRODUCTS.index((top, top)) :][:3]
        return max(float(tops - 2 * ratio * both + ratio**2 * bottoms), 0.0) * self.runs / max(self.runs - 1, 1)

    def _student(self, overlap: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(max(self.runs / overlap - 1, 1), 0.975))
