"""Incremental redundancy: each round sends the next part of the same packet's buffer.

Its failures come from the measured rounds or, by the paper's formula, from adding the rounds' log2(1 + snr).
"""

from collections.abc import Sequence

from harqsim.optimizer.combining.effective_snr import INFORMATION
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules, as_planned, of_failures, summed
from harqsim.optimizer.solver import stages
from harqsim.optimizer.solver.problem import Problem


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    measured = [k for k in rounds if k > 1 and problem.combining(k).sum.equal]
    others, answers = [k for k in rounds if k not in measured], dict[int, Performance]()
    if measured:
        chances = stages.failures(stages.stages(problem, mean_snr_db, max(measured), choosing=False), max(measured))
        answers |= {k: of_failures(chances[:k], problem.curves.rate) for k in measured}
    if others:
        answers |= dict(zip(others, summed(INFORMATION, problem, mean_snr_db, others), strict=True))
    return [answers[k]._replace(combining=problem.combining(k) if k > 1 else None) for k in rounds]


SCHEME = Scheme(
    _solve, as_planned, options=("rv_sequence", "combining"), without_curves=lambda link, *_: SchemeRules(link.rate)
)
