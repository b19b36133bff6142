"""The one-shot scheme: one transmission, however many rounds are allowed. Plain ARQ has the same throughput."""

from collections.abc import Sequence

from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules, as_planned
from harqsim.optimizer.solver.problem import Problem


def solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    round_ = problem.at(mean_snr_db)
    return [Performance(problem.curves.rate * round_.success, 1.0, round_.failure, round_.failure)] * len(rounds)


SCHEME = Scheme(
    solve,
    lambda *planned: as_planned(*planned)._replace(most_rounds=1),
    repeats=True,
    retransmits=False,
    without_curves=lambda link, *_: SchemeRules(link.rate, most_rounds=1),
)
