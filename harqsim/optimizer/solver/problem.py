"""Curves under a fading law, cut into the cells over which every scheme integrates."""

import functools
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.channels.laws import Fading
from harqsim.optimizer.combining.effective_snr import INFORMATION
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.curves import Curves
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.sources import Subject

T = TypeVar("T")

ROUND_TRIP_SLOTS = 8
_CELL_DB = 0.025
_MOST_CELLS = 400  # the most cells between two knots of a curve
_MOST_ESTIMATES = 1000


class Memo:
    """A cache of named results. Unless it is `keeping` them, it computes a result each time."""

    def __init__(self, keeping: bool = True) -> None:
        self._keeping, self._kept = keeping, dict[Hashable, Any]()

    def __call__(self, name: Hashable, compute: Callable[[], T]) -> T:
        value: T = self._kept[name] if name in self._kept else compute()
        if self._keeping:
            self._kept[name] = value
        return value


class SnrGrid:
    """The curves at a set of SNRs, and whatever a scheme has worked out from them alone.

    If there are `edges`, each SNR stands for the cell between two edges, or for all below or all above them.
    """

    def __init__(
        self, snr_db: Floats, plain: Floats, outages: Callable[[], Floats], edges: Floats | None = None
    ) -> None:
        self.snr_db, self.plain, self._outages, self.edges = snr_db, plain, outages, edges
        self.once = Memo()  # a cache for all the mean SNRs that share these nodes

    @functools.cached_property
    def success(self) -> Floats:
        """The chance 1 − Pb that a backtrack succeeds, of shape (SNRs, rates)."""
        return 1 - self._outages()


class Round(NamedTuple):
    """A packet's first round, at one mean SNR."""

    nodes: SnrGrid
    failing: Floats  # the chance of each node and of a failure there
    success: float  # the chance that the round decodes, 1 − f_1

    @property
    def failure(self) -> float:
        return min(float(self.failing.sum()), 1.0)

    def expected_rounds(self, rounds: int) -> float:
        """Return the mean length of a cycle whose rounds are decoded alone: (1 − f^K)/(1 − f) if each fails with f."""
        return float(np.sum(self.failure ** np.arange(rounds)))


