"""The PER table: raw counts at each (ρ, snr), and where they came from."""

import itertools
import reprlib
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.errors import InputError, decibels, number, whole
from harqsim.text import printable
from harqsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

MAX_LEVELS = 1024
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
        for rho in {entry[0] for entry in (*runs, *ratios)}:
            number("A backtrack rate", rho, 0, self.rate)
        for snr_db in {entry[1] for entry in (*runs, *ratios)}:
            decibels("An SNR", snr_db)
        for run in runs:
            if not (0 <= run.errors <= run.packets and 0 < run.packets <= MAX_COUNT):
                raise InputError(f"A point has {run.errors} errors in {run.packets} packets, which cannot be.")
        for ratio in ratios:
            number("A PER", ratio.per, 0, 1)
        places = [*{run[:2] for run in runs}, *(ratio[:2] for ratio in ratios)]
        if len({run[:3] for run in runs}) < len(runs) or len(set(places)) < len(places):
            raise InputError("A point is listed twice, so its packets could be counted twice.")

    @property
    def seeds(self) -> list[int]:
        return sorted({run.seed for run in self.runs} - {NO_SEED})

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: snr_db, rho, packets, errors, per, per_low, per_high.

        The last two bound the 95 % Clopper–Pearson interval. A point with no counts has only `per`.
        """
        import pandas as pd

        rho, snr_db, packets, errors, per = points(self)
        low, high = clopper_pearson(errors, packets)
        columns = {"snr_db": snr_db, "rho": rho, "packets": packets, "errors": errors}
        frame = pd.DataFrame(columns | {"per": per, "per_low": low, "per_high": high})
        if self.ratios:
            for count in "packets", "errors":
                frame[count] = frame[count].astype("Int64").mask(packets == 0)
        return frame


def points(table: Table) -> Points:
    """The table's points, with the counts of all seeds added."""
    rows = [(ratio.rho, ratio.snr_db, 0, 0, ratio.per) for ratio in table.ratios]
    for (rho, snr_db), group in itertools.groupby(table.runs, lambda run: (run.rho, run.snr_db)):
        runs = list(group)
        packets, errors = sum(run.packets for run in runs), sum(run.errors for run in runs)
        rows.append((rho, snr_db, packets, errors, errors / packets))
    columns = np.array(sorted(rows), np.dtype("f8,f8,i8,i8,f8"))
    return Points(*(np.ascontiguousarray(columns[f"f{i}"]) for i in range(5)))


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
