"""The optimizer's options, checked, and the problems that they pose."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from harqsim.errors import InputError, decibels, flag, listed, number, one_of, warn, whole
from harqsim.harq.curves import MAX_SYNTHETIC_RATE, Curves, Synthetic, SyntheticCurves
from harqsim.harq.evaluation import by_policy
from harqsim.harq.fading import ergodic_capacities, get_fading
from harqsim.harq.measured import MeasuredCurves
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Problem
from harqsim.harq.scheme import Scheme
from harqsim.harq.schemes import SCHEMES
from harqsim.tables.table import MAX_LEVELS, MAX_SEED, Table, points

MAX_ROUNDS, MAX_ROUND_COUNTS, MAX_MEAN_SNRS, MAX_SOURCES = 256, 64, 1000, 100
_SYNTHETIC_LEVELS = 16


class Case(NamedTuple):
    """One scheme on one set of curves."""

    table: str
    name: str
    scheme: Scheme
    problem: Problem


class Comparison:
    """See `optimize` for the arguments."""

    def __init__(
        self,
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
    ) -> None:
        self.means = _unique(decibels("--mean-snr", x) for x in listed("--mean-snr", mean_snr, MAX_MEAN_SNRS))
        rates = None if xp_rates is None else _checked_xp_rates(xp_rates)
        if rounds is None:
            rounds = policy.rounds if policy else len(rates) if rates else (2, 4)
        self.rounds = _unique(whole("--rounds", k, 1, MAX_ROUNDS) for k in listed("--rounds", rounds, MAX_ROUND_COUNTS))
        levels = None if levels is None else whole("--levels", levels, 1, MAX_LEVELS)
        self.confidence, self.seed = confidence, whole("--seed", seed, 0, MAX_SEED)
        self.fading, self.sources = get_fading(fading), _named(source)
        self.schemes = _schemes(scheme, policy, self.sources)
        if policy and (policy.scheme not in self.schemes or epsilon is not None):
            raise InputError(f"The policy is for {policy.scheme}. Name that in --scheme, and give no --epsilon.")
        self.refuse_unused(epsilon=epsilon, xp_rates=rates)
        if policy:
            self.schemes[policy.scheme] = by_policy(self.schemes[policy.scheme], policy)

        chosen = _checked_epsilon(epsilon)
        backtracks = any(each.policy for each in self.schemes.values())
        self.problems: dict[str, Problem] = {}
        for name, given in self.sources.items():
            curves: Curves
            if isinstance(given, Synthetic):
                default = len(policy.rhos) if policy else _SYNTHETIC_LEVELS
                curves = SyntheticCurves(given.rate, given.decay, levels or default)
            else:
                curves = MeasuredCurves.of(replace(given, name=name), levels, backtracks)
            if confidence and (isinstance(given, Synthetic) or given.ratios):
                raise InputError(f"--confidence resamples counts, and {name} lacks them. Drop the option.")
            self.problems[name] = Problem(curves, self.fading, chosen, rates)
        for case in self.cases():
            case.scheme.check(case.problem, self.rounds)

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

    def frame(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        """The rows as a frame that knows, in plain `attrs`, the law that made it."""
        frame = pd.DataFrame(rows)
        ceiling = zip(self.means, ergodic_capacities(self.fading, self.means), strict=True)
        frame.attrs = {"fading": self.fading.name, "capacity": [list(pair) for pair in sorted(ceiling)]}
        return frame


def _unique(values: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


def _named(source: Any) -> dict[str, Table | Synthetic]:
    items = list(source.values()) if isinstance(source, Mapping) else listed("The list of tables", source, MAX_SOURCES)
    named: dict[str, Table | Synthetic] = {}
    for i, item in enumerate(items):
        if isinstance(item, str | os.PathLike):
            from harqsim.formats.store import load  # h5py is not needed for synthetic curves

            item = load(item)
        if not isinstance(item, Table | Synthetic):
            raise InputError(f"The optimizer takes a Table, a Synthetic or a file's path, not {type(item).__name__}.")
        own = item.name or "table" if isinstance(item, Table) else f"synthetic R={item.rate:g} a={item.decay:g}"
        name = str(list(source)[i]) if isinstance(source, Mapping) else own
        named[f"{name} ({i + 1})" if name in named else name] = item
    return named


def _schemes(scheme: Any, policy: Policy | None, sources: Mapping[str, Table | Synthetic]) -> dict[str, Scheme]:
    if scheme is None:
        tables = {name: s for name, s in sources.items() if isinstance(s, Table) and "earlier_snr" not in s.link}
        plain = [name for name, t in tables.items() if not points(t).rho.any()]
        scheme = policy.scheme if policy else "ir" if plain else "layered,ir"
        if plain and not policy:
            warn(f"{plain[0]} has the plain curve alone, so layered is left out.")
    names = listed("--scheme", scheme.split(",") if isinstance(scheme, str) else scheme, 100)
    return {name: SCHEMES[name] for name in (one_of("--scheme", name, SCHEMES) for name in names)}


def _checked_epsilon(epsilon: Any) -> float | str:
    if epsilon is None:
        return 0.1
    if isinstance(epsilon, str) and epsilon.lower() == "best":
        return "best"
    if isinstance(epsilon, str) or not 0 < epsilon < 1:
        raise InputError(f"--epsilon is {epsilon}; it must lie strictly between 0 and 1, or be best.")
    return float(epsilon)


def _checked_xp_rates(given: Iterable[float]) -> tuple[float, ...]:
    rates = [number("--xp-rates", r, 1e-3, MAX_SYNTHETIC_RATE) for r in listed("--xp-rates", given, MAX_ROUNDS)]
    for before, after in itertools.pairwise(rates):
        if after < before:
            raise InputError(
                f"--xp-rates falls from {before:g} to {after:g}. A round only adds bits: keep them rising."
            )
    return tuple(rates)
