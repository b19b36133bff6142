"""The optimizer's public functions: throughputs, gains, the envelope, and policies."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from harqsim.errors import InputError, decibels, listed, number
from harqsim.harq import confidence
from harqsim.harq.comparison import MAX_MEAN_SNRS, Case, Comparison
from harqsim.harq.fading import ergodic_capacities, get_fading
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Problem
from harqsim.harq.schemes import SCHEMES

T = TypeVar("T")
Report: TypeAlias = Callable[[int, int], None]  # is told the steps done, and the steps in all

_LOWEST_DB, _HIGHEST_DB = -60.0, 100.0  # the mean SNRs within which a throughput is sought


def optimize(
    source: Any,
    scheme: str | Iterable[str] | None = None,
    rounds: int | Iterable[int] | None = None,
    mean_snr: float | Iterable[float] = range(31),
    *,
    levels: int | None = None,
    fading: Any = "rayleigh",
    epsilon: float | str | None = None,
    xp_rates: Iterable[float] | None = None,
    policy: Policy | None = None,
    confidence: bool = False,
    seed: int = 0,
    progress: Report | None = None,
) -> pd.DataFrame:
    """The throughput, in bits per symbol, of each scheme, round count and mean SNR (in dB).

    `source` is a `Table`, a `Synthetic`, a file's path, or a list or dict of those. The other arguments
    are the options of `harqsim optimize`: by default, layered and ir with 2 and 4 rounds. `fading` may
    also be a frozen scipy.stats distribution of the SNR. With a `policy`, its scheme follows that policy
    rather than the best one. `progress` is called with the steps done and the steps in all.

    >>> from harqsim import Synthetic
    >>> optimize(Synthetic(rate=3.75, decay=4), "layered", 4, 15).throughput.round(2).tolist()
    [2.95]
    """
    options = {"levels": levels, "fading": fading, "epsilon": epsilon, "xp_rates": xp_rates, "policy": policy}
    return throughputs(
        Comparison(source, scheme, rounds, mean_snr, confidence=confidence, seed=seed, **options), progress
    )


def gains(source: Any, at: float, scheme: Any = None, rounds: Any = None, **options: Any) -> pd.DataFrame:
    """The mean SNR at which each scheme reaches the throughput `at`, and its `gain_db` over ir there.

    Where that is not reached they are NaN, and `note` says so. The options are those of `optimize`.

    >>> from harqsim import Synthetic
    >>> gains(Synthetic(), 3, "layered", 2, levels=64).gain_db.round(1).tolist()
    [0.9]
    """
    return gains_of(Comparison(source, scheme, rounds, **options), at)


def envelope(
    source: Any, scheme: Any = None, rounds: Any = None, mean_snr: Any = range(31), **options: Any
) -> pd.DataFrame:
    """Of the rows of `optimize`, the best for each round count and mean SNR.

    Where the choice changes, `switch_db` is the mean SNR at which the new one overtakes the old.
    """
    comparison = Comparison(source, scheme, rounds, mean_snr, **options)
    return envelope_of(comparison, throughputs(comparison))


def make_policy(
    source: Any, scheme: str = "layered", rounds: int = 4, mean_snr: float | None = None, **options: Any
) -> Policy:
    """The policy of layered, aon or fixed-outage. Only aon and epsilon="best" need a `mean_snr`, in dB.

    >>> from harqsim import Synthetic
    >>> policy = make_policy(Synthetic(), levels=4)
    >>> policy([0, 7, 11]).tolist()
    [2.8125, 1.875, 0.9375]
    """
    return policy_of(Comparison(source, scheme, rounds, range(31) if mean_snr is None else mean_snr, **options))


def capacity(mean_snr: float | Iterable[float], fading: Any = "rayleigh") -> pd.DataFrame:
    """The ergodic capacity E[log2(1 + snr)], which no scheme's throughput exceeds, by mean SNR in dB."""
    law, means = (
        get_fading(fading),
        [decibels("mean_snr", x) for x in listed("mean_snr", mean_snr, MAX_MEAN_SNRS)],
    )
    return pd.DataFrame({"mean_snr_db": means, "capacity": ergodic_capacities(law, means)})


def throughputs(comparison: Comparison, progress: Report | None = None) -> pd.DataFrame:
    step = _counter(comparison, len(comparison.means), progress)

    def rows(problems: Mapping[str, Problem]) -> list[dict[str, Any]]:
        made = []
        for case in comparison.cases(problems):
            by_mean = [step(case.scheme.solve(case.problem, mean, comparison.rounds)) for mean in comparison.means]
            for i, rounds in enumerate(comparison.rounds):
                for mean, answers in zip(comparison.means, by_mean, strict=True):
                    columns = answers[i]._asdict()
                    found = columns.pop("found")
                    key = {"scheme": case.name, "rounds": rounds, "mean_snr_db": mean}
                    made.append(key | columns | comparison.label(case.table) | dict(found))
        return made

    frame = comparison.frame(rows(comparison.problems))
    if comparison.confidence:
        low, high = confidence.intervals(
            comparison, frame.throughput.tolist(), lambda p: [row["throughput"] for row in rows(p)]
        )
        frame["throughput_low"], frame["throughput_high"] = low.clip(0), high
    return frame


