"""Turns the options of `simulate` into the scenario of each scheme, link and round count, at any mean SNR.

A *table* holds a link's measured BLER curves. *Drawn errors* are drawn at random from those, in place of decoding.
"""

import functools
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from harqsim.base.errors import InputError, flag, warn
from harqsim.channels.options import ChannelOptions
from harqsim.harq import search, unused
from harqsim.harq.adaptation.family import Family, subjects_to_adapt, without_undecodable
from harqsim.harq.best_settings import read_best_settings, with_best_settings
from harqsim.harq.clock import Clock, clock_of
from harqsim.harq.engine.feedback import Impairments
from harqsim.harq.engine.stack import TransportFormat
from harqsim.harq.formats import check_scheme, prbs_to_share, transport_format
from harqsim.harq.options import REPORT_OPTIONS, AdaptationOptions, RunOptions
from harqsim.harq.rows import UNPREDICTED, Planned
from harqsim.harq.scenario import Scenario, Variant
from harqsim.link.config import LinkConfig
from harqsim.optimizer.comparison import Case, Comparison
from harqsim.optimizer.frames import LOW_LOSS, caveats
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.schemes.scheme import Performance, Scheme
from harqsim.optimizer.selection import BASELINE, refuse_unused
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.sources import Source, Subject, subjects_of
from harqsim.tables.naming import resolved
from harqsim.tables.table import facts

Curve: TypeAlias = Callable[[float], Planned]  # plans the row at a mean SNR in dB

_LOSSES_TO_SEE = 3  # a row must be long enough that --max-loss allows this many lost packets
_MUCH_LONGER = 1.5
_TARGET_OF_SEARCHED_POLICIES = 0.8  # a search makes its policies for this target BLER, and uses them for all


class Study(NamedTuple):
    """What one call of `simulate` was asked for."""

    comparison: Comparison
    run: RunOptions
    adaptation: AdaptationOptions
    doppler: float | None  # the Doppler shift of the flat fading, in Hz


def study_of(
    source: "Source | None", options: SchemeOptions, link: LinkConfig, run: RunOptions, adaptation: AdaptationOptions
) -> Study:
    if options.confidence:
        raise InputError("confidence is for optimize; a simulated throughput always has its own interval. Drop it.")
    changes = link.given()
    chain = getattr(source, "chain", None)  # only a link object has a chain
    has_taps = link[ChannelOptions].has_taps or (chain is not None and chain.is_time_correlated)
    doppler = None if has_taps else changes.pop("doppler", None)
    if source is None:
        subjects = subjects_of(_link_of(changes))
    else:
        subjects = (subjects_to_adapt if adaptation.link_adaptation else subjects_of)(source, changes)
    if any(each.curves is None for each in subjects.values()) and (run.drawn or adaptation.link_adaptation):
        user = flag("drawn" if run.drawn else "link_adaptation")
        raise InputError(f"{user} needs curves over AWGN. Name tables that harqsim measure has made.")
    if adaptation.link_adaptation:
        subjects = without_undecodable(subjects)
    elif timing := [name for name in REPORT_OPTIONS if name in adaptation.given()]:
        if not any(each.has_link and each.link.chain.propagation.follows_reports for each in subjects.values()):
            raise InputError(
                f"{flag(timing[0])} is for --link-adaptation, or --precoder pmi or svd. Add one, or drop it."
            )
        if not any(each.has_link and each.link.chain.is_time_correlated for each in subjects.values()):
            warn(f"{flag(timing[0])} changes nothing here: the channel that the precoder follows never changes.")
    has_own_timing = adaptation.link_adaptation or run.no_feedback or run.repetitions > 1
    if has_own_timing and options.scheme is None and options.policy is None:
        options = replace(options, scheme=BASELINE)
    if run.no_feedback:
        if max(options.rounds or [1]) > 1:  # type: ignore[arg-type]
            warn("With --no-feedback nothing is retransmitted, so --rounds is 1. Give --repetitions for more slots.")
        options = replace(options, rounds=1)
    study = Study(Comparison(subjects, options, simulated=True), run, adaptation, doppler)
    if source is not None:
        refuse_unused(study.comparison.schemes, "rv_sequence", changes.get("rv_sequence"))
    _say_what_is_simulated(study)
    unused.warn_of_unused(study.comparison, run, adaptation)
    return study


def curves_of(study: Study) -> list[Curve]:
    curves = list(_adapted(study) if study.adaptation.link_adaptation else _fixed(study))
    if study.run.best_settings is None:
        return curves
    stored = read_best_settings(study.run.best_settings)
    if "best" not in (study.adaptation.target_bler, study.comparison.options.shares):
        warn("--best-settings changes nothing here: neither --target-bler nor --shares is best.")
    return [functools.partial(_with_stored_settings, curve, stored) for curve in curves]


