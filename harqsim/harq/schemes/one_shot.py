"""One transmission, whatever the rounds allowed. Plain ARQ has the same throughput."""

from collections.abc import Sequence

from harqsim.harq.problem import Problem
from harqsim.harq.scheme import Answer, Move, Scheme


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
    round_ = problem.at(mean_snr_db)
    return [Answer(problem.curves.rate * round_.success, 1.0, round_.failure, round_.failure)] * len(rounds)


SCHEME = Scheme(_solve, lambda problem, *_: Move.on(problem)._replace(most_rounds=1))
