"""Selects the schemes and round counts that the options ask for, and refuses options that none of them uses."""

from collections.abc import Collection, Mapping
from typing import Any

from harqsim.base.errors import InputError, flag, listed, one_of, warn
from harqsim.optimizer.options import SchemeOptions, distinct
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.schemes import SCHEMES
from harqsim.optimizer.schemes.given_policy import by_policy
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules
from harqsim.optimizer.sources import Subject
from harqsim.tables.records import points
from harqsim.tables.table import facts

BASELINE = "ir"
_FOR_SOME_SCHEMES = (
    "epsilon",
    "xp_rates",
    "max_age",
    "shares",
    "need_multiples",
    "code_block_groups",
)  # these are refused where no scheme takes them


def rounds_of(options: SchemeOptions) -> list[int]:
    if options.rounds is not None:
        return distinct(options.rounds)
    if isinstance(options.policy, AnyPolicy):
        return [options.policy.rounds]
    if sizes := _retransmission_sizes(options):
        return [1 + max(map(len, sizes.values()))]
    return [len(list(options.xp_rates))] if options.xp_rates else [2, 4]


def schemes_of(options: SchemeOptions, subjects: Collection[Subject], *, baseline: bool) -> dict[str, Scheme]:
    """Return the schemes that the options ask for, by name, and check the options against them.

    `baseline` says that ir is solved for comparison, so `--combining` is allowed even if no named scheme uses it.
    """
    policy = options.policy if isinstance(options.policy, AnyPolicy) else None
    named: Any = options.scheme
    if named is None:
        named = policy.scheme if policy else _default_names(subjects)
    names = listed("--scheme", named.split(",") if isinstance(named, str) else named, 100)
    schemes: dict[str, Scheme] = {}
    for each in names:
        name, scheme = _named_scheme(each)
        schemes[name if isinstance(each, str) or name not in schemes else f"{name} ({len(schemes) + 1})"] = scheme
    for option, sizes in _retransmission_sizes(options).items():
        if len(sizes) >= (rounds := max(rounds_of(options))) > 1:
            warn(
                f"{flag(option)} has {len(sizes)} values, and --rounds {rounds} leaves {rounds - 1} retransmission(s)."
            )
    if policy and (policy.scheme not in schemes or options.epsilon is not None):
        raise InputError(f"The policy is for {policy.scheme}. Name that in --scheme, and give no --epsilon.")
    if isinstance(policy, StackPolicy) and (options.max_age or options.levels):
        raise InputError("The policy has its own --max-age and --levels. Drop them, or make another policy.")
    if isinstance(policy, LengthPolicy) and (options.need_multiples or options.levels):
        raise InputError("The policy has its own --levels and multiples. Drop --levels and --need-multiples.")
    for name in *_FOR_SOME_SCHEMES, *([] if baseline else ["combining"]):
        refuse_unused(schemes, name, getattr(options, name))
    for name in {"levels", "snr_error"} & options.given().keys():
        if not any(name in scheme.options for scheme in schemes.values()):
            warn(f"{flag(name)} changes nothing here: no scheme among {', '.join(schemes)} has a choice.")
    if any(subject.curves is None for subject in subjects):
        _refuse_those_that_need_curves(schemes)
    if policy:
        if options.levels:
            warn("--levels does not change a saved policy, which has its own feedback choices.")
        schemes[policy.scheme] = by_policy(schemes[policy.scheme], policy)
    return schemes


def refuse_unused(schemes: Mapping[str, Scheme], option: str, value: object) -> None:
    """Refuse an option that was given, if none of the schemes has a use for it."""
    if value is not None and not any(option in scheme.options for scheme in schemes.values()):
        owners = " or ".join(name for name, scheme in SCHEMES.items() if option in scheme.options)
        raise InputError(f"{flag(option)} is for the scheme {owners}. Add that to --scheme, or drop the option.")


def _named_scheme(given: Any) -> tuple[str, Scheme]:
    """A built-in scheme by its name, or a user's `Scheduler`, as a class or an instance, under its class's name."""
    if not callable(getattr(given, "schedule", None)):
        name = one_of("--scheme", given, SCHEMES)
        return name, SCHEMES[name]
    scheme = Scheme(
        None,
        options=("rv_sequence", "snr_error"),
        without_curves=lambda link, *_: SchemeRules(link.rate, scheduler=given),
        shares_slots=True,
        repeats=True,
    )
    return (given if isinstance(given, type) else type(given)).__name__, scheme


def _retransmission_sizes(options: SchemeOptions) -> dict[str, list[float]]:
    """Return the values of `--shares` and `--need-multiples`, by name, for each that was given as a list."""
    given = {"shares": options.shares, "need_multiples": options.need_multiples}
    return {name: list(values) for name, values in given.items() if values and not isinstance(values, str)}


def _default_names(subjects: Collection[Subject]) -> str:
    for subject in subjects:
        if subject.curves is None:
            return BASELINE
        if subject.table and not facts(subject.table).earlier_snr and not points(subject.table).rho.any():
            warn(f"{subject.name} has the plain curve alone, so layered is left out.")
            return BASELINE
    return f"layered,{BASELINE}"


def _refuse_those_that_need_curves(schemes: Mapping[str, Scheme]) -> None:
    for name, scheme in schemes.items():
        if scheme.without_curves is None:
            others = ", ".join(other for other, each in SCHEMES.items() if each.without_curves)
            raise InputError(
                f"{name} needs a link's curves: measure a table with --levels 16, and name it. "
                f"From a link's options alone, use {others}."
            )
