"""The PER table: raw counts at each (ρ, snr), and where they came from."""

import itertools
import math
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import harqsim
from harqsim.base import notebook
from harqsim.base.errors import MAX_SNR_DB, InputError, decibels, number, whole
from harqsim.base.limits import MAX_COUNT, MAX_LEVELS, MAX_MEASURED_ROUNDS, MAX_RATE
from harqsim.base.text import printable
from harqsim.base.version import __version__
from harqsim.tables.records import NO_SEED, CurveKey, Detail, Ratio, RoundRun, Run, place, points
from harqsim.tables.settings import (
    LinkFacts,
    facts_of,
    is_faded,
    of_first_transmission,
    plain_settings,
    unlike_settings,
    with_current_stream,
    with_implied,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Table:
    """Packet error rates of one link, by backtrack rate ρ and Es/N0 in dB.

    At ρ = 0 an error is a failed plain decoding. Above, it is a packet whose plain and backtrack
    decodings both failed or, if `conditional`, a failed backtrack among the failed plain decodings.
    Get one from `measure`, `load`, `merge` or `from_frame`.
    """

    rate: float  # R, in message bits per symbol; `math.nan` if it is unknown, and the table is only to be shown
    levels: int  # T, if the backtrack rates are multiples of R/T; otherwise 0
    link: Mapping[str, Any] = field(default_factory=dict)
    runs: tuple[Run, ...] = ()
    ratios: tuple[Ratio, ...] = ()
    conditional: bool = False
    name: str = field(default="", compare=False)
    note: str = field(default="", compare=False)
    version: str = field(default=__version__, compare=False)  # of the harqsim that made it
    numpy: str = field(default="", compare=False)  # the versions that drew a `CustomLink`'s packets
    later: tuple[RoundRun, ...] = ()
    details: tuple[Detail, ...] = field(default=(), compare=False)
    bers: tuple[Ratio, ...] = field(default=(), compare=False)  # bit error rates that came as ratios
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)  # what told it from others in its file
    faded: bool | None = None  # its SNRs are the means of a channel that fades; if not given, its channel's name says
    path: str = field(default="", compare=False)  # of harqsim's own file that it was read from

    def __post_init__(self) -> None:
        rate = number("The rate", 1 if self.rate is math.nan else self.rate, 1e-9, MAX_RATE)
        whole("The number of levels", self.levels, 0, MAX_LEVELS)
        runs = sorted(Run(*place(*run[:2]), *run[2:]) for run in self.runs)
        ratios = sorted(Ratio(*place(*ratio[:2]), float(f"{ratio.per:.15g}")) for ratio in self.ratios)
        object.__setattr__(self, "runs", tuple(runs))
        object.__setattr__(self, "ratios", tuple(ratios))
        object.__setattr__(self, "link", with_implied(plain_settings(self.link)))
        for name in "name", "note":
            object.__setattr__(self, name, printable(str(getattr(self, name))))
        later = sorted(RoundRun._make((*run[:2], *place(*run[2:4]), *run[4:])) for run in self.later)
        plain = {run[1:4] for run in runs if run.rho == 0}
        object.__setattr__(self, "later", tuple(later))
        object.__setattr__(
            self, "details", tuple(sorted({d for d in itertools.starmap(Detail, self.details) if d[:3] in plain}))
        )
        object.__setattr__(self, "bers", tuple(sorted(Ratio(*place(*ber[:2]), ber[2]) for ber in self.bers)))
        object.__setattr__(self, "labels", {printable(str(k)): printable(str(v)) for k, v in self.labels.items()})
        object.__setattr__(self, "faded", is_faded(self.link, self.labels) if self.faded is None else bool(self.faded))
        for rho in {*(entry[0] for entry in (*runs, *ratios)), *(run.rho for run in later)}:
            number("A backtrack rate", rho, 0, rate)
        for rounds, strong in {run[:2] for run in later}:
            whole("A strong round", strong, 0, whole("A round", rounds, 2, MAX_MEASURED_ROUNDS))
        snrs = [*(run.snr_db for run in runs), *(ratio.snr_db for ratio in ratios), *(run.snr_db for run in later)]
        for snr_db in [snr_db for snr_db in snrs if not abs(snr_db) <= MAX_SNR_DB]:
            decibels("An SNR", snr_db)
        for packets, errors in (run[-2:] for run in (*runs, *later)):
            if not (0 <= errors <= packets and 0 < packets <= MAX_COUNT):
                raise InputError(f"A point has {errors} errors in {packets} packets, which cannot be.")
        for ratio in [ratio for ratio in (*ratios, *self.bers) if not 0 <= ratio.per <= 1]:
            number("A PER", ratio.per, 0, 1)
        places = [*{run[:2] for run in runs}, *(ratio[:2] for ratio in ratios)]
        if len({run[:-2] for run in (*runs, *later)}) < len(runs) + len(later) or len(set(places)) < len(places):
            raise InputError("A point is listed twice, so its packets could be counted twice.")

    @property
    def seeds(self) -> list[int]:
        return sorted({*(run.seed for run in self.runs), *(run.seed for run in self.later)} - {NO_SEED})

    @property
    def rounds(self) -> int:
        """The most rounds for which it has a curve."""
        return max((run.round for run in self.later if not (run.strong or run.rho)), default=1)

    def measure_command(self, *options: str) -> str:
        """The command that adds to this table's file. Not part of the public interface."""
        return shlex.join(["harqsim", "measure", "-o", self.path or "TABLE.h5", *options])

    def to_frame(self, rounds: int | None = None) -> "pd.DataFrame":
        """One row for each point: snr_db, rho, packets, errors, per, per_low, per_high, ebn0_db, ber, mean_iterations.

        A link of transport blocks that counted its failed code blocks also has cb_bler.
        `per_low` and `per_high` bound the 95 % Clopper–Pearson interval. A point with no counts has neither. The
        last two columns are of the plain curve, where they were counted. With `rounds`, the rows are instead
        those of the PER after 1, 2, … that many rounds, and a column `round` comes last.
        """
        from harqsim.tables.frame import to_frame

        return to_frame(self, rounds)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw its curves. The options are those of `plot_table`."""
        return harqsim.plot_table(self, ax, **options)

    def __repr__(self) -> str:
        return f"Table({', '.join(f'{name}={value!r}' for name, value in self._summary().items())})"

    def _repr_html_(self) -> str:
        return notebook.html("Table", self._summary(), self.to_frame().to_html(max_rows=12, index=False))

    def _summary(self) -> dict[str, Any]:
        about = {"name": self.name, "note": self.note, "rate": self.rate, "levels": self.levels, "rounds": self.rounds}
        counts = {"points": len(points(self).rho), "packets": sum(run.packets for run in self.runs)}
        link = {name: value for name, value in self.link.items() if name not in ("stream", "constellation")}
        return {name: value for name, value in (link | about | counts).items() if value != ""}


def by_curve(table: Table) -> dict[CurveKey, list[Run]]:
    """All the runs, curve by curve."""
    curves = {CurveKey(rho): list(runs) for rho, runs in itertools.groupby(table.runs, lambda run: run.rho)}
    for key, runs in itertools.groupby(table.later, lambda run: CurveKey(run.rho, run.round, run.strong)):
        curves[key] = [Run(*run[2:]) for run in runs]
    return curves


def with_curves(table: Table, curves: Mapping[CurveKey, Iterable[Run]], details: Iterable[Detail]) -> Table:
    """Undo `by_curve`."""
    runs = tuple(run for key, runs in curves.items() if key.round == 1 for run in runs)
    later = tuple(RoundRun._make((*key[1:], *run)) for key, runs in curves.items() if key.round > 1 for run in runs)
    return replace(table, runs=runs, later=later, details=tuple(details))


def facts(table: Table) -> LinkFacts:
    return facts_of(table.link)


def differences(first: Table, second: Table) -> list[str]:
    """What keeps the first's counts from joining the second's."""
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
    """The levels of a table that holds both sets of backtrack rates."""
    if 0 in (first, second):
        return 0
    if max(first, second) % min(first, second):
        raise InputError(
            f"Backtrack rates in {first} levels and in {second} do not fit into one table: "
            "one number must divide the other. Keep them in separate files."
        )
    return max(first, second)
