"""Schemes on curves: the optimizer's options, checked, and the problems that they pose."""

import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from harqsim.base.errors import InputError, flag, listed, one_of, warn
from harqsim.base.limits import MAX_MEASURED_ROUNDS
from harqsim.base.text import tidy
from harqsim.channels.laws import Fading, ergodic_capacities, get_fading
from harqsim.channels.options import ChannelOptions
from harqsim.optimizer.curves.curves import Curves, Synthetic, SyntheticCurves
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.optimizer.options import SchemeOptions, distinct
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.policy_file import load_policy
from harqsim.optimizer.schemes import SCHEMES
from harqsim.optimizer.schemes.given_policy import by_policy
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.sources import Source, is_bare_link, named, on_channel
from harqsim.tables.capacity import warn_if_beyond_capacity
from harqsim.tables.naming import distinguish
from harqsim.tables.records import points
from harqsim.tables.settings import channel_name, facts_of, fades
from harqsim.tables.table import Table, facts

BASELINE = "ir"
OVER_CAP = "no policy meets --max-loss"
_SYNTHETIC_LEVELS = 16
# Columns that came after the first release stand last, in this order.
_LAST = ("residual_loss", "predicted_residual_loss", "mean_delay", "delay_p99", "approximation", "note")
_INDEPENDENT = "transmissions taken as independent"


