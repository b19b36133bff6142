"""Layer-coded HARQ with the best backtrack rates.

W rises with J, so the best ρ simply maximises the next J. It depends on (snr, J), but on neither the
round nor the fading law.
"""

from collections.abc import Sequence

from harqsim.harq.backlog import Choices, Moves, backlog_grid, best_choices, values
from harqsim.harq.curves import Floats
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Nodes, Problem
from harqsim.harq.scheme import Answer, Scheme, layering, of_layers


def _choices(nodes: Nodes, grid: Floats) -> Choices:
    # Where no rate keeps anything, the hair of extra worth picks the one that is sure to succeed.
    return best_choices(nodes.success, nodes.curves.rate + grid[:, None] - nodes.curves.rhos + 1e-12)


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
    round_, grid = problem.at(mean_snr_db), backlog_grid(problem)
    nodes = round_.nodes
    moves = nodes.once("layered", lambda: Moves(nodes, grid, _choices(nodes, grid), all_or_none=False))
    matrix = moves.matrix(round_.failing)
    found = list(values(round_, grid, max(rounds), lambda to_go, later: matrix))
    return [of_layers(round_, found[k - 1], k) for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    grid = backlog_grid(problem)
    return Policy.of("layered", problem, grid, [_choices(problem.cells, grid)] * (rounds - 1))


SCHEME = Scheme(_solve, layering, _policy)
