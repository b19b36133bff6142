"""Turns the choices that a dynamic program made on a grid of SNRs into the lookup tables of a `Policy`."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel
from harqsim.optimizer.policy.policy import Outage, Policy, Rule
from harqsim.optimizer.solver.backlog import Backlogs, Choices
from harqsim.optimizer.solver.problem import Problem, SnrGrid
from harqsim.tables.settings import plain_settings


def policy_from(
    scheme: str,
    problem: Problem,
    grid: Backlogs,
    nodes: Sequence[SnrGrid],
    choices: Mapping[tuple[int, int], tuple[slice, Choices]],
    rule: EffectiveSnrModel | None = None,
) -> Policy:
    """Return the `Policy` that makes the given `choices`.

    `choices[k, n]` applies after round k of a cycle fails, when that was the packet's n-th transmission. It holds a
    slice of the backlogs in `grid`, and the feedback index for each of those backlogs and each SNR in `nodes[n − 1]`.
    `rule` combines the SNRs of a packet's transmissions, if the policy may retransmit.
    """
    made: dict[int, list[Rule]] = {}  # most policies are the same in every round
    rules, used = {}, [np.zeros((len(each.snr_db), len(grid.rhos) + 1), np.bool_) for each in nodes]
    for (k, n), (rows, table) in choices.items():
        backlogs, edges = grid.points[rows], nodes[n - 1].edges
        assert edges is not None
        if id(table) not in made:
            shown = (backlogs + grid.rate * grid.all_or_none).tolist()
            made[id(table)] = [_rule(j, edges.round(6), row) for j, row in zip(shown, table, strict=False)]
            used[n - 1][np.arange(table.shape[1]), table] = True
        reached = np.searchsorted(backlogs, [0 if k == n else -np.inf, (k - n) * grid.rate])
        rules[k, n] = tuple(made[id(table)][reached[0] : reached[1] + 1])
    return Policy(
        scheme,
        grid.rate,
        tuple(grid.rhos.tolist()),
        plain_settings(problem.curves.link),
        tuple(rules[key] for key in sorted(rules) if key[1] == 1),
        {key: rules[key] for key in sorted(rules) if key[1] > 1},
        () if grid.all_or_none else tuple(map(outages, nodes, used)),
        rule,
        grid.all_or_none,
        problem.options.snr_error or 0.0,
        problem.options.max_loss,
    )


def outages(nodes: SnrGrid, used: NDArray[np.bool_]) -> tuple[Outage, ...]:
    """Tabulate the chance Pb that a backtrack fails against the SNR, for each backtrack rate.

    `used`, of the shape (SNRs, rates), is true where the policy chooses a rate at an SNR. A rate's table keeps only
    those SNRs and their neighbours, and drops the inner points of any stretch in which Pb is constant.
    """
    tables = []
    for success, chosen in zip(nodes.success.T, used.T, strict=False):
        kept = np.flatnonzero(np.convolve(chosen, np.ones(3), "same")) if chosen.any() else np.zeros(1, np.intp)
        chance = (1 - success[kept]).round(6).clip(0, 1)
        bends = (np.diff(chance, prepend=-1) != 0) | (np.diff(chance, append=-1) != 0)
        tables.append(Outage(tuple(nodes.snr_db[kept[bends]].round(6).tolist()), tuple(chance[bends].tolist())))
    return tuple(tables)


def _rule(backlog: float, edges: Floats, choices: NDArray[np.intp]) -> Rule:
    changes = np.flatnonzero(np.diff(choices))
    return Rule(round(backlog, 9), tuple(edges[changes].tolist()), tuple(choices[np.r_[0, changes + 1]].tolist()))
