"""A packet that keeps being retransmitted, as a Markov chain over the effective SNR of its rounds so far.

A *round* is one transmission, and a *stage* is the chain's step for a packet's n-th round. A stage's *nodes* are the
effective SNRs on its grid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.solver.problem import Problem, SnrGrid, estimated, midpoints, subdivided

_LOWEST_DB, _STEP_DB, _STEPS = -100.0, 0.02, 10_000  # the law's CDF is tabulated here
_MOST_ESTIMATED = 8  # with SNR errors and no measured combining, all rounds from this one on share a stage


class Stage(NamedTuple):
    """A packet's n-th round. The last stage of a chain also serves for all later rounds, with the matrix `again`."""

    nodes: SnrGrid
    failing: Floats  # [i, j]: the chance to reach node j and fail, after failing at the previous stage's node i
    again: Floats | None = None  # the chances of `failing`, but from this stage's own nodes


def stages(
    problem: Problem, mean_snr_db: float, rounds: int, *, choosing: bool, for_policy: bool = False
) -> list[Stage]:
    """Return the chain of stages for up to `rounds` rounds.

    `choosing` says that the receiver chooses its feedback from the SNR, so the nodes are its estimates, with any
    `--snr-error`. With `for_policy`, the nodes cover the whole SNR axis even if the fading law is discrete.
    """
    combining = problem.combining(rounds)
    error = problem.options.snr_error if choosing else None
    if problem.fading.is_constant and not (for_policy or error):
        return _steady(problem, combining, mean_snr_db, rounds)
    cells = problem.deep_cells if choosing else _cells(problem, combining, 1)
    first = problem.at(mean_snr_db, None if problem.fading.atoms and not (for_policy or error) else cells)
    gains = 10 ** ((_LOWEST_DB + _STEP_DB * np.arange(_STEPS) - mean_snr_db) / 10)
    cdf = np.concatenate([[0], problem.fading.at(mean_snr_db).cdf(gains)[1:-1], [1, 1]])
    count = min(rounds, len(combining.curves) if combining.sum.equal else _MOST_ESTIMATED if error else 2)
    chain = [Stage(first.nodes, first.failing[None])]
    for n in range(2, count + 1):
        nodes = _cells(problem, combining, n)
        again = _step(combining, nodes, nodes, n, cdf) if n == count < rounds else None
        chain.append(Stage(nodes, _step(combining, chain[-1].nodes, nodes, n - 1, cdf), again))
    return _as_seen(chain, error) if error else chain


def failures(chain: list[Stage], rounds: int) -> Floats:
    """Return f_1 … f_K, the chances that a packet still fails after each round, if every failure is retransmitted."""
    mass, found = np.ones(1), []
    for n in range(rounds):
        mass = mass @ arrival(chain, n + 1)
        found.append(mass.sum())
    return np.array(found).clip(0, 1)


def arrival(chain: list[Stage], n: int) -> Floats:
    """Return the chances of failing a packet's n-th round at each node, from each node of the round before."""
    again = chain[-1].again
    return chain[n - 1].failing if n <= len(chain) or again is None else again


def _steady(problem: Problem, combining: Combining, snr_db: float, rounds: int) -> list[Stage]:
    nodes = [
        _nodes(problem, combining, n, np.array([snr]))
        for n, snr in enumerate(combining.sum.steady_db(snr_db, rounds), 1)
    ]
    before = [np.ones(1), *(each.plain for each in nodes)]
    return [Stage(each, _still_failing(earlier, each.plain)) for each, earlier in zip(nodes, before, strict=False)]


def _cells(problem: Problem, combining: Combining, n: int) -> SnrGrid:
    """Return the grid of cells into which the effective SNR after round n is divided.

    The cells are narrowest in the waterfall of that round's BLER curve. They are wider in the 14 dB below it, where
    known bits can still make a packet decode, and widest further below.
    """

    def make() -> SnrGrid:
        knots, finer = combining.knots[curve - 1], problem.refinement
        per = combining.per(curve, knots)
        start, stop = max(int(np.argmax(per < 1)) - 1, 0), int(np.flatnonzero(per > 0).max(initial=0)) + 2
        falling = subdivided(knots[start:stop], 0.05, 12, finer)
        falling = np.append(falling[: -1 : max(1, len(falling) // (120 * finer))], falling[-1])
        below = np.concatenate([np.arange(30, 14, -0.5 / finer), np.arange(14, 0.05 / finer, -0.1 / finer)])
        edges = np.concatenate([falling[0] - below, falling])
        return _nodes(problem, combining, curve, midpoints(edges), edges)

    curve = min(n, len(combining.curves))
    return problem.once((combining.source, curve), make)


def _nodes(problem: Problem, combining: Combining, n: int, snr_db: Floats, edges: Floats | None = None) -> SnrGrid:
    return SnrGrid(
        snr_db, combining.per(n, snr_db), lambda: problem.curves.backtrack(combining.one_round_snr(n, snr_db)), edges
    )


def _step(combining: Combining, before: SnrGrid, after: SnrGrid, n: int, cdf: Floats) -> Floats:
    """Return the chances of going from each node after n rounds to each node after one more, and failing there."""

    def prepare() -> tuple[NDArray[np.intp], Floats, Floats]:
        assert after.edges is not None
        rule = combining.sum
        needed = rule.snr(rule.total(n + 1, after.edges) - rule.total(n, before.snr_db)[:, None])
        place = ((10 * np.log10(needed + 1e-300) - _LOWEST_DB) / _STEP_DB).clip(0, _STEPS - 1)
        return place.astype(np.intp), place % 1, _still_failing(before.plain, after.plain)

    index, share, still = before.once((combining.source, id(after)), prepare)
    below = cdf[index] + share * np.diff(cdf)[index]
    return np.asarray(np.diff(below, axis=1, prepend=0, append=1) * still)


def _still_failing(before: Floats, after: Floats) -> Floats:
    """Return the chance of failing again after a failure, for each pair of BLERs `before` and `after`.

    It is their ratio, at most 1, because a packet fails for as long as its BLER is above one uniform random number.
    """
    return np.minimum(after / np.maximum(before[:, None], 1e-300), 1)


def _as_seen(chain: list[Stage], deviation: float) -> list[Stage]:
    """Return the chain over estimated SNRs, where one round's estimate has an error of `deviation` dB.

    After each estimate, the true SNR is treated as drawn anew from its distribution given that estimate. This is exact
    for `ir` and `layered`. The errors of n rounds are taken to average out, to `deviation`/√n.
    """
    seen, mass, behind = [], np.ones(1), np.ones((1, 1))
    for n, (nodes, failing, again) in enumerate(chain, 1):
        mass, from_before = mass @ failing, behind @ failing
        own, spread, behind = estimated(nodes, mass, deviation / n**0.5, nodes.snr_db)
        seen.append(Stage(own, from_before @ spread, None if again is None else behind @ again @ spread))
    return seen
