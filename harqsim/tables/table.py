"""The PER table: raw counts at each (ρ, snr), and where they came from."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from harqsim.base import notebook, plotting
from harqsim.base.errors import InputError
from harqsim.tables.data import TableData
from harqsim.tables.records import CurveKey, Detail, RoundRun, Run, points
from harqsim.tables.settings import (
    LinkFacts,
    facts_of,
    of_first_transmission,
    unlike_settings,
    with_current_stream,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_UNSHOWN = ("stream", "constellation", "packed_matrix")


@dataclass(frozen=True, repr=False)
class Table(TableData):
    """Packet error rates of one link, by backtrack rate ρ and Es/N0 in dB.

    At ρ = 0 an error is a failed plain decoding. Above, it is a packet whose plain and backtrack
    decodings both failed or, if `conditional`, a failed backtrack among the failed plain decodings.
    Get one from `measure`, `load`, `merge` or `from_frame`.
    """

    def to_frame(self, rounds: int | None = None) -> "pd.DataFrame":
        """Return a data frame with a row for each point.

        The columns are snr_db, rho, packets, errors, per, per_low, per_high, ebn0_db, ber and mean_iterations.

        A link of transport blocks that counted its failed code blocks also has cb_bler.
        `per_low` and `per_high` bound the 95 % Clopper–Pearson interval. A point with no counts has neither. The
        last two columns are of the plain curve, where they were counted. With `rounds`, the rows are instead
        those of the PER after 1, 2, … that many rounds, and a column `round` comes last.
        """
        from harqsim.tables.frame import to_frame

        return to_frame(self, rounds)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the table's curves. The options are the same as for `plot_table`."""
        return plotting.plot_table(self, ax, **options)

    def __repr__(self) -> str:
        return f"Table({', '.join(f'{name}={value!r}' for name, value in self._summary().items())})"

    def _repr_html_(self) -> str:
        return notebook.html("Table", self._summary(), self.to_frame().to_html(max_rows=12, index=False))

    def _summary(self) -> dict[str, Any]:
        about = {"name": self.name, "note": self.note, "rate": self.rate, "levels": self.levels, "rounds": self.rounds}
        counts = {"points": len(points(self).rho), "packets": sum(run.packets for run in self.runs)}
        link = {name: value for name, value in self.link.items() if name not in _UNSHOWN}
        return {name: value for name, value in (link | about | counts).items() if value != ""}


def by_curve(table: Table) -> dict[CurveKey, list[Run]]:
    """Group all of a table's runs by their curve."""
    curves = {CurveKey(rho): list(runs) for rho, runs in itertools.groupby(table.runs, lambda run: run.rho)}
    for key, runs in itertools.groupby(table.later, lambda run: CurveKey(run.rho, run.round, run.strong)):
        curves[key] = [Run(*run[2:]) for run in runs]
    return curves


def with_curves(table: Table, curves: Mapping[CurveKey, Iterable[Run]], details: Iterable[Detail]) -> Table:
    """Return a copy of the table that holds the runs of `curves`, which are grouped as `by_curve` does."""
    runs = tuple(run for key, runs in curves.items() if key.round == 1 for run in runs)
    later = tuple(RoundRun._make((*key[1:], *run)) for key, runs in curves.items() if key.round > 1 for run in runs)
    return replace(table, runs=runs, later=later, details=tuple(details))


def facts(table: Table) -> LinkFacts:
    return facts_of(table.link)


def differences(first: Table, second: Table) -> list[str]:
    """List the differences that keep the first table's counts from joining the second's."""
    own = ({"rate": table.rate, "conditional": table.conditional} for table in (first, second))
    links = [with_current_stream(first.link), with_current_stream(second.link)]
    if not has_retransmissions(first):
        links = [of_first_transmission(link) for link in links]
    return unlike_settings(*own) + unlike_settings(*links)


def has_retransmissions(table: Table) -> bool:
    return bool(table.later or facts(table).earlier_snr)


def joined_versions(*versions: str) -> str:
    return ", ".join(sorted({version for listed in versions for version in listed.split(", ")} - {""}))


def common_levels(first: int, second: int) -> int:
    """Return the levels of a table that holds both sets of backtrack rates."""
    if 0 in (first, second):
        return 0
    if max(first, second) % min(first, second):
        raise InputError(
            f"Backtrack rates in {first} levels and in {second} do not fit into one table: "
            "one number must divide the other. Keep them in separate files."
        )
    return max(first, second)
