"""The PER table: raw counts at each (ρ, snr), and where they came from."""

import itertools
import reprlib
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.errors import MAX_SNR_DB, InputError, decibels, number, whole
from harqsim.text import printable
from harqsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

MAX_LEVELS = 1024
MAX_MEASURED_ROUNDS = 16
WEAKER_DB = 10.0
MAX_RATE = 1e6
MAX_COUNT = 10**15
MAX_SEED = 2**63 - 1
NO_SEED = -1  # of counts that another tool made
_MOST_SETTING_BYTES = 4 * 2**20


class Run(NamedTuple):
    """The first `packets` packets that `seed` draws at a point, and how many of them were in error."""

    rho: float
    snr_db: float
    seed: int
    packets: int
    errors: int


class Ratio(NamedTuple):
    """A point that came with no counts."""

    rho: float
    snr_db: float
    per: float


class Track(NamedTuple):
    """Which curve: that of a backtrack rate, after decoding `round` rounds together.

    Those rounds are all at the point's SNR. Or only round `strong` is, and the others are `WEAKER_DB` below it.
    """

    rho: float = 0.0
    round: int = 1
    strong: int = 0

    @property
    def calibrates(self) -> bool:
        """Only its middle is used: to say how unequal rounds add up, or what carried bits add to several rounds."""
        return self.round > 1 and bool(self.strong or self.rho)

    def snrs_db(self, snr_db: float) -> list[float]:
        return [snr_db - WEAKER_DB * (self.strong not in (0, k + 1)) for k in range(self.round)]


class RoundRun(NamedTuple):
    """A `Run` on the curve of a later round."""

    round: int
    strong: int
    rho: float
    snr_db: float
    seed: int
    packets: int
    errors: int


class Detail(NamedTuple):
    """What else the packets of a run on the plain curve showed."""

    snr_db: float
    seed: int
    packets: int
    bit_errors: int
    iterations: int


class Points(NamedTuple):
    """One entry for each point, sorted by ρ and SNR. A point with no counts has 0 packets."""

    rho: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    packets: NDArray[np.int64]
    errors: NDArray[np.int64]
    per: NDArray[np.float64]


def place(rho: float, snr_db: float) -> tuple[float, float]:
    """A point's coordinates, rounded so that they are the same however they were computed or stored."""
    return round(float(rho), 9) + 0.0, round(float(snr_db), 6) + 0.0


@dataclass(frozen=True)
class Table:
    """Packet error rates of one link, by backtrack rate ρ and Es/N0 in dB.

    At ρ = 0 an error is a failed plain decoding. Above, it is a packet whose plain and backtrack
    decodings both failed or, if `conditional`, a failed backtrack among the failed plain decodings.
    Get one from `measure`, `load`, `merge` or `from_frame`.
    """

    rate: float  # R, in message bits per symbol
    levels: int  # T, if the backtrack rates are multiples of R/T; otherwise 0
    link: Mapping[str, Any] = field(default_factory=dict)
    runs: tuple[Run, ...] = field(default=(), repr=False)
    ratios: tuple[Ratio, ...] = field(default=(), repr=False)
    conditional: bool = False
    name: str = field(default="", compare=False)
    note: str = field(default="", compare=False)
    version: str = field(default=__version__, compare=False)  # of the harqsim that made it
    numpy: str = field(default="", compare=False)  # the versions that drew a `CustomLink`'s packets
    later: tuple[RoundRun, ...] = field(default=(), repr=False)
    details: tuple[Detail, ...] = field(default=(), repr=False, compare=False)
    bers: tuple[Ratio, ...] = field(default=(), repr=False, compare=False)  # bit error rates that came as ratios
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)  # what told it from others in its file

    def __post_init__(self) -> None:
        number("The rate", self.rate, 1e-9, MAX_RATE)
        whole("The number of levels", self.levels, 0, MAX_LEVELS)
        runs = sorted(Run(*place(*run[:2]), *run[2:]) for run in self.runs)
        ratios = sorted(Ratio(*place(*ratio[:2]), float(f"{ratio.per:.15g}")) for ratio in self.ratios)
        object.__setattr__(self, "runs", tuple(runs))
        object.__setattr__(self, "ratios", tuple(ratios))
        object.__setattr__(self, "link", plain_settings(self.link))
        for name in "name", "note":
            object.__setattr__(self, name, printable(str(getattr(self, name))))
        later = sorted(RoundRun._make((*run[:2], *place(*run[2:4]), *run[4:])) for run in self.later)
        plain = {run[1:4] for run in runs if run.rho == 0}
        object.__setattr__(self, "later", tuple(later))
        object.__setattr__(
            self, "details", tuple(sorted({d for d in map(Detail._make, self.details) if d[:3] in plain}))
        )
        object.__setattr__(self, "bers", tuple(sorted(Ratio(*place(*ber[:2]), ber[2]) for ber in self.bers)))
        object.__setattr__(self, "labels", {printable(str(k)): printable(str(v)) for k, v in self.labels.items()})
        for rho in {*(entry[0] for entry in (*runs, *ratios)), *(run.rho for run in later)}:
            number("A backtrack rate", rho, 0, self.rate)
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

    def to_frame(self, rounds: int | None = None) -> "pd.DataFrame":
        """One row for each point: snr_db, rho, packets, errors, per, per_low, per_high, ebn0_db, ber, mean_iterations.

        `per_low` and `per_high` bound the 95 % Clopper–Pearson interval. A point with no counts has neither. The
        last two columns are of the plain curve, where they were counted. With `rounds`, the rows are instead
        those of the PER after 1, 2, … that many rounds, and a column `round` comes last.
        """
        from harqsim.tables.frame import to_frame

        return to_frame(self, rounds)


