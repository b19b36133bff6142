"""What to simulate for each scheme, table and round count, at any mean SNR."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from harqsim.base.errors import InputError, flag, warn
from harqsim.channels.options import ChannelOptions
from harqsim.harq.adaptation.family import Family
from harqsim.harq.engine.feedback import Impairments
from harqsim.harq.engine.stack import TransportFormat
from harqsim.harq.options import AdaptationOptions, RunOptions
from harqsim.harq.rows import UNPREDICTED, Planned
from harqsim.harq.scenario import Scenario
from harqsim.harq.timing import Timing
from harqsim.link.config import LinkConfig
from harqsim.optimizer.comparison import Case, Comparison
from harqsim.optimizer.frames import LOW_LOSS, caveats
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.schemes.scheme import Scheme, SchemeRules
from harqsim.optimizer.selection import BASELINE, refuse_unused
from harqsim.optimizer.sources import Source, refuse_faded, subjects_of
from harqsim.tables.table import facts

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

Curve: TypeAlias = Callable[[float], Planned]  # by the mean SNR in dB

_LOSSES_TO_SEE = 3  # for a cap to be checked, there must be room for so many lost packets under it


class Planner:
    def __init__(
        self,
        source: "Source | None",
        options: SchemeOptions,
        link: LinkConfig,
        run: RunOptions,
        adaptation: AdaptationOptions,
    ) -> None:
        if options.confidence:
            raise InputError("confidence is for optimize; a simulated throughput always has its own interval. Drop it.")
        self._run, self._adaptation, changes = run, adaptation, link.given()
        self._doppler = None if link[ChannelOptions].has_taps else changes.pop("doppler", None)
        if adaptation.link_adaptation and options.scheme is None and options.policy is None:
            options = replace(options, scheme=BASELINE)
        subjects = subjects_of(_link_of(changes)) if source is None else subjects_of(source, changes)
        self.comparison = Comparison(subjects, options, simulated=True)
        if source is not None:
            refuse_unused(self.comparison.schemes, "rv_sequence", changes.get("rv_sequence"))
        self._errors = Impairments(options.snr_error or 0, run.nack_to_ack, run.ack_to_nack)
        if any(each.curves is None for each in subjects.values()) and (run.drawn or adaptation.link_adaptation):
            user = flag("drawn" if run.drawn else "link_adaptation")
            raise InputError(f"{user} needs curves over AWGN. Name tables that harqsim measure has made.")
        self.curves = list(self._adapted() if adaptation.link_adaptation else self._fixed())

    def _fixed(self) -> Iterator[Curve]:
        comparison = self.comparison
        for table in comparison.subjects:
            for name, scheme in comparison.schemes.items():
                for rounds in comparison.rounds:
                    if table not in comparison.problems or self._has_no_use_for_curves(table, scheme):
                        yield self._without_curves(table, name, scheme, rounds)
                    else:
                        yield self._predicted(Case(table, name, scheme, comparison.problems[table]), rounds)

    def _has_no_use_for_curves(self, table: str, scheme: Scheme) -> bool:
        """Those of a faded link do not show the SNR of a transmission, from which the receiver would choose."""
        given = self.comparison.tables.get(table)
        is_faded_link = given is not None and bool(given.faded) and facts(given).is_own
        return is_faded_link and bool(scheme.policy and scheme.without_curves) and not self._run.drawn

    def _without_curves(self, table: str, name: str, scheme: Scheme, rounds: int) -> Curve:
        assert scheme.without_curves
        link = self._link(table)
        move = scheme.without_curves(self.comparison.subjects[table].link, self.comparison.options, rounds)
        formats, timing = (self._format(table, link, move),), self._timing(link)
        self._check_length(timing, insist=True)
        labels = self.comparison.label(table)
        return lambda mean: Planned(name, self._scenario(formats, timing, rounds, mean), labels=labels)

    def _predicted(self, case: Case, rounds: int) -> Curve:
        comparison, scheme, problem = self.comparison, case.scheme, case.problem
        link = self._link(case.table)
        timing = self._timing(link)
        self._check_length(timing, insist=False)
        is_as_measured = link is None or self._sends_as_measured(case, link)

        @functools.cache
        def policy(mean: float | None) -> Any:
            return (
                scheme.policy(problem, comparison.means[0] if mean is None else mean, rounds) if scheme.policy else None
            )

        def at(mean: float) -> Planned:
            (found,) = case.solve(mean, [rounds])
            own_policy = policy(mean if scheme.policy_needs_mean(problem) else None) if rounds > 1 else None
            move = scheme.move(problem, found, own_policy)
            formats = (self._format(case.table, link, move),)
            scenario = self._scenario(formats, timing, rounds, mean, found.expected_rounds)
            labels = comparison.label(case.table) | dict(found.found) | caveats(comparison, case, found, rounds)
            leaves_out = (
                self._errors.nack_to_ack
                or self._errors.ack_to_nack
                or timing.fading.has_memory
                or (not is_as_measured and found.combining is not None and found.combining.sum.equal)
                or (scenario.is_real and move.same_symbols and rounds > 1 and problem.is_faded)
            )
            if leaves_out:
                labels["approximation"] = ""
                if scenario.is_real:
                    labels.pop("loss_caveat", None)
            prediction = UNPREDICTED if leaves_out else found
            return Planned(case.name, scenario, prediction, labels, is_left_out=math.isnan(found.throughput))

        return at

    def _adapted(self) -> Iterator[Curve]:
        comparison = self.comparison
        family = Family.of(comparison)
        for name, scheme in comparison.schemes.items():
            if scheme.without_curves is None:
                raise InputError(f"{name} has one MCS for all its packets. With --link-adaptation, use ir or stacked.")
            for rounds in comparison.rounds:
                yield self._adapting(family, name, scheme, rounds)

    def _adapting(self, family: Family, name: str, scheme: Scheme, rounds: int) -> Curve:
        formats = []
        for table in family.tables:
            problem = self.comparison.problems[table]
            policy = scheme.policy(problem, math.nan, rounds) if scheme.policy and rounds > 1 else None
            move = scheme.move(problem, UNPREDICTED._replace(combining=problem.combining(rounds)), policy)
            formats.append(self._format(table, self._link(table), move))
        timing, plan = self._timing(formats[0].link), family.adaptation(self._adaptation)
        self._check_length(timing, insist=True)
        labels = {"loss_caveat": LOW_LOSS} if self._run.drawn and rounds > 1 else {}
        return lambda mean: Planned(
            name, replace(self._scenario(tuple(formats), timing, rounds, mean), adaptation=plan), labels=labels
        )

    def _link(self, table: str) -> "CodedLink | None":
        subject = self.comparison.subjects[table]
        return subject.link if subject.has_link else None

    def _sends_as_measured(self, case: Case, link: "CodedLink") -> bool:
        subject = self.comparison.subjects[case.table]
        if "rv_sequence" not in subject.changes:
            return True
        old, new = subject.measured_link.chain.code, link.chain.code
        same = [np.array_equal(old.selection(old.blocks[0], n), new.selection(new.blocks[0], n)) for n in range(16)]
        if not same[0]:
            warn(
                f"--rv-sequence starts elsewhere in the buffer than {case.table}, so the prediction is of another link."
            )
        return all(same)

    def _format(self, table: str, link: "CodedLink | None", move: SchemeRules) -> TransportFormat:
        if link is None:
            return TransportFormat(move)
        from harqsim.link.effective import EffectiveSnr

        subject, effective = self.comparison.subjects[table], None
        if subject.table and self._run.drawn and link.chain.is_time_correlated:
            refuse_faded(table, subject.table, "--drawn")
        if subject.is_moved:
            effective = subject.effective
        elif isinstance(move.policy, StackPolicy) and (subject.table is None or subject.table.faded):
            effective = EffectiveSnr.of(link) if link.chain.channel.settings() else None
        elif move.policy is None and link.chain.is_time_correlated:
            effective = EffectiveSnr.of(link)  # for a trace
        return TransportFormat(move, link, effective, link.mcs.number if link.mcs else None)

    def _timing(self, link: "CodedLink | None") -> Timing:
        adapts = bool(self._adaptation.link_adaptation)
        return Timing.of(self._run, self.comparison.fading, self._doppler, link, max(self.comparison.rounds), adapts)

    def _scenario(
        self,
        formats: tuple[TransportFormat, ...],
        timing: Timing,
        rounds: int,
        mean: float,
        expected_rounds: float = math.nan,
    ) -> Scenario:
        if link := formats[0].link:
            for message in link.warnings(mean, is_failing=False):
                warn(message)
        return Scenario(
            formats,
            rounds,
            mean,
            timing.fading,
            timing.extent(rounds, expected_rounds),
            (self.comparison.options.seed, mean, rounds),
            is_real=link is not None and not self._run.drawn,
            processes=timing.processes,
            errors=self._errors,
        )

    def _check_length(self, timing: Timing, *, insist: bool) -> None:
        cap, count = self.comparison.options.max_loss, timing.slots or timing.cycles or 0
        if cap and count < (needed := math.ceil(round(_LOSSES_TO_SEE / cap, 3))):
            unit = "slots" if timing.slots else "cycles"
            message = f"{count:,} {unit} are too few to check --max-loss {cap:g}. Give --{unit} {needed} or more."
            if insist:
                raise InputError(message)
            warn(message)


def _link_of(options: Mapping[str, Any]) -> "CodedLink":
    if not options:
        raise InputError(
            "There is nothing to simulate. Name a table, or give a link's options, as in: "
            "harqsim simulate --prbs 25 --mcs 16 --channel TDLC300-100 --rx-antennas 2 --mean-snr 6,8"
        )
    from harqsim.link.link import CodedLink

    return CodedLink(**options)
