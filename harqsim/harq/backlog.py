"""The dynamic program of the layer-coded schemes, over the reward B that waits in stored blocks.

B is J for `layered`, and J − R for `aon`. A success earns R + B, so with n rounds to go

    W_1(B) = (1 − f_1)·(R + B)
    W_n(B) = W_1(B) + E[ P(snr) · survival · W_{n−1}(B') ]

`layered` has B' = (R + B − ρ)·(1 − Pb), and always survives. `aon` has B' = R + B − ρ, and survives
with the chance 1 − Pb. W is kept on a grid of B, and is linear between and beyond its points.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.harq.curves import Floats
from harqsim.harq.problem import Nodes, Problem, Round

Choices: TypeAlias = NDArray[np.intp]  # (backlogs, SNRs): the index of the backtrack rate

_POINTS = 64


def backlog_grid(problem: Problem) -> Floats:
    """Dense near 0 and sparse far out, where W is straight. It suits any K, so the cost is linear in K."""
    t = np.arange(_POINTS * problem.refinement) / (_POINTS * problem.refinement)
    return problem.curves.rate * t / (1 - t)


def locate(grid: Floats, backlog: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The grid interval of each backlog, and how far along it the backlog lies."""
    share = backlog / (backlog + grid[1] * (len(grid) - 1))  # undoes backlog_grid
    below = np.minimum((share * len(grid)).astype(np.intp), len(grid) - 2)
    return below, (backlog - grid[below]) / np.diff(grid)[below]


def best_choices(success: Floats, worth: Floats) -> Choices:
    """For each row of `worth` (backlogs, rates) and each SNR, the rate that maximises success × worth."""
    return np.stack([(success * row).argmax(axis=1) for row in worth])


class Moves:
    """Where a set of choices takes the backlog after a failure. It does not depend on the fading law."""

    def __init__(self, nodes: Nodes, grid: Floats, choices: Choices, all_or_none: bool) -> None:
        success = nodes.success[np.arange(len(nodes.snr_db)), choices]
        kept = grid[: len(choices), None] + (nodes.curves.rate - nodes.curves.rhos)[choices]
        below, share = locate(grid, kept if all_or_none else kept * success)
        survival = success if all_or_none else 1.0
        self._shape = len(choices), len(grid)
        self._entry = (below + len(grid) * np.arange(len(choices))[:, None]).ravel()
        self._lower, self._upper = survival * (1 - share), survival * share

    def matrix(self, failing: Floats) -> Floats:
        """M, such that E[P · survival · W(B')] = M @ W."""
        size = self._shape[0] * self._shape[1]
        lower = np.bincount(self._entry, (self._lower * failing).ravel(), size)
        upper = np.bincount(self._entry + 1, (self._upper * failing).ravel(), size)
        return np.asarray(lower + upper, np.float64).reshape(self._shape)


class Value(NamedTuple):
    """Of a cycle that starts with an empty backlog."""

    reward: float
    delivery: float  # the chance that it delivers anything


def values(round_: Round, grid: Floats, rounds: int, step: Callable[[int, Floats], Floats]) -> Iterator[Value]:
    """The values of cycles of 1, 2, … `rounds` rounds.

    `step(n, W)` gives the matrix of the round that has n to go, from the rewards W of the next one.
    In the last call only the first row matters, and the others may be left out.
    """
    at_once = round_.success * np.stack([round_.nodes.curves.rate + grid, np.ones(len(grid))], axis=1)
    later = at_once
    yield Value(*later[0].tolist())
    for to_go in range(2, rounds + 1):
        matrix = step(to_go, later[:, 0])
        later = at_once[: len(matrix)] + matrix @ later
        yield Value(*later[0].tolist())
