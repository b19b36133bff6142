"""The full dynamic program of the layered schemes, which docs/layered-harq.md states.

It is used to choose between a retransmission and a new *layer* (a new packet that carries bits of the failed one), to
meet a cap on the residual loss, and to evaluate a given policy.

A state is the round, the packet's number of transmissions (its *stage*), its SNR (a *node* of the SNR grid), and the
*backlog*, the bits per symbol that stored packets are expected to deliver. Each state has a vector of expected future
results. The choice maximises a weighted sum of that vector.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.solver.backlog import Backlogs, Choices, Value
from harqsim.optimizer.solver.problem import SnrGrid
from harqsim.optimizer.solver.stages import Stage, arrival

# The entries of that vector: the four fields of `Value` and, only for a given policy, the reward's derivative with
# respect to the true backlog, which can differ from the backlog that the policy assumes.
_REWARD, _DELIVERY, _TAKEN, _ROUNDS, _SLOPE = range(5)
_LEAST_PRICE, _MOST_PRICE, _HALVINGS = 1e-3, 1e5, 10

# A given policy maps (round, rounds of this packet, nodes, backlogs) to its choices and the backlog that it assumes.
Given: TypeAlias = Callable[[int, int, SnrGrid, Floats], tuple[Choices, Floats]]


class Solution(NamedTuple):
    value: Value
    choices: dict[tuple[int, int], tuple[slice, Choices]]  # by (round, stage): a slice of backlogs, their choices

    @property
    def residual_loss(self) -> float:
        return max(1 - self.value.reward / self.value.taken, 0.0)


class Program:
    """The dynamic program. If `chain` has several stages, the index after the last rate asks for a retransmission."""

    def __init__(self, chain: list[Stage], grid: Backlogs, rounds: int, *, layers: bool = True) -> None:
        self._chain, self._grid, self._rounds, self._layers = chain, grid, rounds, layers
        self._rows = [slice(grid.zero, grid.zero + 1)]  # the backlogs that a packet can start with, by round
        while len(self._rows) < rounds:
            self._rows.append(
                slice(0, int(grid.locate(grid.points[self._rows[-1].stop - 1] + np.array(grid.rate))[0]) + 2)
            )
        self._round_price = grid.rate * (1 - float(chain[0].failing.sum()))

    def best(self, max_loss: float | None = None) -> Solution:
        """Return the solution with the highest throughput within `max_loss`, or else that with the least loss."""
        found = self._priced(0.0)
        if max_loss is None or found.residual_loss <= max_loss:
            return found
        found, low, high = self._priced(_MOST_PRICE), _LEAST_PRICE, _MOST_PRICE
        for _ in range(_HALVINGS if found.residual_loss <= max_loss else 0):
            trial = self._priced(price := math.sqrt(low * high))
            found, low, high = (trial, low, price) if trial.residual_loss <= max_loss else (found, price, high)
        return found

    def following(self, given: Given) -> Solution:
        return self._run(np.zeros(5), given)

    def _priced(self, loss_price: float) -> Solution:
        """Return the solution with the most reward per round, where each lost bit costs `loss_price`.

        This is Dinkelbach's method: charge each round what the previous solution earned per round, until that settles.
        """
        for attempt in itertools.count():
            found = self._run(np.array([1 + loss_price, 0, -loss_price, -self._round_price]), None)
            reward, _, taken, rounds = found.value
            before, self._round_price = self._round_price, (reward - loss_price * (taken - reward)) / rounds
            if len(self._chain) == 1 or abs(self._round_price - before) < 1e-3 * self._grid.rate or attempt == 12:
                break
        return found

    def _run(self, weights: Floats, given: Given | None) -> Solution:
        count, choices = len(self._chain), {}
        failed = {n: np.zeros((0, 0, 0)) for n in range(1, count + 1)}  # after the last round, nothing is to come
        for k in range(self._rounds - 1, -1, -1):
            fresh, earlier = self._arrive(k + 1, 1, failed[1], len(weights))[:, 0], {}
            for n in range(1, min(k, count) + 1):
                rows, nodes = self._rows[k - n], self._chain[n - 1].nodes
                more = None
                if count > 1:
                    more = self._arrive(k + 1, n + 1, failed[min(n + 1, count)], len(weights))
                    offset = rows.start - self._rows[k + 1 - min(n + 1, count)].start
                    more = more[offset : offset + rows.stop - rows.start]
                told = given and given(k, n, nodes, self._grid.points[rows])
                chosen, earlier[n] = self._decide(nodes, rows, fresh, more, weights, told)
                choices[k, n] = rows, chosen
            failed = earlier
        return Solution(Value(*(fresh[0, :4] + np.array([0, 0, self._grid.rate, 0])).tolist()), choices)

    def _arrive(self, k: int, n: int, failed: Floats, entries: int) -> Floats:
        """Return the expected future results just before round k, which is its packet's n-th transmission.

        `failed` holds the expected results after that round fails. The shape returned is (backlogs, nodes of the
        packet's previous transmission, `entries`).
        """
        failing = arrival(self._chain, n)
        backlogs, success = (
            self._grid.points[self._rows[k - min(n, len(self._chain))]],
            (1 - failing.sum(axis=1)).clip(0),
        )
        coming = np.zeros((len(backlogs), len(success), entries))
        if failed.size:
            flat = failing @ failed.transpose(1, 0, 2).reshape(failed.shape[1], -1)
            coming += flat.reshape(len(success), len(backlogs), entries).transpose(1, 0, 2)
        coming[..., _REWARD] += success * (self._grid.rate + backlogs[:, None])
        coming[..., _DELIVERY] += success
        coming[..., _ROUNDS] += 1
        coming[..., _SLOPE:] += success[:, None]
        return coming

    def _decide(
        self,
        nodes: SnrGrid,
        rows: slice,
        fresh: Floats,
        more: Floats | None,
        weights: Floats,
        told: tuple[Choices, Floats] | None,
    ) -> tuple[Choices, Floats]:
        """Return the choices (backlogs, nodes) after a failure, and their expected future results.

        `rows` selects the backlogs. `fresh` holds the expected results of a new packet, and `more` those of a
        retransmission, if one is allowed. `told` holds a given policy's choices and the backlogs that it assumes.
        """
        grid = self._grid
        chosen = told[0] if told else self._best_layers(nodes, rows, fresh, weights)
        rates = chosen.clip(max=len(grid.rhos) - 1)

        def moved() -> tuple[Floats, Floats, Choices, Floats]:
            success = nodes.success[np.arange(len(nodes.snr_db)), rates]
            after = grid.after(grid.points[rows, None], rates, success)
            return success, after, *grid.locate(told[1] if told else after)

        is_fixed = not (told or weights[_TAKEN] or grid.all_or_none)
        success, after, below, share = nodes.once(("moved", rows.start, rows.stop), moved) if is_fixed else moved()
        coming = np.take(np.diff(fresh, axis=0), below, axis=0, mode="clip") * share[..., None]
        coming += np.take(fresh, below, axis=0, mode="clip")
        coming[..., _TAKEN] += (grid.rate - grid.rhos)[rates]
        if told:
            coming[..., _REWARD] += coming[..., _SLOPE] * (after - told[1])
            coming[..., _SLOPE] *= success
        if grid.all_or_none:
            coming[..., : _DELIVERY + 1] *= success[..., None]
        if more is None:
            return chosen, coming
        is_more = chosen == len(grid.rhos) if told else ((more - coming) @ weights > -1e-12) | (not self._layers)
        np.copyto(coming, more, where=is_more[..., None])
        return np.where(is_more, len(grid.rhos), chosen), coming

    def _best_layers(self, nodes: SnrGrid, rows: slice, fresh: Floats, weights: Floats) -> Choices:
        grid = self._grid
        if not (weights[_TAKEN] or grid.all_or_none):  # then the largest backlog is the best
            return grid.largest(nodes)[rows]
        points, earned = grid.points[: len(fresh)], weights[_REWARD] * fresh[:, _REWARD]
        costs, backlogs = fresh @ weights - earned, grid.points[rows, None]
        best, chosen = (
            np.full((len(backlogs), len(nodes.snr_db)), -np.inf),
            np.zeros((len(backlogs), len(nodes.snr_db)), np.intp),
        )
        for i, rho in enumerate(grid.rhos):
            levels, which = nodes.once(("levels", i), lambda i=i: np.unique(nodes.success[:, i], return_inverse=True))  # type: ignore[misc]
            after = grid.after(backlogs, np.array(i), levels)
            if grid.all_or_none:
                worth = levels * np.interp(after, points, earned) + np.interp(after, points, costs)
            else:
                worth = np.interp(after, points, earned + costs)
            worth = np.take(worth + weights[_TAKEN] * (grid.rate - rho) + 1e-12 * levels, which, axis=1)
            chosen[worth > best], best = i, np.maximum(best, worth)
        return chosen
