"""Builds the results of a `Comparison`: DataFrames of throughputs, SNR gains and best schemes, and a policy."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, number
from harqsim.optimizer import confidence
from harqsim.optimizer.comparison import Case, Comparison
from harqsim.optimizer.layout import OVER_CAP, arranged
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.schemes import SCHEMES
from harqsim.optimizer.schemes.ir import SMALL_LOSS, knows_buffer
from harqsim.optimizer.schemes.scheme import Performance
from harqsim.optimizer.selection import BASELINE
from harqsim.optimizer.solver.problem import Problem
from harqsim.tables.table import facts

T = TypeVar("T")
Report: TypeAlias = Callable[[int, int], None]  # a progress callback, given the steps done and the total steps

# The model of soft combining takes all retransmissions as alike. But some redundancy versions cannot be decoded alone,
# and a small loss comes from the rare packets of which only those had a usable SNR.
# Only the prediction of ir allows for that.
LOW_LOSS = "can be several times too low"
_FIGURES = ("throughput", "expected_rounds", "loss", "residual_loss")
_LOWEST_DB, _HIGHEST_DB = -60.0, 100.0  # the mean SNRs within which a throughput is sought


def caveats(comparison: Comparison, case: Case, performance: Performance, rounds: int) -> dict[str, str]:
    """Return the columns that name a prediction's approximations, flag a doubtful loss, and note a missed loss cap."""
    columns = {"approximation": _approximation(comparison, case, performance, rounds)}
    if performance.combining and case.table in comparison.tables:
        is_flat_ir = case.name == BASELINE and not comparison.subjects[case.table].is_moved
        holds = performance.residual_loss >= SMALL_LOSS or (is_flat_ir and knows_buffer(case.problem, rounds))
        columns["loss_caveat"] = "" if holds else LOW_LOSS
    if case.problem.options.max_loss:
        columns["note"] = OVER_CAP if math.isnan(performance.throughput) else ""
    return columns


def _approximation(comparison: Comparison, case: Case, performance: Performance, rounds: int) -> str:
    """Name the approximations on which a prediction rests."""
    parts = [performance.combining.source if performance.combining else "", performance.approximation]
    subject = comparison.subjects[case.table]
    has_slots = subject.is_moved or (subject.table and subject.table.faded and facts(subject.table).prbs)
    if rounds > 1 and has_slots and not case.scheme.shares_slots:
        parts.append("transmissions taken as independent")
    if subject.is_moved and subject.link.chain.is_estimated:
        parts.append("estimation errors as noise")
    if subject.is_moved and subject.link.present_slot_warning:
        parts.append("precoder from the present slot")
    return "; ".join(filter(None, parts))


def throughputs(comparison: Comparison, progress: Report | None = None) -> pd.DataFrame:
    step = _counter(comparison, len(comparison.means), progress)

    def rows(problems: Mapping[str, Problem]) -> list[dict[str, Any]]:
        made = []
        for case in comparison.cases(problems):
            by_mean = [step(case.solve(mean, comparison.rounds)) for mean in comparison.means]
            for i, rounds in enumerate(comparison.rounds):
                for mean, answers in zip(comparison.means, by_mean, strict=True):
                    found = answers[i]
                    row = {"scheme": case.name, "rounds": rounds, "mean_snr_db": mean}
                    row |= {name: getattr(found, name) for name in _FIGURES} | comparison.label(case.table)
                    made.append(row | dict(found.found) | caveats(comparison, case, found, rounds))
        return made

    frame = pd.DataFrame(rows(comparison.problems))
    if comparison.options.confidence:
        low, high = confidence.intervals(
            comparison, frame.throughput.tolist(), lambda p: [row["throughput"] for row in rows(p)]
        )
        frame["throughput_low"], frame["throughput_high"] = low.clip(0), np.minimum(high, _greatest(comparison, frame))
    return arranged(comparison, frame)


