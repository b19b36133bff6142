"""The sums over cycles that give a throughput with its interval."""

import math
from dataclasses import astuple, dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from harqsim.protocol.cycles import Cycles


@dataclass(frozen=True)
class Tally:
    """Sums over cycles. They are exact fractions, so the order in which batches are added cannot matter."""

    cycles: Fraction = Fraction()
    reward: Fraction = Fraction()
    rounds: Fraction = Fraction()
    reward_squared: Fraction = Fraction()
    rounds_squared: Fraction = Fraction()
    product: Fraction = Fraction()
    lost: Fraction = Fraction()
    decodings: Fraction = Fraction()

    @classmethod
    def of(cls, cycles: Cycles) -> Self:
        r, n = cycles.reward, cycles.rounds
        terms = (
            np.ones(cycles.count),
            r,
            n,
            r * r,
            n * n,
            r * n,
            r == 0,
            n + (cycles.backtracked >= 0).sum(axis=1),
        )
        return cls(*(Fraction(math.fsum(term.tolist())) for term in terms))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def throughput(self, rate: float) -> tuple[float, float, float]:
        """The throughput and its 95 % interval, by the delta method for a ratio of sums.

        Two imagined successes and two failures join the variance, as in Agresti and Coull's interval.
        Without them, cycles that all went the same way would claim certainty.
        """
        eta = self.reward / self.rounds
        spread = float(self.reward_squared - 2 * eta * self.product + eta**2 * self.rounds_squared)
        mean = float(eta)
        margin = 1.96 * math.sqrt(max(spread, 0) + 2 * (rate - mean) ** 2 + 2 * mean**2) / float(self.rounds)
        return mean, max(mean - margin, 0.0), mean + margin
