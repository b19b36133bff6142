"""Chase combining: the same symbols again, added before they are demapped, so that the rounds' SNRs add up."""

from collections.abc import Sequence

from harqsim.base.errors import warn
from harqsim.optimizer.combining.effective_snr import ENERGY
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules, summed
from harqsim.optimizer.solver.problem import Problem


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    found = summed(ENERGY, problem, mean_snr_db, rounds)
    if problem.is_faded:
        remark = "far too low: each transmission fades independently"
    elif problem.fading.by_mean:
        remark = "too low: effective SNRs are added"
    else:
        return found
    return [each._replace(approximation=remark) if k > 1 else each for k, each in zip(rounds, found, strict=True)]


def _check(problem: Problem, rounds: Sequence[int]) -> None:
    if problem.is_faded and max(rounds) > 1:
        warn("chase is predicted too low on a table with fading: each transmission fades independently. Simulate it.")


SCHEME = Scheme(
    _solve,
    lambda problem, *_: SchemeRules.on(problem, ENERGY)._replace(same_symbols=True),
    check=_check,
    repeats=True,
    without_curves=lambda link, *_: SchemeRules(link.rate, same_symbols=True),
)