@dataclass(frozen=True)
class Problem:
    """Curves, a fading law and options. `refinement` divides every grid's step, to check that they are fine enough."""

    curves: Curves
    fading: Fading
    options: SchemeOptions = field(default_factory=SchemeOptions)
    is_faded: bool = False  # the curves are over the mean SNR of a channel that fades
    subject: Subject | None = None  # the source of the curves, which may have a link
    refinement: int = 1
    knots: Floats | None = None  # the knots of the original curves, if these are a resampling of them
    # Keeps the results that are the same in all resamplings, such as those of the law and the edges alone.
    law_memo: Memo = field(default_factory=lambda: Memo(keeping=False), repr=False)
    # Only vl-ir allows for a fade that goes on.
    round_trip_slots: int = ROUND_TRIP_SLOTS
    correlation: float = 0.0  # the correlation of the flat fading over one round trip

    @functools.cached_property
    def once(self) -> Memo:
        return Memo()

    @functools.cached_property
    def edges(self) -> Floats:
        """The cells' edges in dB. Every kink and jump of a curve is one, so a cell's midpoint stands for it well."""
        return subdivided(
            self.curves.knots() if self.knots is None else self.knots, _CELL_DB, _MOST_CELLS, self.refinement
        )

    @functools.cached_property
    def cells(self) -> SnrGrid:
        return self.nodes(midpoints(self.edges), self.edges)

    @functools.cached_property
    def deep_cells(self) -> SnrGrid:
        """The cells, extended far below the curves. A round there fails, but its SNR still helps later rounds."""
        below = self.edges[0] - np.arange(100 * self.refinement, 0, -1) * 0.25 / self.refinement
        return self.nodes(midpoints(edges := np.concatenate([below, self.edges])), edges)

    def nodes(self, snr_db: Floats, edges: Floats | None = None) -> SnrGrid:
        return SnrGrid(snr_db, self.curves.plain(snr_db), lambda: self.curves.backtrack(snr_db), edges)

    def combining(self, rounds: int) -> Combining:
        """Return how rounds combine: as measured, if the table has so many, and otherwise by the paper's formula."""
        measured = None if self.options.combining == "paper" else self.curves.rounds
        if measured and rounds <= len(measured.curves):
            return measured
        return self.once("formula", lambda: Combining(INFORMATION, [self.curves.plain], [self.edges]))

    def at(self, mean_snr_db: float, cells: SnrGrid | None = None) -> Round:
        """Return a first round on `cells`. By default it is on the law's values if they are few, or on the cells."""
        if self.fading.atoms and cells is None:
            gains, chances = self.fading.atoms
            nodes = self.nodes(mean_snr_db + 10 * np.log10(gains))
        else:
            # The law's own CDF weighs each cell, so its shape inside one, or a spike, costs no accuracy.
            nodes = cells or self.cells
            edges = self.edges if nodes.edges is None else nodes.edges
            key = mean_snr_db, len(edges), edges[0]
            below = self.law_memo(key, lambda: self.fading.at(mean_snr_db).cdf(10 ** ((edges - mean_snr_db) / 10)))
            chances = np.diff(below, prepend=0, append=1).clip(0)
        return Round(nodes, chances * nodes.plain, min(float(chances @ (1 - nodes.plain)), 1.0))

    def as_seen(self, mean_snr_db: float, *, for_policy: bool = False) -> Round:
        """Return a first round by the SNR that the receiver estimates. A policy needs a node for every SNR."""
        if not self.options.snr_error:
            return self.at(mean_snr_db, self.cells if for_policy else None)
        true = self.at(mean_snr_db, None if self.fading.atoms else self.deep_cells)
        nodes, spread, _ = estimated(true.nodes, true.failing, self.options.snr_error, self.deep_cells.snr_db)
        return Round(nodes, true.failing @ spread, true.success)

    def for_resampling(self) -> "Problem":
        return replace(self, knots=self.curves.knots(), law_memo=Memo())


def subdivided(knots: Floats, step_db: float, most: int, refinement: int) -> Floats:
    parts = [
        np.linspace(low, high, refinement * min(int((high - low) / step_db + 0.999), most), False)
        for low, high in itertools.pairwise(knots)
    ]
    return np.concatenate([*parts, knots[-1:]])


def midpoints(edges: Floats) -> Floats:
    return np.concatenate([edges[:1] - 1, (edges[:-1] + edges[1:]) / 2, edges[-1:] + 1])


def estimated(true: SnrGrid, failing: Floats, deviation: float, span: Floats) -> tuple[SnrGrid, Floats, Floats]:
    """Group failed rounds by an estimate of their SNR, which has a Gaussian error.

    Returns nodes whose Pb is averaged over the true SNRs behind each, the chance of each estimate for each true
    node, and the chance of each true node for each estimate.
    """

    def errors() -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        low, high = span[0], true.snr_db[true.plain > 0].max(initial=span[0]) + 4 * deviation + 1
        edges = np.linspace(low, high, min(int((high - low) / np.clip(deviation / 4, 0.05, 0.15)), _MOST_ESTIMATES))
        return edges, np.diff(ndtr((edges - true.snr_db[:, None]) / deviation), axis=1, prepend=0, append=1)

    edges, spread = true.once(("errors", deviation), errors)
    # An estimate that all but never occurs still needs an answer, and takes it from the nearest SNRs.
    nearness = true.once(
        ("nearness", deviation), lambda: 1e-60 / (1 + np.abs(midpoints(edges) - true.snr_db[:, None])) ** 40
    )
    behind = (failing[:, None] * spread + nearness).T
    behind /= behind.sum(axis=1, keepdims=True)
    outages = functools.cache(lambda: (behind @ (1 - true.success)).clip(0, 1))
    return SnrGrid(midpoints(edges), behind @ true.plain, outages, edges), spread, behind
