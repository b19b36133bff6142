"""A table as rows: its points, and the SNR that each of its curves needs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harqsim.errors import InputError, number, whole
from harqsim.tables.naming import named
from harqsim.tables.table import MAX_MEASURED_ROUNDS, Table, clopper_pearson, message_bits, points


def to_frame(table: Table, rounds: int | None) -> pd.DataFrame:
    if rounds is None:
        return _round(table, 1)
    if whole("--rounds", rounds, 1, MAX_MEASURED_ROUNDS) > table.rounds:
        raise InputError(
            f"--rounds is {rounds}, and {table.name or 'the table'} has curves for {table.rounds}. "
            f"Ask for fewer, or add them: harqsim measure -o {table.name or 'TABLE'}.h5 --rounds {rounds}"
        )
    frame = pd.concat([_round(table, k).assign(round=k) for k in range(1, int(rounds) + 1)])
    return frame[frame.rho == 0].reset_index(drop=True)


def _round(table: Table, k: int) -> pd.DataFrame:
    rho, snr_db, packets, errors, per = points(table, k)
    low, high = clopper_pearson(errors, packets)
    sums = defaultdict[float, NDArray[np.float64]](lambda: np.zeros(3))
    for detail in table.details:
        sums[detail.snr_db] += detail[2:]
    bers = {ber.snr_db: ber.per for ber in table.bers}
    bers |= {snr: wrong / counted / (message_bits(table.link) or math.nan) for snr, (counted, wrong, _) in sums.items()}
    iterations = {snr: used / counted for snr, (counted, _, used) in sums.items()}
    plain = np.where((rho == 0) & (k == 1), snr_db, np.nan).tolist()
    frame = pd.DataFrame(
        {
            "snr_db": snr_db,
            "rho": rho,
            "packets": packets,
            "errors": errors,
            "per": per,
            "per_low": low,
            "per_high": high,
        }
        | {"ebn0_db": snr_db - 10 * math.log10(table.rate)}
        | {
            name: np.array([known.get(snr, np.nan) for snr in plain])
            for name, known in (("ber", bers), ("mean_iterations", iterations))
        }
    )
    if table.ratios:
        for count in "packets", "errors":
            frame[count] = frame[count].astype("Int64").mask(packets == 0)
    return frame


def required_snr(
    tables: Table | Iterable[Table] | Mapping[str, Table], per: float = 0.1, *, rounds: int | None = None
) -> pd.DataFrame:
    """The Es/N0, in dB, at which each curve falls through `per`, between its points and never beyond them.

    The columns are table, rho, snr_db, snr_low_db, snr_high_db, ebn0_db, rate and note, and with `rounds`
    also round. The bounds are where the ends of the points' 95 % intervals cross.
    """
    target, rows = number("--at-per", per, 1e-15, 0.999), []
    for name, table in named(tables).items():
        frame = table.to_frame(rounds)
        for (rho, k), curve in frame.groupby(["rho", frame.get("round", frame.rho * 0 + 1)]):
            snr_db, low, high, note = _crossing(curve, target)
            row = {"table": name, "rho": rho, "snr_db": snr_db, "snr_low_db": low, "snr_high_db": high}
            row |= {"ebn0_db": snr_db - 10 * math.log10(table.rate), "rate": table.rate, "note": note}
            rows.append(row | ({"round": k} if rounds else {}))
    return pd.DataFrame(rows)


def _crossing(curve: pd.DataFrame, target: float) -> tuple[float, float, float, str]:
    from scipy.optimize import isotonic_regression

    x, packets = curve.snr_db.to_numpy(), curve.packets.to_numpy(float, na_value=np.nan)
    per = isotonic_regression(curve.per, weights=np.nan_to_num(packets, nan=100), increasing=False).x
    half = np.nan_to_num(0.5 / packets, nan=min(target, 1 - target) / 10)  # of an error, where a point has none
    snr_db = _through(x, per.clip(half, 1 - half), target)
    if math.isnan(snr_db):
        end = -1 if max(per[-1], half[-1]) > target else 0
        return math.nan, math.nan, math.nan, f"not reached: the curve {'ends' if end else 'starts'} at {per[end]:.3g}"
    low = _through(x, np.minimum.accumulate(curve.per_low.to_numpy()), target)
    high = _through(x, np.maximum.accumulate(curve.per_high.to_numpy()[::-1])[::-1], target)
    after = max(int(np.searchsorted(x, snr_db)), 1)
    if (per[after] == 0 or per[after - 1] == 1) and x[after] - x[after - 1] > 0.25:
        return snr_db, min(x[after - 1], low), max(x[after], high), "rough: no slope was measured there"
    return snr_db, low, high, ""


def _through(snr_db: NDArray[np.float64], falling: NDArray[np.float64], target: float) -> float:
    """Straight in log-odds, as the optimizer's curves are."""
    from scipy.special import logit

    if len(snr_db) < 2 or not falling[-1] <= target <= falling[0]:
        return math.nan
    return float(np.interp(-logit(target), -logit(falling.clip(1e-18, 1 - 1e-15)), snr_db))
