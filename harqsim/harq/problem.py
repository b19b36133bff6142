"""Curves under a fading law, cut into the cells over which every scheme integrates."""

import functools
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from harqsim.harq.curves import Curves, Floats
from harqsim.harq.fading import Fading

T = TypeVar("T")

_CELL_DB = 0.025
_MOST_CELLS = 400  # between two knots


class Memo:
    """Computes a named thing once, if it is `keeping` things."""

    def __init__(self, keeping: bool = True) -> None:
        self._keeping, self._kept = keeping, dict[Hashable, Any]()

    def __call__(self, name: Hashable, compute: Callable[[], T]) -> T:
        value: T = self._kept[name] if name in self._kept else compute()
        if self._keeping:
            self._kept[name] = value
        return value


class Nodes:
    """The curves at a set of SNRs, and whatever a scheme has worked out from them alone."""

    def __init__(self, curves: Curves, snr_db: Floats) -> None:
        self.curves, self.snr_db = curves, snr_db
        self.plain = curves.plain(snr_db)
        self.once = Memo()  # for all the mean SNRs that share these nodes

    @functools.cached_property
    def success(self) -> Floats:
        """1 − Pb, of shape (SNRs, rates)."""
        return 1 - self.curves.backtrack(self.snr_db)


class Round(NamedTuple):
    """One round at one mean SNR."""

    nodes: Nodes
    failing: Floats  # the chance of each node and of a failure there
    success: float  # 1 − f_1

    @property
    def failure(self) -> float:
        return min(float(self.failing.sum()), 1.0)

    def expected_rounds(self, rounds: int) -> float:
        """Of a cycle whose rounds are decoded alone: (1 − f_1^K)/(1 − f_1), as a sum, which f_1 = 1 cannot break."""
        return float(np.sum(self.failure ** np.arange(rounds)))


@dataclass(frozen=True)
class Problem:
    """All that a scheme needs. `refinement` divides every grid's step, to check that they are fine enough."""

    curves: Curves
    fading: Fading
    epsilon: float | str = 0.1
    xp_rates: tuple[float, ...] | None = None
    refinement: int = 1
    knots: Floats | None = None  # those of the curves, unless these are a resampling of others
    # For what depends on the law and the edges alone, and so is the same in all resamplings.
    law_memo: Memo = field(default_factory=lambda: Memo(keeping=False), repr=False)

    @functools.cached_property
    def edges(self) -> Floats:
        """The cells' edges in dB. Every kink and jump of a curve is one, so a cell's midpoint stands for it well."""
        knots = self.curves.knots() if self.knots is None else self.knots
        parts = [
            np.linspace(low, high, self.refinement * min(int((high - low) / _CELL_DB + 0.999), _MOST_CELLS), False)
            for low, high in itertools.pairwise(knots)
        ]
        return np.concatenate([*parts, knots[-1:]])

    @functools.cached_property
    def cells(self) -> Nodes:
        """One node for each cell, with one below the first edge and one above the last."""
        edges = self.edges
        return Nodes(self.curves, np.concatenate([edges[:1] - 1, (edges[:-1] + edges[1:]) / 2, edges[-1:] + 1]))

    def at(self, mean_snr_db: float) -> Round:
        if self.fading.atoms:
            gains, chances = self.fading.atoms
            nodes = Nodes(self.curves, mean_snr_db + 10 * np.log10(gains))
        else:
            # The law's own CDF weighs each cell, so its shape inside one, or a spike, costs no accuracy.
            below = self.law_memo(
                ("cdf", mean_snr_db), lambda: self.fading.cdf(10 ** ((self.edges - mean_snr_db) / 10))
            )
            nodes, chances = self.cells, np.diff(below, prepend=0, append=1).clip(0)
        return Round(nodes, chances * nodes.plain, min(float(chances @ (1 - nodes.plain)), 1.0))

    def for_resampling(self) -> "Problem":
        return replace(self, knots=self.curves.knots(), law_memo=Memo())
