"""The stacked scheme: layered HARQ that keeps a failed packet until it decodes or has had all its transmissions.

A new packet carries parity of the latest failed one. If that parity is not enough, the failed packet gets more parity
or a retransmission.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import harqsim.optimizer.schemes.one_shot as one_shot
from harqsim.base.errors import InputError
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.backtracking import Backtracking
from harqsim.optimizer.curves.curves import Curves
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy import stack_rules
from harqsim.optimizer.policy.policy import refuse_other_link
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.solver.stack_cycles import draw_cycles
from harqsim.tables.settings import facts_of

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    if problem.is_faded:
        raise InputError(
            "stacked chooses from each transmission's own SNR, which the curves of a faded link do not show. "
            "Name a table over AWGN and give the --channel beside it, or use simulate."
        )
    return [_drawn(problem, mean_snr_db, k) if k > 1 else one_shot.solve(problem, mean_snr_db, [1])[0] for k in rounds]


def _drawn(problem: Problem, mean_snr_db: float, rounds: int) -> Performance:
    combining, policy = problem.combining(rounds), _policy(problem, mean_snr_db, rounds)
    sums = draw_cycles(problem, policy, combining, _backtracking(problem), mean_snr_db, rounds)
    approximation = f"drawn errors in {round(sums.cycles):,} cycles"
    if _parity_curves(problem) is not problem.curves:
        approximation += "; no curves of carried parity"
    return Performance(
        throughput=sums.delivered / sums.rounds,
        expected_rounds=sums.rounds / sums.cycles,
        loss=sums.empty_cycles / sums.cycles,
        residual_loss=sums.lost / (sums.delivered + sums.lost),
        combining=combining,
        approximation=approximation,
    )


def _parity_curves(problem: Problem) -> Curves:
    """Return the problem's curves if they describe decoding with known parity bits.

    Otherwise return a copy without the curves of decoding with known bits.
    """
    curves = problem.curves
    if not isinstance(curves, MeasuredCurves) or (facts_of(curves.link).carries_parity and len(curves.rhos) > 1):
        return curves
    return replace(curves, curves=curves.curves[:1])


def _backtracking(problem: Problem) -> Backtracking:
    return problem.once("parity", lambda: Backtracking(_parity_curves(problem)))


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> StackPolicy:
    curves, options = problem.curves, problem.options
    if isinstance(options.policy, StackPolicy):
        refuse_other_link(options.policy, curves.rate, curves.link, rounds)
        return options.policy
    if _parity_curves(problem) is not curves and facts_of(curves.link).is_own:
        from harqsim.link.stored import link_from_settings  # loads numba

        link = link_from_settings(curves.link)
        return replace(stack_rules.crude(link, options, rounds, link.chain.gain_db), link=curves.link)
    combining = problem.combining(rounds)
    return problem.once(
        ("stacked", rounds), lambda: stack_rules.tuned(_backtracking(problem), combining, options, rounds)
    )


def _rules(problem: Problem, combining: Combining | None, policy: StackPolicy | None) -> SchemeRules:
    rules = SchemeRules.on(problem)
    return rules._replace(
        carries_parity=True, combining=combining or rules.combining, backtracking=_backtracking(problem), policy=policy
    )


def _without_curves(link: "CodedLink", options: SchemeOptions, rounds: int) -> SchemeRules:
    if isinstance(options.policy, StackPolicy):
        refuse_other_link(options.policy, link.rate, link.settings(), rounds)
        return SchemeRules(link.rate, carries_parity=True, policy=options.policy)
    policy = stack_rules.crude(link, options, rounds) if rounds > 1 else None
    return SchemeRules(link.rate, carries_parity=True, policy=policy)


SCHEME = Scheme(
    _solve,
    lambda problem, performance, policy: _rules(problem, performance.combining, policy),
    _policy,
    options=("max_age", "levels", "snr_error", "combining", "rv_sequence"),
    without_curves=_without_curves,
)
