"""Predicts the throughput of a given policy, under any fading law, mean SNR and error in the SNR estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.policy import Policy, columns_for
from harqsim.optimizer.policy.tabulate import outages
from harqsim.optimizer.schemes.scheme import Performance, Scheme, first_stage, of_value
from harqsim.optimizer.solver.backlog import Backlogs, Choices
from harqsim.optimizer.solver.problem import Problem, SnrGrid
from harqsim.optimizer.solver.program import Program
from harqsim.optimizer.solver.stages import stages


def by_policy(scheme: Scheme, given: AnyPolicy) -> Scheme:
    """Return `scheme`, changed to follow the `given` policy in place of the best one.

    With fewer rounds than the policy was made for, the rules of its first rounds are used.
    """
    if not isinstance(given, Policy):
        return scheme  # this scheme reads the policy from the options

    def whole(problem: Problem) -> Policy:
        """Return the policy with its tables of Pb. A file of format 1 lacks those, so they come from the curves."""
        if given.outages or given.all_or_none:
            return given
        tables = outages(problem.cells, np.ones(problem.cells.success.shape, np.bool_))
        return replace(given, outages=(tuple(tables[i] for i in columns_for(given, problem.curves, 1)),))

    def answer(problem: Problem, mean_snr_db: float, rounds: int) -> Performance:
        policy, grid = problem.once("policy", lambda: whole(problem)), Backlogs(problem, all_or_none=given.all_or_none)
        columns = np.append(columns_for(policy, problem.curves, rounds), len(grid.rhos))
        shift = policy.rate * policy.all_or_none

        def decide(k: int, n: int, nodes: SnrGrid, backlogs: Floats) -> tuple[Choices, Floats]:
            def look_up() -> tuple[Choices, Floats]:
                index = policy.index(nodes.snr_db, backlogs[:, None] + shift, k, min(n, k))
                return columns[index], policy.backlog_after(backlogs[:, None], index, nodes.snr_db, n)

            # The first few rounds are kept for other mean SNRs; all of them could fill the memory.
            return nodes.once((answer, k, n, len(backlogs)), look_up) if k <= 8 else look_up()

        if policy.sum is None:
            return of_value(Program(first_stage(problem, mean_snr_db), grid, rounds).following(decide).value)
        as_made = replace(problem.options, combining=None if policy.sum.equal else "paper")
        own = problem.once("as made", lambda: replace(problem, options=as_made))
        value = Program(stages(own, mean_snr_db, rounds, choosing=True), grid, rounds).following(decide).value
        return of_value(value)._replace(combining=own.combining(rounds))

    def check(problem: Problem, rounds: Sequence[int]) -> None:
        columns_for(given, problem.curves, max(rounds))
        if given.sum and given.sum.equal and not problem.combining(max(rounds)).sum.equal:
            raise InputError(
                "The policy was made from measured rounds, and these curves are combined by the formula. "
                "Use the table that it was made from, without --combining paper."
            )

    return scheme._replace(
        solve=lambda problem, mean, rounds: [answer(problem, mean, k) for k in rounds],
        policy=lambda problem, *_: problem.once("policy", lambda: whole(problem)),
        policy_needs_mean=lambda problem: False,
        check=check,
    )