class Case(NamedTuple):
    """One scheme on one set of curves."""

    table: str
    name: str
    scheme: Scheme
    problem: Problem

    def solve(self, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
        """An answer beyond the cap on the residual loss has no throughput."""
        cap = self.problem.options.max_loss or 1
        answers = self.scheme.solve(self.problem, mean_snr_db, rounds)
        return [each if each.residual_loss <= cap else each._replace(throughput=math.nan) for each in answers]


class Comparison:
    """See `optimize` for the arguments. With `baseline`, ir is solved too, and may use its options.

    `changes` are link options, which put each table's link on another channel. `draw` solves a scheme that has
    no closed form.
    """

    def __init__(
        self,
        source: Source,
        options: SchemeOptions,
        changes: Mapping[str, Any] = {},
        *,
        baseline: bool = False,
        simulated: bool = False,
        draw: Callable[[Problem, SchemeRules, float, int], Performance] | None = None,
    ) -> None:
        self._draw = draw
        policy = load_policy(options.policy) if isinstance(options.policy, str | os.PathLike) else options.policy
        self.options, self.means = replace(options, policy=policy), distinct(options.mean_snr)
        self.rounds, self.sources = _rounds(options, policy), named(source)
        self.tables = {name: given for name, given in self.sources.items() if isinstance(given, Table)}
        self.bare = {name: table for name, table in self.tables.items() if is_bare_link(table)}
        if self.bare and not simulated:
            raise InputError("The optimizer needs a link's curves. Measure them first, or simulate the link.")
        for name in [name for name, table in self.tables.items() if facts(table).has_unequal_transmissions]:
            raise InputError(
                f"The schemes give every transmission one slot, and the retransmissions of {name} have another length. "
                "Drop that option, or see their BLER with harqsim bler --rounds."
            )
        with_curves = {name: given for name, given in self.sources.items() if name not in self.bare}
        moved = {name: on_channel(name, given, changes) for name, given in with_curves.items() if changes}
        has_channel = bool(changes.keys() & ChannelOptions.declared())
        self.on_channel = moved if has_channel else {}
        self.fading = self._flat_fading(has_channel=has_channel)
        if self.fading.trace is not None and not simulated:
            raise InputError(
                f"--fading {self.fading.name} is for simulate. The optimizer's rounds are independent: use file:PATH."
            )
        self.schemes = _schemes(options.scheme, policy, self.tables)
        self._check_options(policy, baseline=baseline)
        if policy:
            self.schemes[policy.scheme] = by_policy(self.schemes[policy.scheme], policy)

        self.problems = {name: self._problem(name, given, policy) for name, given in with_curves.items()}
        warn_if_beyond_capacity(*self.tables.values())
        for case in self.cases():
            case.scheme.check(case.problem, self.rounds)
        uses_combining = baseline or any("combining" in each.options for each in self.schemes.values())
        if options.combining != "paper" and uses_combining:
            self._check_measured_rounds(insist=options.combining is not None)
        if options.max_loss is not None and self.tables and not simulated:
            self._warn_of_approximate_losses()

    def refuse_unused(self, **options: object) -> None:
        """Refuse an option that none of the schemes has a use for."""
        for name, value in options.items():
            if value is not None and not any(name in scheme.options for scheme in self.schemes.values()):
                owners = " or ".join(owner for owner, scheme in SCHEMES.items() if name in scheme.options)
                raise InputError(f"{flag(name)} is for the scheme {owners}. Add that to --scheme, or drop the option.")

    def cases(self, problems: Mapping[str, Problem] | None = None) -> Iterator[Case]:
        for table, problem in (problems or self.problems).items():
            for name, scheme in self.schemes.items():
                yield Case(table, name, scheme, problem)

    def label(self, table: str) -> dict[str, str]:
        """The column that tells tables apart, if there are several."""
        return {"table": table} if len(self.sources) > 1 else {}

    def approximation(self, case: Case, performance: Performance, rounds: int) -> str:
        """What a prediction rests on."""
        parts = [performance.combining.source if performance.combining else "", performance.approximation]
        table = self.tables.get(case.table)
        if rounds > 1 and (case.table in self.on_channel or (table and table.faded and facts(table).prbs)):
            parts.append(_INDEPENDENT)
        if case.table in self.on_channel and facts_of(self.on_channel[case.table].link.settings()).is_estimated:
            parts.append("estimation errors as noise")
        return "; ".join(filter(None, parts))

    def frame(self, rows: pd.DataFrame, later: Sequence[str] = ()) -> pd.DataFrame:
        """The rows with their columns in order, and with plain `attrs` that say what made them."""
        last = [
            name
            for name in (*_LAST, *later, "loss_caveat")
            if name in rows and not (name == "note" and "gain_db" in rows)
        ]
        frame = rows[[*(name for name in rows if name not in last), *last]]
        if "loss_caveat" in frame:
            frame = frame.fillna({"loss_caveat": ""})
        tables = self.tables | {
            name: replace(self.tables[name], link=each.link.settings(), runs=(), later=())
            for name, each in self.on_channel.items()
        }
        title, names = distinguish(tables) if len(tables) == len(self.sources) else ("", {})
        frame.attrs = {
            "fading": self.fading.name,
            "capacity": self._ceiling(tables, sorted({*self.means, *rows.mean_snr_db.dropna()})),
            "link": title or ", ".join(self.sources) * (len(self.sources) == 1),
            "names": names,
            "link_fades": any(table.faded or facts(table).channel for table in tables.values()),
        }
        if isinstance(self.options.policy, Policy):
            _warn_if_far(self.options.policy, frame.mean_snr_db[frame.scheme == self.options.policy.scheme].dropna())
        if "note" in frame and (over := (frame.note == OVER_CAP).sum()):
            warn(
                f"In {over} of {len(frame)} rows {OVER_CAP}, and residual_loss is the least that can be had. "
                "Raise the cap, the mean SNR or the rounds."
            )
        return frame

    def _ceiling(self, tables: Mapping[str, Table], means: Sequence[float]) -> list[list[float]]:
        """The ergodic capacity at each mean SNR. Of a link's own fading, it is known only for Rayleigh's."""
        law = self.fading
        if any(facts(table).prbs for table in tables.values()):
            return []
        if faded := [table for table in tables.values() if table.faded or fades(facts(table).channel)]:
            is_rayleigh = all(tidy(channel_name(table.link, table.labels)).startswith("rayleigh") for table in faded)
            if not (is_rayleigh and law.is_constant and len(faded) == len(self.sources)):
                return []
            law = get_fading("rayleigh")
        return [list(pair) for pair in zip(means, ergodic_capacities(law, means), strict=True)]

    def _problem(self, name: str, given: Table | Synthetic, policy: Policy | StackPolicy | None) -> Problem:
        curves: Curves
        if isinstance(given, Synthetic):
            levels = self.options.levels or (len(policy.rhos) if isinstance(policy, Policy) else _SYNTHETIC_LEVELS)
            curves = SyntheticCurves(given.rate, given.decay, levels)
        elif any(each.needs_backtrack_curves for each in self.schemes.values()):
            curves = MeasuredCurves.of(replace(given, name=name), self.options.levels, backtracks=True)
        else:
            may_use_them = any(each.policy for each in self.schemes.values()) and bool(points(given).rho.any())
            curves = MeasuredCurves.of(replace(given, name=name), None, backtracks=may_use_them)
        if self.options.confidence and (isinstance(given, Synthetic) or given.ratios):
            raise InputError(f"--confidence resamples counts, and {name} lacks them. Drop the option.")
        law = self.fading
        if name in self.on_channel:
            law = self.on_channel[name].effective.law(self.on_channel[name].link)
        return Problem(
            curves, law, self.options, is_faded=isinstance(given, Table) and bool(given.faded), draw=self._draw
        )

    def _check_options(self, policy: Policy | StackPolicy | None, *, baseline: bool) -> None:
        options = self.options
        if policy and (policy.scheme not in self.schemes or options.epsilon is not None):
            raise InputError(f"The policy is for {policy.scheme}. Name that in --scheme, and give no --epsilon.")
        if isinstance(policy, StackPolicy) and (options.max_age or options.levels):
            raise InputError("The policy has its own --max-age and --levels. Drop them, or make another policy.")
        self.refuse_unused(
            epsilon=options.epsilon,
            xp_rates=options.xp_rates,
            max_age=options.max_age,
            combining=None if baseline else options.combining,
        )
        for name in {"levels", "snr_error"} & options.given().keys():
            if not any(name in scheme.options for scheme in self.schemes.values()):
                warn(f"{flag(name)} changes nothing here: no scheme among {', '.join(self.schemes)} has a choice.")
        for name, scheme in self.schemes.items():
            if self.bare and scheme.unaided is None:
                others = ", ".join(other for other, each in SCHEMES.items() if each.unaided)
                raise InputError(
                    f"{name} needs a link's curves: measure a table with --levels 16, and name it. "
                    f"From a link's options alone, use {others}."
                )

    def _flat_fading(self, *, has_channel: bool) -> Fading:
        if self.options.fading is not None:
            law = get_fading(self.options.fading)
            if self.on_channel and not law.is_constant:
                raise InputError(f"--fading {law.name} and the options of a channel both say how it fades. Drop one.")
            return law
        for name, table in self.tables.items():
            if fades(channel := channel_name(table.link, table.labels)) is None:
                warn(
                    f"The channel of {name}, {channel}, is taken {'to' if table.faded else 'not to'} fade. If that is "
                    "wrong, import it with --faded or --no-faded, or name the --fading to add."
                )
        faded = [name for name, table in self.tables.items() if table.faded]
        if faded and len(faded) < len(self.sources):
            raise InputError(
                f"{faded[0]} has fading within its packets, and other curves have none. Name the --fading for all."
            )
        if faded and not self.bare:
            logging.getLogger("harqsim").info("The curves are of a faded channel, so none is added: --fading none.")
        if self.bare and not (faded or has_channel):
            logging.getLogger("harqsim").info(
                "No channel is named, so it is --fading rayleigh. Or give --channel awgn."
            )
        return get_fading("none" if faded or has_channel else "rayleigh")

    def _warn_of_approximate_losses(self) -> None:
        for name, scheme in self.schemes.items():
            if scheme.needs_backtrack_curves and "combining" in scheme.options and max(self.rounds) > 2:
                warn(
                    f"--max-loss caps the predicted loss of {name}, in which a backtrack after several rounds is "
                    "approximate. We have simulated up to twice the cap: check yours with simulate."
                )

    def _check_measured_rounds(self, *, insist: bool) -> None:
        most = max(self.rounds)
        lacking = [
            name for name, problem in self.problems.items() if most > 1 and not problem.combining(most).sum.equal
        ]
        if insist and lacking and lacking[0] not in self.tables:
            raise InputError("--combining measured needs a table; synthetic curves have only the formula. Drop it.")
        if not (lacking := [name for name in lacking if name in self.tables]):
            return
        measured, table = self.problems[lacking[0]].curves.rounds, self.tables[lacking[0]]
        has = (
            f"has curves for {len(measured.curves)} rounds, not {most}" if measured else "has no curves of later rounds"
        )
        way_out = f"Add them with: {table.measure_command('--rounds', str(most))}"
        if not facts(table).is_own or most > MAX_MEASURED_ROUNDS:
            way_out = f"Only harqsim's own links can be given them, by measure --rounds, up to {MAX_MEASURED_ROUNDS}."
        which = lacking[0] + f" (and {len(lacking) - 1} more)" * (len(lacking) > 1)
        if insist:
            raise InputError(f"--combining measured cannot be met: {which} {has}. {way_out}")
        warn(
            f"{which} {has}, so soft combining is predicted by Gaussian mutual information "
            f"(Jabi et al.), which can be far off. {way_out}"
        )


def _warn_if_far(policy: Policy, means: Iterable[float]) -> None:
    if policy.range_db is None:
        if policy.scheme in ("adaptive", "aon") or policy.max_loss:
            warn(
                "The policy does not say which mean SNR it was made for. Far from that, it can lose much more than ir."
            )
        return
    low, high = policy.range_db
    if far := [mean for mean in means if not low <= mean <= high]:
        warn(
            f"The policy was made for a mean SNR of {policy.mean_snr_db:g} dB, and holds from {low:g} to {high:g} dB. "
            f"At {far[0]:.3g} dB it can lose much more than ir: check residual_loss, or use stacked."
        )


def _rounds(options: SchemeOptions, policy: Policy | StackPolicy | None) -> list[int]:
    if options.rounds is not None:
        return distinct(options.rounds)
    if policy:
        return [policy.rounds]
    return [len(list(options.xp_rates))] if options.xp_rates else [2, 4]


def _schemes(scheme: Any, policy: Policy | StackPolicy | None, tables: Mapping[str, Table]) -> dict[str, Scheme]:
    if scheme is None:
        plain = [name for name, t in tables.items() if not facts(t).earlier_snr and not points(t).rho.any()]
        scheme = policy.scheme if policy else BASELINE if plain else f"layered,{BASELINE}"
        if plain and not policy and not is_bare_link(tables[plain[0]]):
            warn(f"{plain[0]} has the plain curve alone, so layered is left out.")
    names = listed("--scheme", scheme.split(",") if isinstance(scheme, str) else scheme, 100)
    return {name: SCHEMES[name] for name in (one_of("--scheme", name, SCHEMES) for name in names)}
