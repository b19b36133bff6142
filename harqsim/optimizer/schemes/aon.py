"""All-or-none (aon): layered HARQ in which a cycle delivers either all of its packets or none.

Each new packet carries bits of the failed one before it. Once a packet decodes, the failed ones are decoded again in
turn with those bits known, and the cycle delivers only if all of them succeed.
"""

from collections.abc import Sequence

from harqsim.base.arrays import Floats
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.tabulate import policy_from
from harqsim.optimizer.schemes.scheme import Performance, Scheme, as_planned, first_stage, of_value
from harqsim.optimizer.solver.backlog import Backlogs, Moves, Step, Value, best_choices, values
from harqsim.optimizer.solver.problem import Problem, Round
from harqsim.optimizer.solver.program import Program


def _uncapped(round_: Round, grid: Backlogs, rounds: int, worths: list[Floats]) -> list[Value]:
    """Return the expected results for up to 1, 2, … `rounds` rounds, by backward induction with no cap on the loss.

    Each step appends to `worths` the expected reward of the rounds that follow, for each backlog and backtrack rate.
    """
    nodes = round_.nodes
    below, share = grid.locate(grid.rate + grid.points[:, None] - grid.rhos)

    def step(to_go: int, later: Floats) -> Step:
        worth = later[below] * (1 - share) + later[below + 1] * share
        worths.append(worth[:1] if to_go == rounds else worth)
        return Moves(nodes, grid, best_choices(nodes.success, worths[-1] + 1e-300)).step(round_.failing)

    return list(values(round_, grid, rounds, step))


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    grid = Backlogs(problem, all_or_none=True)
    if problem.options.max_loss is not None:
        chain = first_stage(problem, mean_snr_db)
        return [of_value(Program(chain, grid, k).best(problem.options.max_loss).value) for k in rounds]
    found = _uncapped(problem.as_seen(mean_snr_db), grid, max(rounds), [])
    return [of_value(found[k - 1]) for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    grid, chain = Backlogs(problem, all_or_none=True), first_stage(problem, mean_snr_db, for_policy=True)
    if problem.options.max_loss is None:
        _uncapped(problem.as_seen(mean_snr_db), grid, rounds, worths := list[Floats]())
        tables = (best_choices(chain[0].nodes.success, worth + 1e-300) for worth in reversed(worths))
        choices = {(k, 1): (slice(None), table) for k, table in enumerate(tables, 1)}
    else:
        choices = Program(chain, grid, rounds).best(problem.options.max_loss).choices
    return policy_from("aon", problem, grid, [chain[0].nodes], choices)


SCHEME = Scheme(_solve, as_planned, _policy, lambda problem: True, options=("snr_error", "levels"), all_or_none=True)
