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


class Nodes:
    """The curves at a set of SNRs, and whatever a scheme has worked out from them alone."""

    def __init__(self, curves: Curves, snr_db: Floats) -> None:
        self.curves, self.snr_db = curves, snr_db
        self.plain = curves.plain(snr_db)
        self._memo: dict[Hashable, Any] = {}

    @functools.cached_property
    def success(self) -> Floats:
        """1 − Pb, of shape (SNRs, rates)."""
        return 1 - self.curves.backtrack(self.snr_db)

    def once(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Compute a thing once, for all the mean SNRs that share these nodes."""
        if name not in self._memo:
            self._memo[name] = compute()
        return self._memo[name]  # type: ignore[no-any-return]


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
    law_memo: dict[Hashable, Any] | None = field(default=None, repr=False)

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

    def at(self, mean_snr_db: float, *, on_cells: bool = False) -> Round:
        if self.fading.atoms and not on_cells:
            gains, chances = self.fading.atoms
            nodes = Nodes(self.curves, mean_snr_db + 10 * np.log10(gains))
        else:
            # The law's own CDF weighs each cell, so its shape inside one, or a spike, costs no accuracy.
            below = self.of_law(("cdf", mean_snr_db), lambda: self.fading.cdf(10 ** ((self.edges - mean_snr_db) / 10)))
            nodes, chances = self.cells, np.diff(below, prepend=0, append=1).clip(0)
        return Round(nodes, chances * nodes.plain, min(float(chances @ (1 - nodes.plain)), 1.0))

    def of_law(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Compute a thing that depends on the law and the edges alone: once for all resamplings."""
        if self.law_memo is None:
            return compute()
        if name not in self.law_memo:
            self.law_memo[name] = compute()
        return self.law_memo[name]  # type: ignore[no-any-return]

    def for_resampling(self) -> "Problem":
        return replace(self, knots=self.curves.knots(), law_memo={})
