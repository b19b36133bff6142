"""The input of every prediction: BLER curves and a fading law, with the SNR axis cut into cells to integrate over.

A *cell* is an interval of SNRs, and a *node* is an SNR at which the curves are evaluated, usually a cell's midpoint. A
curve's *knots* are the SNRs at which it bends. Pb is the chance that a failed packet fails again in a *backtrack*, a
decoding with some of its bits known.
"""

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
    """A cache of results by name. If `keeping` is false, it stores nothing and computes a result each time."""

    def __init__(self, keeping: bool = True) -> None:
        self._keeping, self._kept = keeping, dict[Hashable, Any]()

    def __call__(self, name: Hashable, compute: Callable[[], T]) -> T:
        value: T = self._kept[name] if name in self._kept else compute()
        if self._keeping:
            self._kept[name] = value
        return value


class SnrGrid:
    """The curves' values at a set of SNRs, with a cache for results that depend on those values alone.

    If there are `edges`, each SNR stands for the cell between two edges. The first SNR stands for everything below the
    edges, and the last for everything above them.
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
    failing: Floats  # for each node, the chance that the SNR falls there and the decoding fails
    success: float  # the chance that the round decodes, 1 − f_1

    @property
    def failure(self) -> float:
        return min(float(self.failing.sum()), 1.0)

    def expected_rounds(self, rounds: int) -> float:
        """Return the mean number of rounds until one decodes, or until K = `rounds` have been sent.

        That is (1 − f^K)/(1 − f), where each round is decoded alone and fails with the chance f.
        """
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
    # Keeps the results that are the same in all resamplings, such as the fading law's CDF at the cells' edges.
    law_memo: Memo = field(default_factory=lambda: Memo(keeping=False), repr=False)
    # Only vl-ir reads the next two fields, as only its prediction allows for fading that is correlated in time.
    round_trip_slots: int = ROUND_TRIP_SLOTS
    correlation: float = 0.0  # the correlation of the flat fading over one round trip

    @functools.cached_property
    def once(self) -> Memo:
        return Memo()

    @functools.cached_property
    def edges(self) -> Floats:
        """The cells' edges in dB. They include every kink and jump of the curves, so a midpoint represents its cell."""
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
        """Return the model of soft combining for up to `rounds` transmissions.

        It is the measured one if the table has curves for so many, unless the options ask for `--combining paper`.
        Otherwise it adds Gaussian mutual information, as Jabi et al. do.
        """
        measured = None if self.options.combining == "paper" else self.curves.rounds
        if measured and rounds <= len(measured.curves):
            return measured
        return self.once("formula", lambda: Combining(INFORMATION, [self.curves.plain], [self.edges]))

    def at(self, mean_snr_db: float, cells: SnrGrid | None = None) -> Round:
        """Return the chance that a packet's first round succeeds, and that it fails in each of the SNR `cells`.

        The default grid is `self.cells` or, if the fading law has only a few discrete gains, the SNRs of those gains.
        """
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
        """Return the chances of a first round over the SNR that the receiver estimates, in place of the true SNR.

        With `for_policy`, the nodes cover the whole SNR axis even if the fading law is discrete.
        """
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
    """Group failed rounds by an estimate of their SNR, whose Gaussian error has `deviation` dB.

    `failing` is the chance of a failure at each of the `true` nodes, and the grid of estimates starts at `span[0]`.

    Returns that grid, with Pb averaged over the true SNRs that give each estimate; the chance of each estimate given
    each true node; and the chance of each true node given each estimate.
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