def gains_of(comparison: Comparison, at: float, progress: Report | None = None) -> pd.DataFrame:
    step = _counter(comparison, len(comparison.rounds), progress)
    target = number("--gain-at", at, 1e-6, 1e6)
    known: dict[tuple[str, str, int], float] = {}

    def rows(problems: Mapping[str, Problem]) -> list[dict[str, Any]]:
        needed: dict[tuple[str, str, int], float] = {}
        made = []
        for case, rounds in itertools.product(comparison.cases(problems), comparison.rounds):
            for each in case, Case(case.table, "ir", SCHEMES["ir"], case.problem):
                key = each.table, each.name, rounds
                if key not in needed:
                    needed[key] = _mean_snr_for(_throughput(each, rounds), target, known.get(key))
            own, baseline = needed[case.table, case.name, rounds], needed[case.table, "ir", rounds]
            note = "not reached" if math.isnan(own) else "not reached by ir" if math.isnan(baseline) else ""
            columns = {"scheme": case.name, "rounds": rounds, "mean_snr_db": own, "throughput": target}
            made.append(step(columns | {"gain_db": baseline - own, "note": note} | comparison.label(case.table)))
        known.update({} if known else needed)
        return made

    frame = pd.DataFrame(rows(comparison.problems))
    if comparison.confidence:
        low, high = confidence.intervals(
            comparison, frame.gain_db.tolist(), lambda p: [row["gain_db"] for row in rows(p)]
        )
        frame["gain_low_db"], frame["gain_high_db"] = low, high
    return frame


def envelope_of(comparison: Comparison, frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` is what `throughputs` gave for the comparison."""
    cases = list(comparison.cases())
    shape = len(cases), len(comparison.rounds), len(comparison.means)
    values, rows, switches = frame.throughput.to_numpy().reshape(shape), [], []
    for i, rounds in enumerate(comparison.rounds):
        holder, last = None, math.nan
        for j in np.argsort(comparison.means):
            best, mean, switch = int(values[:, i, j].argmax()), comparison.means[j], math.nan
            if holder is not None and values[best, i, j] - values[holder, i, j] < 1e-9:
                best = holder
            elif holder is not None:
                old, new = _throughput(cases[holder], rounds), _throughput(cases[best], rounds)
                switch = _root(lambda x, old=old, new=new: new(x) - old(x), last, mean)  # type: ignore[misc]
            holder, last = best, mean
            rows.append(int(np.ravel_multi_index((best, i, j), shape)))
            switches.append(switch)
    return frame.iloc[rows].assign(switch_db=switches).reset_index(drop=True)


def policy_of(comparison: Comparison) -> Policy:
    cases = [case for case in comparison.cases() if case.scheme.policy]
    if len(cases) != 1:
        names = ", ".join(name for name, scheme in SCHEMES.items() if scheme.policy)
        raise InputError(f"A policy is of one table and one of {names}; this gives {len(cases)}. Name just one.")
    _, name, scheme, problem = cases[0]
    if max(comparison.rounds) < 2:
        raise InputError("With one round nothing is fed back, so there is no policy. Give --rounds 2 or more.")
    if scheme.policy_needs_mean(problem) and (len(comparison.means) > 1 or len(comparison.rounds) > 1):
        raise InputError(f"This policy of {name} depends on the mean SNR and the rounds. Give one value of each.")
    assert scheme.policy
    return scheme.policy(problem, comparison.means[0], max(comparison.rounds))


def _counter(comparison: Comparison, steps_of_a_case: int, progress: Report | None) -> Callable[[T], T]:
    """A function that hands back each step's result, and reports the steps done."""
    total = steps_of_a_case * len(list(comparison.cases())) * (1 + comparison.confidence * (confidence.RESAMPLINGS + 1))
    done = itertools.count()

    def step(result: T) -> T:
        if progress:
            progress(next(done), total)
        return result

    step(None)
    return step


def _throughput(case: Case, rounds: int) -> Callable[[float], float]:
    return lambda mean_snr_db: case.scheme.solve(case.problem, mean_snr_db, [rounds])[0].throughput


def _mean_snr_for(throughput: Callable[[float], float], target: float, near: float | None) -> float:
    """Where a rising throughput meets `target`, or NaN. `near` is a guess, which saves most of the steps."""
    brackets: Sequence[tuple[float, float]] = [(_LOWEST_DB, _HIGHEST_DB)]
    if near is not None and not math.isnan(near):
        brackets = [(near - 0.25, near + 0.25), *brackets]
    for low, high in brackets:
        if throughput(low) < target <= throughput(high):
            return _root(lambda x: throughput(x) - target, low, high)
    return math.nan


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return low if function(low) >= 0 else float(brentq(function, low, high, xtol=1e-4))
