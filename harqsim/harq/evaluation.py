"""The throughput of a given policy, under any law and mean SNR."""

from collections.abc import Sequence

from harqsim.harq.backlog import Moves, backlog_grid, values
from harqsim.harq.curves import Floats
from harqsim.harq.policy import Policy, columns_for
from harqsim.harq.problem import Problem
from harqsim.harq.scheme import Answer, Scheme, of_layers


def by_policy(scheme: Scheme, policy: Policy) -> Scheme:
    """The scheme that does as `policy` says. With fewer rounds than it was made for, it takes the first."""
    all_or_none = policy.scheme == "aon"

    def answer(problem: Problem, mean_snr_db: float, rounds: int) -> Answer:
        round_, grid = problem.at(mean_snr_db), backlog_grid(problem)
        nodes, columns = round_.nodes, columns_for(policy, problem.curves, rounds)

        def moves(k: int) -> Moves:
            indices = policy.index(nodes.snr_db, grid[:, None] + all_or_none * policy.rate, k)
            return Moves(nodes, grid, columns[indices], all_or_none)

        def step(to_go: int, _: Floats) -> Floats:
            k = rounds - to_go + 1
            # The first few rounds are kept for other mean SNRs; all of them could fill the memory.
            return (nodes.once((answer, k), lambda: moves(k)) if k <= 8 else moves(k)).matrix(round_.failing)

        *_, value = values(round_, grid, rounds, step)
        return of_layers(round_, value, rounds)

    def check(problem: Problem, rounds: Sequence[int]) -> None:
        columns_for(policy, problem.curves, max(rounds))

    return scheme._replace(
        solve=lambda problem, mean, rounds: [answer(problem, mean, k) for k in rounds],
        policy=lambda *_: policy,
        policy_needs_mean=lambda problem: False,
        check=check,
    )
