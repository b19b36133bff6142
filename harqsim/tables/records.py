"""The records that a table of error counts is made of, and their sums.

A round is one HARQ transmission. `rho` is the backtrack rate ρ: the message bits per symbol that are known when a
failed packet is decoded again. It is 0 on an ordinary BLER curve. A point is one SNR of one curve.
"""

import itertools
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

WEAKER_DB = 10.0
NO_SEED = -1  # marks counts that another tool made


class Run(NamedTuple):
    """The first `packets` packets that `seed` draws at a point, and how many of them were in error."""

    rho: float
    snr_db: float
    seed: int
    packets: int
    errors: int


class Ratio(NamedTuple):
    """An error rate that was imported without counts of packets and errors."""

    rho: float
    snr_db: float
    per: float


class CurveKey(NamedTuple):
    """The key of a curve: its backtrack rate, and the number of rounds that are decoded together.

    If `strong` is 0, every round is at the point's SNR. Otherwise only round number `strong` is, counted from 1, and
    the others are `WEAKER_DB` below it.
    """

    rho: float = 0.0
    round: int = 1
    strong: int = 0

    @property
    def calibrates(self) -> bool:
        """Whether the curve only calibrates the optimizer's model, so that only its middle is needed.

        Such a curve shows how rounds at unequal SNRs combine, or how much known bits help after several rounds.
        """
        return self.round > 1 and bool(self.strong or self.rho)

    def snrs_db(self, snr_db: float) -> list[float]:
        return [snr_db - WEAKER_DB * (self.strong not in (0, k + 1)) for k in range(self.round)]


class RoundRun(NamedTuple):
    """A `Run` in which two or more rounds are decoded together. `round` and `strong` are as in `CurveKey`."""

    round: int
    strong: int
    rho: float
    snr_db: float
    seed: int
    packets: int
    errors: int


class Detail(NamedTuple):
    """The bit errors, iterations and failed code blocks of a run on the ordinary BLER curve, where ρ = 0."""

    snr_db: float
    seed: int
    packets: int
    bit_errors: int
    iterations: int
    code_blocks: int = 0  # the code blocks that `failed_code_blocks` is out of; old files counted neither
    failed_code_blocks: int = 0


DETAIL_COUNTS = Detail._fields[3:]  # a link counts each of these for every packet


class Points(NamedTuple):
    """A table's points as arrays, sorted by ρ and SNR. A point with no counts has 0 packets."""

    rho: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    packets: NDArray[np.int64]
    errors: NDArray[np.int64]
    per: NDArray[np.float64]


class Rows(Protocol):
    """Anything that holds a table's records, such as a `Table`."""

    @property
    def runs(self) -> tuple[Run, ...]: ...
    @property
    def ratios(self) -> tuple[Ratio, ...]: ...
    @property
    def later(self) -> tuple[RoundRun, ...]: ...


def place(rho: float, snr_db: float) -> tuple[float, float]:
    """Round a point's coordinates, so that they are the same however they were computed or stored."""
    return round(float(rho), 9) + 0.0, round(float(snr_db), 6) + 0.0


def points(table: Rows, round: int = 1, strong: int = 0) -> Points:
    """Return the table's points after `round` transmissions, with the counts of all seeds added.

    For two or more transmissions, `strong` says which has the highest SNR, or is 0 for equal SNRs: see `CurveKey`.
    """
    rows = [(ratio.rho, ratio.snr_db, 0, 0, ratio.per) for ratio in table.ratios if round == 1]
    chosen = table.runs if round == 1 else [Run(*run[2:]) for run in table.later if run[:2] == (round, strong)]
    for (rho, snr_db), group in itertools.groupby(chosen, lambda run: (run.rho, run.snr_db)):
        runs = list(group)
        packets, errors = sum(run.packets for run in runs), sum(run.errors for run in runs)
        rows.append((rho, snr_db, packets, errors, errors / packets))
    columns = np.array(sorted(rows), np.dtype("f8,f8,i8,i8,f8"))
    return Points(*(np.ascontiguousarray(columns[f"f{i}"]) for i in range(5)))


def clopper_pearson(errors: NDArray[Any], packets: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the two-sided 95 % interval of an error rate; NaN where there are no packets."""
    from scipy.special import betaincinv

    right = packets - errors
    low = np.where(errors > 0, betaincinv(np.maximum(errors, 1e-9), right + 1, 0.025), 0.0)
    high = np.where(right > 0, betaincinv(errors + 1, np.maximum(right, 1e-9), 0.975), 1.0)
    return np.where(packets > 0, low, np.nan), np.where(packets > 0, high, np.nan)
