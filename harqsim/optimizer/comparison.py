"""Checks the options of one command, and pairs each HARQ scheme with each set of BLER curves under the fading."""

import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from harqsim.base.errors import InputError, warn
from harqsim.base.limits import MAX_MEASURED_ROUNDS
from harqsim.optimizer.curves.curves import Curves, Synthetic, SyntheticCurves
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.optimizer.fading import choose_fading
from harqsim.optimizer.options import SchemeOptions, distinct
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy_file import load_policy
from harqsim.optimizer.schemes.scheme import Performance, Scheme
from harqsim.optimizer.selection import rounds_of, schemes_of
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.sources import Subject
from harqsim.tables.capacity import warn_if_beyond_capacity
from harqsim.tables.records import points
from harqsim.tables.table import Table, facts

_SYNTHETIC_LEVELS = 16


class Case(NamedTuple):
    """One scheme on one set of curves."""

    table: str
    name: str
    scheme: Scheme
    problem: Problem

    def solve(self, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
        """Predict the scheme's performance. A result that exceeds the cap on the residual loss has no throughput."""
        cap = self.problem.options.max_loss or 1
        assert self.scheme.solve
        answers = self.scheme.solve(self.problem, mean_snr_db, rounds)
        return [each if each.residual_loss <= cap else each._replace(throughput=math.nan) for each in answers]


class Comparison:
    """The schemes, round counts and fading of one command, with a `Problem` for each subject that has BLER curves.

    `baseline` says that ir is solved too, to compare with, so its options are allowed. `simulated` says that the
    schemes will be simulated, which also allows links with no curves, and fading that is read from a trace.
    """

    def __init__(
        self,
        subjects: Mapping[str, Subject],
        options: SchemeOptions,
        *,
        baseline: bool = False,
        simulated: bool = False,
    ) -> None:
        if isinstance(options.policy, str | os.PathLike):
            options = replace(options, policy=load_policy(options.policy))
        self.subjects, self.options = subjects, options
        self.means, self.rounds = distinct(options.mean_snr), rounds_of(options)
        self.tables = {name: each.table for name, each in subjects.items() if each.table}
        for subject in subjects.values():
            _check_subject(subject, simulated=simulated)
        self.fading, self.fading_reason = choose_fading(subjects.values(), options.fading)
        if not simulated and self.fading.trace is not None:
            raise InputError(
                f"--fading {self.fading.name} is for simulate. The optimizer's rounds are independent: use file:PATH."
            )
        if not simulated and options.fading is None and self.fading.is_constant:
            logging.getLogger("harqsim").info(f"Fading: {self.fading_reason}")
        self.schemes = schemes_of(options, subjects.values(), baseline=baseline)
        for name in [] if simulated else [name for name, scheme in self.schemes.items() if scheme.solve is None]:
            raise InputError(f"{name} has no prediction. Run it with simulate, which --drawn makes quick.")
        self.problems = {name: self._problem(each, each.curves) for name, each in subjects.items() if each.curves}
        warn_if_beyond_capacity(*self.tables.values())
        for case in self.cases():
            if not simulated and (obstacle := case.scheme.obstacle(case.problem, max(self.rounds))):
                raise InputError(f"{case.name} {obstacle}")
            case.scheme.check(case.problem, self.rounds)
        uses_combining = baseline or any("combining" in each.options for each in self.schemes.values())
        if options.combining != "paper" and uses_combining:
            self._check_measured_rounds(insist=options.combining is not None)
        if options.max_loss is not None and self.tables and not simulated:
            self._warn_of_approximate_losses()

    def cases(self, problems: Mapping[str, Problem] | None = None) -> Iterator[Case]:
        for table, problem in (problems or self.problems).items():
            for name, scheme in self.schemes.items():
                yield Case(table, name, scheme, problem)

    def label(self, table: str) -> dict[str, str]:
        """The column that tells tables apart, if there are several."""
        return {"table": table} if len(self.subjects) > 1 else {}

    def _problem(self, subject: Subject, given: Table | Synthetic) -> Problem:
        options, schemes = self.options, self.schemes.values()
        curves: Curves
        if isinstance(given, Synthetic):
            usual = len(options.policy.rhos) if isinstance(options.policy, Policy) else _SYNTHETIC_LEVELS
            curves = SyntheticCurves(given.rate, given.decay, options.levels or usual)
        elif any(each.needs_backtrack_curves for each in schemes):
            curves = MeasuredCurves.of(replace(given, name=subject.name), options.levels, backtracks=True)
        else:
            may_use_them = any(each.policy for each in schemes) and bool(points(given).rho.any())
            curves = MeasuredCurves.of(replace(given, name=subject.name), None, backtracks=may_use_them)
        if options.confidence and (isinstance(given, Synthetic) or given.ratios):
            raise InputError(f"--confidence resamples counts, and {subject.name} lacks them. Drop the option.")
        law = subject.effective.law(subject.link) if subject.is_moved else self.fading
        return Problem(curves, law, options, isinstance(given, Table) and bool(given.faded), subject)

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


def _check_subject(subject: Subject, *, simulated: bool) -> None:
    if subject.curves is None and not simulated:
        raise InputError("The optimizer needs a link's curves. Measure them first, or simulate the link.")
    if subject.description and facts(subject.description).has_unequal_transmissions:
        raise InputError(
            f"The schemes give every transmission one slot, and the retransmissions of {subject.name} have another "
            "length. Drop that option, or see their BLER with harqsim bler --rounds."
        )
