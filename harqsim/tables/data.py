"""The fields of a table, and the checks on them. `Table` adds the ways to show them."""

import itertools
import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from harqsim.base.errors import MAX_SNR_DB, InputError, decibels, number, whole
from harqsim.base.limits import MAX_COUNT, MAX_LEVELS, MAX_MEASURED_ROUNDS, MAX_RATE
from harqsim.base.text import printable
from harqsim.base.version import __version__
from harqsim.tables.records import NO_SEED, Detail, Ratio, RoundRun, Run, place
from harqsim.tables.settings import is_faded, plain_settings, with_implied


@dataclass(frozen=True, repr=False)
class TableData:
    """The error counts of one link and their origin, sorted and checked. `Table` describes the fields."""

    rate: float  # R, in message bits per symbol; `math.nan` if it is unknown, and the table is only to be shown
    levels: int  # T, if the backtrack rates are multiples of R/T; otherwise 0
    link: Mapping[str, Any] = field(default_factory=dict)
    runs: tuple[Run, ...] = ()
    ratios: tuple[Ratio, ...] = ()
    conditional: bool = False
    name: str = field(default="", compare=False)
    note: str = field(default="", compare=False)
    version: str = field(default=__version__, compare=False)  # the harqsim that made the table
    numpy: str = field(default="", compare=False)  # the numpy versions that drew a `CustomLink`'s packets
    later: tuple[RoundRun, ...] = ()
    details: tuple[Detail, ...] = field(default=(), compare=False)
    bers: tuple[Ratio, ...] = field(default=(), compare=False)  # bit error rates imported without counts
    labels: Mapping[str, str] = field(default_factory=dict, compare=False)  # its labels in an imported file
    faded: bool | None = None  # whether the SNRs are a fading channel's means; if None, the channel's name decides
    path: str = field(default="", compare=False)  # the HDF5 file that the table was read from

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
            number("A BLER", ratio.per, 0, 1)
        places = [*{run[:2] for run in runs}, *(ratio[:2] for ratio in ratios)]
        if len({run[:-2] for run in (*runs, *later)}) < len(runs) + len(later) or len(set(places)) < len(places):
            raise InputError("A point is listed twice, so its packets could be counted twice.")

    @property
    def seeds(self) -> list[int]:
        """The seeds whose packets the table has counted."""
        return sorted({*(run.seed for run in self.runs), *(run.seed for run in self.later)} - {NO_SEED})

    @property
    def rounds(self) -> int:
        """The largest number of rounds for which the table has a curve."""
        return max((run.round for run in self.later if not (run.strong or run.rho)), default=1)

    def measure_command(self, *options: str) -> str:
        """Return the command that adds to this table's file. Not part of the public interface."""
        return shlex.join(["harqsim", "measure", "-o", self.path or "TABLE.h5", *options])
