"""The adaptive scheme, which chooses the better of two actions after each failure.

It either retransmits the packet, or sends a new packet that carries some bits of the failed one.
"""

from collections.abc import Sequence

from harqsim.base.errors import InputError
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.tabulate import policy_from
from harqsim.optimizer.schemes.scheme import Performance, Scheme, as_planned, of_value
from harqsim.optimizer.solver.backlog import Backlogs
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.solver.program import Program
from harqsim.optimizer.solver.stages import stages

MAX_ROUNDS = 64  # beyond that, one round may add less than the grid of effective SNRs can show


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    programs = (Program(stages(problem, mean_snr_db, k, choosing=True), Backlogs(problem), k) for k in rounds)
    return [
        of_value(program.best(problem.options.max_loss).value)._replace(
            combining=problem.combining(k) if k > 1 else None
        )
        for k, program in zip(rounds, programs, strict=True)
    ]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    chain, grid = stages(problem, mean_snr_db, rounds, choosing=True, for_policy=True), Backlogs(problem)
    choices = Program(chain, grid, rounds).best(problem.options.max_loss).choices
    nodes = [stage.nodes for stage in chain[: rounds - 1]]
    return policy_from("adaptive", problem, grid, nodes, choices, problem.combining(rounds).sum)


def _check(problem: Problem, rounds: Sequence[int]) -> None:
    if max(rounds) > MAX_ROUNDS:
        raise InputError(f"adaptive is optimized for up to {MAX_ROUNDS} rounds, not {max(rounds)}. Ask for fewer.")


SCHEME = Scheme(_solve, as_planned, _policy, lambda problem: True, _check, options=("combining", "snr_error", "levels"))