def _with_stored_settings(curve: Curve, stored: Mapping[tuple[str, float], Variant], mean: float) -> Planned:
    planned = curve(mean)
    variants, own = planned.scenario.variants, stored.get((planned.scheme.lower(), mean))
    if len(variants) == 1:
        return planned
    if own is None:
        warn(f"--best-settings has no line for {planned.scheme} at {mean:g} dB, so its settings are searched.")
        return planned
    logging.getLogger("harqsim").info(
        "Settings: those of --best-settings, which hold for the link that they were found on."
    )
    return planned._replace(scenario=replace(planned.scenario, variants=with_best_settings(variants, own)))


def _fixed(study: Study) -> Iterator[Curve]:
    comparison = study.comparison
    for subject in comparison.subjects.values():
        clock = _clock(study, subject)
        for name, scheme in comparison.schemes.items():
            check_scheme(name, scheme, subject, study.run)
            for rounds in comparison.rounds:
                if _can_predict(study, subject, scheme, rounds):
                    case = Case(subject.name, name, scheme, _problem(study, clock, subject.name, scheme))
                    yield _predicted(study, clock, case, rounds)
                else:
                    yield _unpredicted(study, clock, subject, name, rounds)


def _problem(study: Study, clock: Clock, table: str, scheme: Scheme) -> Problem:
    """Return the optimizer's problem for a table, with the round trip and fading correlation if slots are shared."""
    problem = study.comparison.problems[table]
    if not scheme.shares_slots:
        return problem
    return replace(problem, round_trip_slots=clock.round_trip, correlation=clock.fading.correlation)


def _can_predict(study: Study, subject: Subject, scheme: Scheme, rounds: int) -> bool:
    """Whether the optimizer can predict this scheme's performance from the BLER curves of `subject`.

    Curves measured on a fading channel give BLER against the mean SNR. A policy needs BLER against each transmission's
    own SNR.
    """
    if subject.curves is None or scheme.solve is None:
        return False
    if scheme.obstacle(study.comparison.problems[subject.name], rounds):
        return False
    if scheme.shares_slots and study.run.repetitions > 1:
        return False
    is_faded_link = subject.has_link and subject.table is not None and bool(subject.table.faded)
    return not (is_faded_link and scheme.policy and scheme.without_curves and not study.run.drawn)


def _unpredicted(study: Study, clock: Clock, subject: Subject, name: str, rounds: int) -> Curve:
    comparison, scheme = study.comparison, study.comparison.schemes[name]
    assert scheme.without_curves
    rules = scheme.without_curves(subject.link, comparison.options, rounds)
    formats = (transport_format(comparison, subject, scheme, rules, study.run),)
    _check_length(study, clock, rounds, insist=True)
    labels = comparison.label(subject.name) | _drawn_caveats(study, formats[0], rounds)
    return lambda mean: Planned(name, _scenario(study, clock, formats, rounds, mean), labels=labels)


def _predicted(study: Study, clock: Clock, case: Case, rounds: int) -> Curve:
    comparison, scheme, problem = study.comparison, case.scheme, case.problem
    subject = comparison.subjects[case.table]
    _check_length(study, clock, rounds, insist=False)

    @functools.cache
    def policy(mean: float | None) -> Any:
        return scheme.policy(problem, comparison.means[0] if mean is None else mean, rounds) if scheme.policy else None

    def at(mean: float) -> Planned:
        (found,) = case.solve(mean, [rounds])
        own_policy = policy(mean if scheme.policy_needs_mean(problem) else None) if rounds > 1 else None
        rules = scheme.rules(problem, _with_repetitions(found, case, clock, rounds), own_policy)
        formats = (transport_format(comparison, subject, scheme, rules, study.run),)
        scenario = _scenario(study, clock, formats, rounds, mean, found.expected_rounds)
        labels = comparison.label(case.table) | dict(found.found) | caveats(comparison, case, found, rounds)
        prediction = found
        if _prediction_leaves_out(scenario, subject, found):
            labels["approximation"], prediction = "", UNPREDICTED
            labels.pop("loss_caveat", None)
        if not scenario.is_real and subject.table:
            labels |= _drawn_caveats(study, formats[0], rounds) if prediction is UNPREDICTED else {}
        return Planned(case.name, scenario, prediction, labels, is_left_out=math.isnan(found.throughput))

    return at


def _with_repetitions(found: Performance, case: Case, clock: Clock, rounds: int) -> Performance:
    """Make drawn errors combine every repeated slot of a packet, and not only its rounds."""
    if clock.repetitions == 1:
        return found
    return found._replace(combining=case.problem.combining(rounds * clock.repetitions))


