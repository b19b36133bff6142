"""Variable-length incremental redundancy: the receiver says what a packet lacks, and the retransmission fits that.

Given BLER curves that were measured over AWGN on one of harqsim's own links, a dynamic program sizes the
retransmissions. Otherwise each is a fixed multiple of the PRBs that the packet is expected to need.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import harqsim.optimizer.schemes.one_shot as one_shot
from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, warn
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.lengths import LengthPolicy, crude_policy, usual_multiples
from harqsim.optimizer.policy.policy import refuse_other_link
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules
from harqsim.optimizer.solver.problem import Problem
from harqsim.tables.settings import facts_of

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink
    from harqsim.optimizer.solver.length_design import Design

_USUAL_LEVELS, _MOST_LEVELS, _MOST_ROUNDS = 16, 64, 16


def _obstacle(problem: Problem, rounds: int) -> str:
    """Return a message on why the dynamic program cannot be used and what to do, or "" if it can be used."""
    subject, options = problem.subject, problem.options
    if subject is None or not subject.has_link or problem.is_faded or facts_of(problem.curves.link).is_estimated:
        return "needs an AWGN table of one of harqsim's own links. Measure one, and give any --channel beside it."
    link = subject.link
    if link.grid is None or link.symbols < link.grid.symbols:
        return f"gives out PRBs, and the packets of {subject.name} fill no slot of them. Measure a table with --prbs."
    link.chain.code.check_other_lengths(link.chain.code.options)
    if options.need_multiples:
        return "has no prediction with --need-multiples. Drop that option, or use simulate."
    if rounds > _MOST_ROUNDS or _levels(options) > _MOST_LEVELS:
        return (
            f"is predicted for up to {_MOST_ROUNDS} rounds and {_MOST_LEVELS} levels. Ask for fewer, or use simulate."
        )
    return ""


def _check(problem: Problem, rounds: Sequence[int]) -> None:
    if problem.options.confidence:
        raise InputError("vl-ir is predicted on sampled fades, which resampled counts do not cover. Drop --confidence.")
    if problem.options.snr_error and not _obstacle(problem, min(rounds)):
        warn("The policy and the prediction of vl-ir do not allow for --snr-error. Only a simulation shows its cost.")


def _levels(options: SchemeOptions) -> int:
    return options.levels or _USUAL_LEVELS


def _design(problem: Problem, mean_snr_db: float, rounds: int) -> "Design":
    from harqsim.optimizer.solver.length_design import best_design, given_design  # loads numba

    key, given = ("vl-ir", mean_snr_db, rounds), problem.options.policy
    if isinstance(given, LengthPolicy):
        refuse_other_link(given, problem.curves.rate, problem.curves.link, rounds)
        return problem.once(key, lambda: given_design(problem, mean_snr_db, rounds, given))
    return problem.once(key, lambda: best_design(problem, mean_snr_db, rounds, _levels(problem.options)))


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    return [
        _performance(problem, mean_snr_db, k) if k > 1 else one_shot.solve(problem, mean_snr_db, [1])[0] for k in rounds
    ]


def _performance(problem: Problem, mean_snr_db: float, rounds: int) -> Performance:
    _, throughput, transmissions, loss = _design(problem, mean_snr_db, rounds)
    rests_on = "the buffer's information, on sampled fades"
    if problem.subject and problem.subject.link.chain.is_time_correlated:
        rests_on += f" {problem.round_trip_slots} slots apart"
    return Performance(throughput, transmissions, loss, loss, approximation=rests_on)


def _adapted(
    problems: Sequence[Problem], required_snr_db: Floats, mean_snr_db: float, rounds: int, target_bler: float, age: int
) -> Sequence[LengthPolicy]:
    from harqsim.optimizer.solver.length_design import adapted_policies  # loads numba

    if problems[0].options.policy is not None:
        raise InputError("A saved policy of vl-ir is for one MCS. Drop --policy, or --link-adaptation.")
    levels = _levels(problems[0].options)
    return adapted_policies(problems, required_snr_db, mean_snr_db, rounds, levels, target_bler, age)


def _without_curves(link: "CodedLink", options: SchemeOptions, rounds: int) -> SchemeRules:
    if isinstance(options.policy, LengthPolicy):
        raise InputError(
            "A saved policy of vl-ir reads what a packet lacks from its link's AWGN table. Name that table, with no "
            "--need-multiples or --repetitions; or drop --policy."
        )
    assert link.grid
    multiples = list(options.need_multiples or usual_multiples(rounds))
    return SchemeRules(link.rate, policy=crude_policy(rounds, _levels(options), link.grid.prbs, multiples))


SCHEME = Scheme(
    _solve,
    lambda problem, _, policy: SchemeRules(problem.curves.rate, policy=policy),
    lambda problem, mean_snr_db, rounds: _design(problem, mean_snr_db, rounds).policy,
    policy_needs_mean=lambda problem: True,
    check=_check,
    options=("need_multiples", "levels", "snr_error", "rv_sequence"),
    without_curves=_without_curves,
    shares_slots=True,
    repeats=True,
    obstacle=_obstacle,
    adapted_policies=_adapted,
)
