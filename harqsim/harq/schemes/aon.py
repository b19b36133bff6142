"""All-or-none: a cycle earns its reward only if every backtrack succeeds."""

from collections.abc import Sequence

from harqsim.harq.backlog import Choices, Moves, Value, backlog_grid, best_choices, locate, values
from harqsim.harq.curves import Floats
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Problem, Round
from harqsim.harq.scheme import Answer, Move, Scheme, of_layers


def _program(round_: Round, grid: Floats, rounds: int, worths: list[Floats]) -> list[Value]:
    """Appends to `worths`, last round first, W of the next round for each backlog and rate."""
    nodes = round_.nodes
    below, share = locate(grid, nodes.curves.rate + grid[:, None] - nodes.curves.rhos)

    def step(to_go: int, later: Floats) -> Floats:
        worth = later[below] * (1 - share) + later[below + 1] * share
        worths.append(worth[:1] if to_go == rounds else worth)
        return Moves(nodes, grid, best_choices(nodes.success, worths[-1]), all_or_none=True).matrix(round_.failing)

    return list(values(round_, grid, rounds, step))


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
    round_ = problem.at(mean_snr_db)
    found = _program(round_, backlog_grid(problem), max(rounds), [])
    return [of_layers(round_, found[k - 1], k) for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    grid, worths = backlog_grid(problem), list[Floats]()
    _program(problem.at(mean_snr_db), grid, rounds, worths)
    choices: list[Choices] = [best_choices(problem.cells.success, worth + 1e-300) for worth in reversed(worths)]
    return Policy.of("aon", problem, problem.curves.rate + grid, choices)


def _move(problem: Problem, answer: Answer, policy: Policy | None) -> Move:
    return Move.on(problem)._replace(policy=policy, all_or_none=True)


SCHEME = Scheme(_solve, _move, _policy, policy_needs_mean=lambda problem: True)
