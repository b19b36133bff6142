"""The dynamic program of the schemes that follow every failure with a new packet, which carries bits of the old.

The new packet carries ρ of the failed packet's R bits per symbol. A *backtrack* decodes the failed packet again with
those known, and fails with the chance Pb. The *backlog* B is the reward that waits in the stored packets: it is a
policy's J for `layered`, and J − R for `aon`. A round fails with the chance P(snr), whose mean is f_1. A success earns
R + B, so the expected reward with n rounds to go is

    W_1(B) = (1 − f_1)·(R + B)
    W_n(B) = W_1(B) + E[ P(snr) · survival · W_{n−1}(B') ]

`aon` has B' = R + B − ρ, and survives with the chance 1 − Pb. Other schemes always survive, and have
B' = (R + B − ρ)·(1 − Pb), less ρ·Pb if the carried bits are parity, which is worth nothing by itself.
W is kept on a grid of B, and is linear between and beyond its points.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.optimizer.solver.problem import Problem, Round, SnrGrid
from harqsim.tables.settings import facts_of

Choices: TypeAlias = NDArray[np.intp]  # (backlogs, SNRs): the index of the backtrack rate

_POINTS, _NEGATIVE_POINTS = 64, 24


def next_backlog(backlog: Floats, rate: float, rho: Floats, success: Floats, parity: bool, all_or_none: bool) -> Floats:
    kept = backlog + (rate - rho)
    if all_or_none:
        return kept + 0 * success
    return kept * success - rho * (1 - success) if parity else kept * success


class Backlogs:
    """The grid of backlogs: dense near 0, and sparse far out, where W is straight. It suits any number of rounds."""

    def __init__(self, problem: Problem, *, all_or_none: bool = False) -> None:
        curves, self._count = problem.curves, _POINTS * problem.refinement
        self.rate, self.rhos, self.all_or_none = curves.rate, curves.rhos, all_or_none
        self.parity = facts_of(curves.link).carries_parity and not all_or_none
        self.zero = _NEGATIVE_POINTS * problem.refinement * self.parity  # where B = 0 stands
        t = np.arange(self._count) / self._count
        self.points = self.rate * np.concatenate([np.linspace(-1, 0, self.zero, False), t / (1 - t)])

    def after(self, backlog: Floats, choices: Choices, success: Floats) -> Floats:
        return next_backlog(backlog, self.rate, self.rhos[choices], success, self.parity, self.all_or_none)

    def locate(self, backlog: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Return the grid interval of each backlog, and how far along it the backlog lies."""
        place = self._count * backlog / (np.abs(backlog) + self.rate)  # undoes the grid
        if self.parity:
            place = np.where(backlog < 0, self.zero * backlog / self.rate, place) + self.zero
        below = place.astype(np.intp).clip(0, len(self.points) - 2)
        return below, (backlog - self.points[below]) / np.diff(self.points)[below]

    def largest(self, nodes: SnrGrid) -> Choices:
        """Return the index of the backtrack rate that leaves the largest backlog, for each backlog and SNR.

        If the best backlog is 0, the tie goes to the rate whose backtrack is likeliest to succeed.
        """

        def choose() -> Choices:
            cost = self.rhos * self.parity
            return best_choices(nodes.success, self.rate + self.points[:, None] - self.rhos + cost + 1e-12, cost)

        return nodes.once("largest", choose)


def best_choices(success: Floats, worth: Floats, cost: Floats | None = None) -> Choices:
    """Return the rate that maximises success × worth − cost, for each SNR and row of `worth` (backlogs, rates)."""
    is_free = cost is None or not cost.any()
    return np.stack([(success * row if is_free else success * row - cost).argmax(axis=1) for row in worth])


class Step(NamedTuple):
    """How a failed round changes the backlog, averaged over the SNR. Each field has a row for each backlog."""

    surviving: Floats  # M, such that E[P · survival · W(B')] = M @ W
    any: Floats  # the matrix `surviving`, but without the factor for survival
    taken: Floats  # E[P · (R − ρ)], the new bits of the next packet


class Moves:
    """The backlog that each choice leaves after a failure. It does not depend on the fading law."""

    def __init__(self, nodes: SnrGrid, grid: Backlogs, choices: Choices) -> None:
        success = nodes.success[np.arange(len(nodes.snr_db)), choices]
        below, self._share = grid.locate(grid.after(grid.points[: len(choices), None], choices, success))
        self._shape = len(choices), len(grid.points)
        self._entry = (below + len(grid.points) * np.arange(len(choices))[:, None]).ravel()
        self._survival, self._new = success if grid.all_or_none else None, (grid.rate - grid.rhos)[choices]

    def step(self, failing: Floats) -> Step:
        whole = self._matrix(failing)
        return Step(
            whole if self._survival is None else self._matrix(self._survival * failing), whole, self._new @ failing
        )

    def _matrix(self, weights: Floats) -> Floats:
        size, upper = self._shape[0] * self._shape[1], self._share * weights
        sums = np.bincount(self._entry, (weights - upper).ravel(), size) + np.bincount(
            self._entry + 1, upper.ravel(), size
        )
        return np.asarray(sums, np.float64).reshape(self._shape)


class Value(NamedTuple):
    """The expected results of a cycle that starts with an empty backlog."""

    reward: float
    delivery: float  # the chance that the cycle delivers anything
    taken: float  # the source bits that the cycle takes in
    rounds: float


def values(round_: Round, grid: Backlogs, rounds: int, step: Callable[[int, Floats], Step]) -> Iterator[Value]:
    """Yield the expected results of HARQ cycles that may last up to 1, 2, … `rounds` rounds.

    `step(n, W)` returns the `Step` of the round with n rounds to go, given the next round's rewards W. In the last call
    only the rows up to B = 0 matter, and the others may be left out.
    """
    at_once = round_.success * np.stack([grid.rate + grid.points, np.ones(len(grid.points))], axis=1)
    later, taken = at_once, np.zeros(len(grid.points))
    for to_go in range(1, rounds + 1):
        if to_go > 1:
            moved = step(to_go, later[:, 0])
            later, taken = at_once[: len(moved.any)] + moved.surviving @ later, moved.taken + moved.any @ taken
        reward, delivery = later[grid.zero].tolist()
        yield Value(reward, delivery, grid.rate + float(taken[grid.zero]), round_.expected_rounds(to_go))
