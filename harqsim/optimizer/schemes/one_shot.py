"""One transmission, whatever the rounds allowed. Plain ARQ has the same throughput."""

from collections.abc import Sequence

from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules
from harqsim.optimizer.solver.problem import Problem


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    round_ = problem.at(mean_snr_db)
    return [Performance(problem.curves.rate * round_.success, 1.0, round_.failure, round_.failure)] * len(rounds)


SCHEME = Scheme(
    _solve,
    lambda problem, *_: SchemeRules.on(problem)._replace(most_rounds=1),
    without_curves=lambda link, *_: SchemeRules(link.rate, most_rounds=1),
)
