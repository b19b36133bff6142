"""The layered scheme: after a failure, a new packet carries ρ bits per symbol of the failed one, with the best ρ.

The reward W of the remaining rounds rises with the backlog J, the bits that stored packets are expected to deliver. So
the best ρ simply maximises the next J. It depends on the SNR and on J, but on neither the round nor the fading law.
With a cap on the residual loss that no longer holds, and the full dynamic program is needed.
"""

from collections.abc import Sequence

from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.tabulate import policy_from
from harqsim.optimizer.schemes.scheme import Performance, Scheme, as_planned, first_stage, of_value
from harqsim.optimizer.solver.backlog import Backlogs, Moves, values
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.solver.program import Program


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    grid = Backlogs(problem)
    if problem.options.max_loss is not None:
        chain = first_stage(problem, mean_snr_db)
        return [of_value(Program(chain, grid, k).best(problem.options.max_loss).value) for k in rounds]
    round_ = problem.as_seen(mean_snr_db)
    nodes = round_.nodes
    step = nodes.once("layered", lambda: Moves(nodes, grid, grid.largest(nodes))).step(round_.failing)
    found = list(values(round_, grid, max(rounds), lambda to_go, later: step))
    return [of_value(found[k - 1]) for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    grid, chain = Backlogs(problem), first_stage(problem, mean_snr_db, for_policy=True)
    if problem.options.max_loss is None:
        choices = {(k, 1): (slice(None), grid.largest(chain[0].nodes)) for k in range(1, rounds)}
    else:
        choices = Program(chain, grid, rounds).best(problem.options.max_loss).choices
    return policy_from("layered", problem, grid, [chain[0].nodes], choices)


SCHEME = Scheme(
    _solve,
    as_planned,
    _policy,
    lambda problem: bool(problem.options.snr_error) or problem.options.max_loss is not None,
    options=("snr_error", "levels"),
)