def _prediction_leaves_out(scenario: Scenario, subject: Subject, found: Performance) -> bool:
    """Whether the scenario simulates an effect that the optimizer's prediction, `found`, does not model."""
    clock, rules = scenario.clock, scenario.formats[0].rules
    combines_measured_rounds = found.combining is not None and found.combining.sum.equal
    is_faded = subject.table is not None and bool(subject.table.faded)
    link = scenario.formats[0].link
    return bool(
        scenario.errors.nack_to_ack
        or (link and link.chain.propagation.follows_reports and link.chain.is_time_correlated)
        or scenario.errors.ack_to_nack
        or (clock.fading.has_memory and not rules.shares_slots)
        or (rules.shares_slots and (scenario.errors.snr_error or unused.changes_versions(subject)))
        or clock.repetitions > 1
        or (clock.processes is not None and (clock.processes < clock.round_trip or scenario.prbs > 1))
        or (combines_measured_rounds and unused.changes_versions(subject))
        or (scenario.is_real and rules.carries_bits and unused.changes_known_bits(subject))
        or (scenario.is_real and rules.same_symbols and scenario.rounds > 1 and is_faded)
    )


def _adapted(study: Study) -> Iterator[Curve]:
    comparison = study.comparison
    family = Family.of(comparison)
    clock = _clock(study, comparison.subjects[family.tables[0]])
    for name, scheme in comparison.schemes.items():
        if scheme.without_curves is None:
            raise InputError(f"{name} has one MCS for all its packets. With --link-adaptation, use ir or stacked.")
        for subject in comparison.subjects.values():
            check_scheme(name, scheme, subject, study.run)
        for rounds in comparison.rounds:
            yield _adapting(study, clock, family, name, rounds)


def _adapting(study: Study, clock: Clock, family: Family, name: str, rounds: int) -> Curve:
    comparison, scheme, formats = study.comparison, study.comparison.schemes[name], []
    for table in family.tables:
        subject, problem = comparison.subjects[table], comparison.problems[table]
        assert scheme.without_curves
        if scheme.shares_slots:
            rules = scheme.without_curves(subject.link, comparison.options, rounds)
        else:
            policy = scheme.policy(problem, math.nan, rounds) if scheme.policy and rounds > 1 else None
            combining = problem.combining(rounds * clock.repetitions)
            rules = scheme.rules(problem, UNPREDICTED._replace(combining=combining), policy)
        formats.append(transport_format(comparison, subject, scheme, rules, study.run, adapts=True))
    if len(set(family.layers)) > 1:
        formats = _per_greatest_rank(name, formats)
    plan, wanted = family.adaptation(study.adaptation), study.adaptation.target_bler
    targets: Sequence[float] = search.TARGETS if isinstance(wanted, str) else [wanted]
    if not (plan.holds_target and clock.has_feedback):
        if "target_bler" in study.adaptation.given():
            warn("--target-bler changes nothing here: there is no outer loop to hold it.")
        targets = [math.nan]
    _check_length(study, clock, rounds, insist=True)
    labels = _drawn_caveats(study, formats[0], rounds)

    def at(mean: float) -> Planned:
        own = _with_adapted_policies(study, clock, family, scheme, rounds, mean, targets) or tuple(formats)
        scenario = replace(_scenario(study, clock, own, rounds, mean, targets=targets), adaptation=plan)
        return Planned(name, scenario, labels=labels, checks_target=len(targets) == 1)

    return at


def _per_greatest_rank(name: str, formats: Sequence[TransportFormat]) -> list[TransportFormat]:
    """Return the formats with their rates in bits per symbol of the first format, which has the most MIMO layers."""
    if any(each.rules.shares_slots or each.rules.carries_bits or each.rules.scheduler for each in formats):
        raise InputError(
            f"{name} shares slots or carries bits between packets, which then need one rank. "
            "With --mimo-layers auto, use ir or chase; or give a number of layers."
        )
    symbols = formats[0].real_link.symbols
    return [each._replace(rules=each.rules._replace(rate=each.real_link.message_bits / symbols)) for each in formats]