def _greatest(comparison: Comparison, frame: pd.DataFrame) -> Floats:
    """Return an upper bound on each row's throughput: the link's rate R, or infinity for xp, which adds new bits."""
    rates = [case.problem.curves.rate if case.name != "xp" else math.inf for case in comparison.cases()]
    return np.repeat(rates, len(frame) // len(rates))


def gains_of(comparison: Comparison, at: float, progress: Report | None = None) -> pd.DataFrame:
    step, target = _counter(comparison, len(comparison.rounds), progress), number("--gain-at", at, 1e-6, 1e6)
    known: dict[tuple[str, str, int], float] = {}

    def rows(problems: Mapping[str, Problem]) -> list[dict[str, Any]]:
        needed: dict[tuple[str, str, int], float] = {}
        made = []
        for case, rounds in itertools.product(comparison.cases(problems), comparison.rounds):
            for each in Case(case.table, BASELINE, SCHEMES[BASELINE], case.problem), case:
                key = each.table, each.name, rounds
                if key not in needed:
                    near = known.get(key, needed.get((case.table, BASELINE, rounds), math.nan))
                    needed[key] = _mean_snr_for(_throughput(each, rounds), target, near, 0.25 if known else 6)
            own, baseline = needed[case.table, case.name, rounds], needed[case.table, BASELINE, rounds]
            note = "not reached" if math.isnan(own) else "not reached by ir" if math.isnan(baseline) else ""
            row = {"scheme": case.name, "rounds": rounds, "mean_snr_db": own, "throughput": target}
            row |= {"gain_db": baseline - own, "note": note} | comparison.label(case.table)
            rests_on = Performance(target, 1, 0, 0, case.problem.combining(rounds) if rounds > 1 else None)
            if not math.isnan(own):
                rests_on = rests_on._replace(approximation=case.solve(own, [rounds])[0].approximation)
            made.append(step(row | {"approximation": _approximation(comparison, case, rests_on, rounds)}))
        known.update({} if known else needed)
        return made

    frame = pd.DataFrame(rows(comparison.problems))
    if comparison.options.confidence:
        low, high = confidence.intervals(
            comparison, frame.gain_db.tolist(), lambda p: [row["gain_db"] for row in rows(p)]
        )
        frame["gain_low_db"], frame["gain_high_db"] = low, high
    return arranged(comparison, frame)


def envelope_of(comparison: Comparison, frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the best row for each round count and mean SNR, of the `frame` that `throughputs` gave."""
    cases = list(comparison.cases())
    shape = len(cases), len(comparison.rounds), len(comparison.means)
    values, rows, switches = frame.throughput.fillna(-frame.residual_loss).to_numpy().reshape(shape), [], []
    for i, rounds in enumerate(comparison.rounds):
        holder, last = None, math.nan
        for j in np.argsort(comparison.means):
            best, mean, switch = int(values[:, i, j].argmax()), comparison.means[j], math.nan
            if holder is not None and values[best, i, j] - values[holder, i, j] < 1e-9:
                best = holder
            elif holder is not None and values[best, i, j] > 0:
                old, new = _throughput(cases[holder], rounds), _throughput(cases[best], rounds)
                switch = _root(lambda x, old=old, new=new: new(x) - max(old(x), 1e-12), last, mean)  # type: ignore[misc]
            holder, last = best, mean
            rows.append(int(np.ravel_multi_index((best, i, j), shape)))
            switches.append(switch)
    return arranged(comparison, frame.iloc[rows].assign(switch_db=switches).reset_index(drop=True))


def policy_of(comparison: Comparison) -> AnyPolicy:
    cases = [case for case in comparison.cases() if case.scheme.policy]
    if len(cases) != 1:
        names = ", ".join(name for name, scheme in SCHEMES.items() if scheme.policy)
        raise InputError(f"A policy is of one table and one of {names}; this gives {len(cases)}. Name just one.")
    (_, name, scheme, problem), mean, rounds = cases[0], comparison.means[0], max(comparison.rounds)
    if rounds < 2:
        raise InputError("With one round nothing is fed back, so there is no policy. Give --rounds 2 or more.")
    needs_mean = scheme.policy_needs_mean(problem) or bool(problem.options.max_loss)
    if needs_mean and (len(comparison.means) > 1 or len(comparison.rounds) > 1):
        raise InputError(f"This policy of {name} depends on the mean SNR and the rounds. Give one value of each.")
    cap = problem.options.max_loss
    if cap and math.isnan((answer := cases[0].solve(mean, [rounds])[0]).throughput):
        raise InputError(
            f"No policy of {name} meets --max-loss {cap:g} at {mean:g} dB in {rounds} rounds: the least "
            f"is {answer.residual_loss:.3g}. Raise the cap, the mean SNR or the rounds."
        )
    assert scheme.policy
    policy = scheme.policy(problem, mean, rounds)
    is_new = comparison.options.policy is None
    return replace(policy, mean_snr_db=mean) if needs_mean and is_new and isinstance(policy, Policy) else policy


def _counter(comparison: Comparison, steps_of_a_case: int, progress: Report | None) -> Callable[[T], T]:
    """Return a function that passes its argument through, and reports one more finished step to `progress`."""
    total = (
        steps_of_a_case
        * len(list(comparison.cases()))
        * (1 + comparison.options.confidence * (confidence.RESAMPLINGS + 1))
    )
    done = itertools.count()

    def step(result: T) -> T:
        if progress:
            progress(next(done), total)
        return result

    step(None)
    return step


def _throughput(case: Case, rounds: int) -> Callable[[float], float]:
    """The throughput as a function of the mean SNR. It is 0 where the cap on the residual loss is not met."""
    return functools.cache(lambda mean_snr_db: float(np.nan_to_num(case.solve(mean_snr_db, [rounds])[0].throughput)))


def _mean_snr_for(throughput: Callable[[float], float], target: float, near: float, within: float) -> float:
    """Find the mean SNR in dB at which the rising function `throughput` reaches `target`, or NaN if there is none.

    Unless the guess `near` is NaN, the search first tries the SNRs that lie up to `within` dB from it.
    """
    brackets: Sequence[tuple[float, float]] = [(_LOWEST_DB, _HIGHEST_DB)]
    for low, high in brackets if math.isnan(near) else [(near - within, near + within), *brackets]:
        if throughput(low) < target <= throughput(high):
            return _root(lambda x: throughput(x) - target, low, high)
    return math.nan


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return low if function(low) >= 0 else float(brentq(function, low, high, xtol=5e-4))
