"""What a results file holds, and how the contents of two files are joined.

A *row* is the result for one scheme and round count at one mean SNR, and a *curve* is such rows at all mean SNRs. A row
is summed from numbered *batches* of independent runs. A *point* is a row whose mean SNR `--at-percent` chose. A
*variant* is one choice of target BLER and PRB shares, among which a *search* picks the best.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from harqsim.base.errors import InputError
from harqsim.base.version import __version__
from harqsim.harq.results.batches import Batch, runs_of, summed
from harqsim.harq.rows import Outline, Planned
from harqsim.harq.tally import Tally

Settings: TypeAlias = dict[str, str]

_MOST_DIFFERENCES = 6  # the differing settings that one message lists


class Place(NamedTuple):
    """The key that tells a row from the other rows of its file."""

    curve: str
    mean_snr_db: float
    is_point: bool = False  # --at-percent chose its mean SNR

    def __str__(self) -> str:
        return f"the row of {self.curve} at {self.mean_snr_db:g} dB"


class StoredRow(NamedTuple):
    outline: Outline
    window: int
    batch_runs: int
    lap_runs: int
    scenario: str = ""  # the key of its batches; empty until its search has ended

    def joined(self, other: "StoredRow") -> "StoredRow":
        """Merge two records of one row. Prefer the one whose search has ended, and keep the greater number of runs."""
        best = max(self, other, key=lambda row: (bool(row.scenario), row.outline.runs))
        return best._replace(outline=best.outline._replace(runs=max(self.outline.runs, other.outline.runs)))


class StoredCurve(NamedTuple):
    key: dict[str, Any]  # the curve's scheme and rounds, and its table if there are several
    settings: Settings  # the settings that concern this curve's scheme alone
    points: list[float]  # the mean SNRs on which --at-percent's answer rests, once it has one


@dataclass
class Contents:
    settings: Settings  # all that decides the numbers of every row
    percent: float | None = None  # the value of --at-percent
    attrs: dict[str, Any] = field(default_factory=dict)  # the frame's attrs
    curves: dict[str, StoredCurve] = field(default_factory=dict)
    rows: dict[Place, StoredRow] = field(default_factory=dict)
    batches: dict[str, dict[int, Batch]] = field(default_factory=dict)  # by the scenario's key and their number
    # The versions of harqsim that have added to the file.
    versions: set[str] = field(default_factory=lambda: {__version__})

    def add_batch(self, scenario: str, number: int, batch: Batch) -> None:
        """Store a batch under its scenario's key and `number`. It replaces a stored batch only if it has more runs."""
        own = self.batches.setdefault(scenario, {})
        if number not in own or runs_of(batch) > runs_of(own[number]):
            own[number] = batch

    def add_attrs(self, attrs: Mapping[Any, Any]) -> None:
        capacities = dict([*self.attrs.get("capacity", []), *attrs["capacity"]])
        self.attrs = {**attrs, "capacity": [list(pair) for pair in sorted(capacities.items())]}

    def counted(self, place: Place) -> tuple[Outline, Tally]:
        row = self.rows[place]
        (tally,) = summed(self.batches.get(row.scenario, {}).values()) or [Tally()]
        return row.outline, tally

    def absorb(self, other: "Contents", names: tuple[object, object]) -> None:
        """Add the contents of another file. `names` are the names of this file and the other, for error messages."""
        if unlike := self._conflicts(other):
            raise InputError(
                f"{names[1]} holds results of another scenario than {names[0]}: {listing(unlike)}. "
                "Merge only files that one command made, with any --shard, schemes, rounds and mean SNRs."
            )
        for name, curve in other.curves.items():
            if name not in self.curves or self._runs_behind(name) < other._runs_behind(name):
                self.curves[name] = curve
        for place, row in other.rows.items():
            self.rows[place] = self.rows.get(place, row).joined(row)
        for scenario, batches in other.batches.items():
            for number, batch in batches.items():
                self.add_batch(scenario, number, batch)
        self.add_attrs(other.attrs)
        self.versions |= other.versions

    def _runs_behind(self, curve: str) -> int:
        """Return the fewest runs of any row on which this curve's --at-percent answer rests, or 0 without an answer."""
        return min((self.rows[Place(curve, mean, True)].outline.runs for mean in self.curves[curve].points), default=0)

    def _conflicts(self, other: "Contents") -> list[str]:
        found = differences(other.settings, self.settings)
        for name in sorted(self.curves.keys() & other.curves.keys()):
            found += differences(other.curves[name].settings, self.curves[name].settings)
        for place in [] if found else sorted(self.rows.keys() & other.rows.keys()):
            own, theirs = self.rows[place], other.rows[place]
            if (own.window, own.batch_runs) != (theirs.window, theirs.batch_runs) or (
                own.window and own.lap_runs != theirs.lap_runs
            ):
                return [f"{place} was begun with other --slots or --cycles, so its runs overlap and cannot be added"]
            if own.scenario and theirs.scenario and own.scenario != theirs.scenario:
                return [f"the search of {place} came to other settings"]
        return found


def curve_key(planned: Planned) -> dict[str, Any]:
    table = {"table": planned.labels["table"]} if "table" in planned.labels else {}
    return {"scheme": planned.scheme, "rounds": planned.scenario.rounds} | table


def differences(stored: Settings, wanted: Settings) -> list[str]:
    """Say in which settings a file differs from what is wanted."""
    return [
        f"{name} is {stored.get(name, 'not set')} there, and {wanted.get(name, 'not set')} here"
        for name in {**stored, **wanted}
        if stored.get(name) != wanted.get(name)
    ]


def listing(unlike: list[str]) -> str:
    distinct = list(dict.fromkeys(unlike))
    more = len(distinct) - _MOST_DIFFERENCES
    return "; ".join(distinct[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