def _with_adapted_policies(
    study: Study, clock: Clock, family: Family, scheme: Scheme, rounds: int, mean: float, targets: Sequence[float]
) -> tuple[TransportFormat, ...]:
    """Return a transport format for each MCS, with policies that are optimized together for the mean SNR `mean`.

    Returns an empty tuple if the scheme has no such policies, if there is one round, or if nothing can be predicted.
    """
    comparison, options = study.comparison, study.adaptation
    subjects = [comparison.subjects[table] for table in family.tables]
    if not (scheme.adapted_policies and rounds > 1 and _can_predict(study, subjects[0], scheme, rounds)):
        return ()
    problems = [_problem(study, clock, table, scheme) for table in family.tables]
    target = targets[0] if len(targets) == 1 else _TARGET_OF_SEARCHED_POLICIES
    report_age = max(options.cqi_delay + options.cqi_period // 2, 1)
    policies = scheme.adapted_policies(problems, family.required_snr_db, mean, rounds, target, report_age)
    rules = [scheme.rules(problem, UNPREDICTED, policy) for problem, policy in zip(problems, policies, strict=True)]
    return tuple(
        transport_format(comparison, subject, scheme, own, study.run, adapts=True)
        for subject, own in zip(subjects, rules, strict=True)
    )


def _drawn_caveats(study: Study, transport: TransportFormat, rounds: int) -> dict[str, str]:
    """Return the `loss_caveat` column of a row without a prediction: a doubt about small losses from drawn errors.

    There is no such column for real bits, or if a packet is sent only once.
    """
    if (transport.link and not study.run.drawn) or rounds * study.run.repetitions == 1:
        return {}
    return {"loss_caveat": "" if transport.buffer_model and not transport.reads_sinrs else LOW_LOSS}


def _clock(study: Study, subject: Subject) -> Clock:
    comparison = study.comparison
    interact = study.adaptation.link_adaptation or any(each.shares_slots for each in comparison.schemes.values())
    link = subject.link if subject.has_link else None
    return clock_of(study.run, comparison.fading, study.doppler, link, max(comparison.rounds), interact=bool(interact))


def _scenario(
    study: Study,
    clock: Clock,
    formats: tuple[TransportFormat, ...],
    rounds: int,
    mean: float,
    expected_rounds: float = math.nan,
    targets: Sequence[float] = (math.nan,),
) -> Scenario:
    options, run, (rules, link, *_) = study.comparison.options, study.run, formats[0]
    if link:
        for message in *link.warnings(mean, is_failing=False), *(link.drawn_warnings(mean) if run.drawn else ()):
            if message != link.present_slot_warning:  # here, the precoder follows late reports
                warn(message)
    shares = search.share_candidates(rounds) if isinstance(rules.shares, str) else [rules.shares]
    return Scenario(
        formats,
        rounds,
        mean,
        clock,
        clock.extent(run, rounds, expected_rounds),
        (options.seed, mean, rounds),
        is_real=link is not None and not run.drawn,
        prbs=prbs_to_share(formats[0]),
        errors=Impairments(options.snr_error or 0, run.nack_to_ack, run.ack_to_nack),
        variants=search.all_variants(targets, shares),
        report_timing=(study.adaptation.cqi_period, study.adaptation.cqi_delay),
    )


def _check_length(study: Study, clock: Clock, rounds: int, *, insist: bool) -> None:
    cap, (unit, count) = study.comparison.options.max_loss, clock.length(study.run)
    if cap and count < (needed := math.ceil(round(_LOSSES_TO_SEE / cap, 3))):
        message = f"{count:,} {unit} are too few to check --max-loss {cap:g}. Give --{unit} {needed} or more."
        if insist:
            raise InputError(message)
        warn(message)
    runs, window = clock.extent(study.run, rounds, math.nan)
    if (
        (study.run.slots or study.run.cycles)
        and window == rounds
        and runs * window * clock.period > _MUCH_LONGER * count
    ):
        warn(
            f"--{unit} {count} is too short for an interval, which needs {runs} independent runs of {rounds} round "
            f"trip(s). So about {runs * window * clock.period:,} slots are simulated."
        )


def _say_what_is_simulated(study: Study) -> None:
    comparison, log = study.comparison, logging.getLogger("harqsim")
    subjects = list(comparison.subjects.values())
    for subject in subjects[:1] if study.adaptation.link_adaptation else subjects:
        table = subject.description
        described = resolved(table) if table and facts(table).is_own else f"{subject.name}, by its curves alone"
        others = f"; and {len(subjects) - 1} more MCS(s) to adapt among" if study.adaptation.link_adaptation else ""
        log.info(f"Link: {described}{others}")
    log.info(f"Fading: {comparison.fading_reason}")


def _link_of(options: Mapping[str, Any]) -> Any:
    if not options:
        raise InputError(
            "There is nothing to simulate. Name a table, or give a link's options, as in: "
            "harqsim simulate --prbs 25 --mcs 16 --channel TDLC300-100 --rx-antennas 2 --mean-snr 6,8"
        )
    from harqsim.link.link import CodedLink  # loads numba

    return CodedLink(**options)