def by_track(table: Table) -> dict[Track, list[Run]]:
    """All the runs, curve by curve."""
    tracks = {Track(rho): list(runs) for rho, runs in itertools.groupby(table.runs, lambda run: run.rho)}
    for track, runs in itertools.groupby(table.later, lambda run: Track(run.rho, run.round, run.strong)):
        tracks[track] = [Run(*run[2:]) for run in runs]
    return tracks


def with_tracks(table: Table, tracks: Mapping[Track, Iterable[Run]], details: Iterable[Detail]) -> Table:
    """Undo `by_track`."""
    runs = tuple(run for track, runs in tracks.items() if track.round == 1 for run in runs)
    later = tuple(
        RoundRun._make((*track[1:], *run)) for track, runs in tracks.items() if track.round > 1 for run in runs
    )
    return replace(table, runs=runs, later=later, details=tuple(details))


def points(table: Table, round: int = 1, strong: int = 0) -> Points:
    """The points of a first round, or of a later one, with the counts of all seeds added."""
    rows = [(ratio.rho, ratio.snr_db, 0, 0, ratio.per) for ratio in table.ratios if round == 1]
    chosen = table.runs if round == 1 else [Run(*run[2:]) for run in table.later if run[:2] == (round, strong)]
    for (rho, snr_db), group in itertools.groupby(chosen, lambda run: (run.rho, run.snr_db)):
        runs = list(group)
        packets, errors = sum(run.packets for run in runs), sum(run.errors for run in runs)
        rows.append((rho, snr_db, packets, errors, errors / packets))
    columns = np.array(sorted(rows), np.dtype("f8,f8,i8,i8,f8"))
    return Points(*(np.ascontiguousarray(columns[f"f{i}"]) for i in range(5)))


def message_bits(settings: Mapping[str, Any]) -> int | None:
    return settings.get("message_bits") or settings.get("transport_block_bits")


def clopper_pearson(
    errors: NDArray[np.int64], packets: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The two-sided 95 % interval of an error rate; NaN where there are no packets."""
    from scipy.special import betaincinv

    right = packets - errors
    low = np.where(errors > 0, betaincinv(np.maximum(errors, 1), right + 1, 0.025), 0.0)
    high = np.where(right > 0, betaincinv(errors + 1, np.maximum(right, 1), 0.975), 1.0)
    return np.where(packets > 0, low, np.nan), np.where(packets > 0, high, np.nan)


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A link's settings in the types that every file format keeps: text, flags, numbers, lists of numbers."""
    plain: dict[str, Any] = {}
    for name, value in settings.items():
        try:
            array = np.asarray(value)
        except ValueError:  # lists of unequal lengths
            array = np.asarray(None)
        numeric = array.dtype.kind in "biuf" and array.ndim <= 1 and array.size and not np.isnan(array).any()
        if not (isinstance(name, str) and 0 < len(name) <= 1000 and (isinstance(value, str) or numeric)):
            shown = f"{reprlib.repr(name)} is {reprlib.repr(value)}"
            raise InputError(
                f"The link setting {shown}; it needs a short name, and text, a number or a list of numbers."
            )
        if array.nbytes > _MOST_SETTING_BYTES:
            raise InputError(f"The link setting {name} has over 4 MB, which is the limit. Give a digest in its place.")
        item = tuple(array.tolist()) if array.ndim else array.item()
        plain[printable(name)] = printable(item) if isinstance(item, str) else item
    return plain


def is_own_link(settings: Mapping[str, Any]) -> bool:
    """Whether they are of one of harqsim's coded links, which can be made again from them."""
    return "stream" in settings and "chunk_packets" not in settings


def differences(first: Table, second: Table) -> list[str]:
    return unlike_settings(*({"rate": t.rate, "conditional": t.conditional, **t.link} for t in (first, second)))


def unlike_settings(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[str]:
    """How two sets of settings differ, as "setting one value, not the other"."""

    def shown(settings: Mapping[str, Any], name: str) -> str:
        return textwrap.shorten(str(settings.get(name, "unset"))[:200], 80) or "empty"

    return [f"{name} {shown(a, name)}, not {shown(b, name)}" for name in {**a, **b} if a.get(name) != b.get(name)]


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
