"""The SNR that each curve of a table needs for an error rate."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harqsim.analysis.bler_frame import tables_and_rounds
from harqsim.base.errors import listed, number
from harqsim.tables.frame import Columns, columns_of, ebn0_shift_db
from harqsim.tables.naming import Tables
from harqsim.tables.table import Table


def required_snr(
    tables: Tables | pd.DataFrame, per: float | Iterable[float] = 0.1, *, rounds: int | None = None
) -> pd.DataFrame:
    """Find the Es/N0 at which each curve falls through a BLER, without extrapolating.

    Parameters
    ----------
    tables : Table, path, a list or dict of those, or the frame that `bler` returns
        The curves.
    per : float or list of float, default 0.1
        The BLER to reach.
    rounds : int, optional
        Use the curves after 1, 2, … this many transmissions. The default is the first transmission.

    Returns
    -------
    pandas.DataFrame
        One row for each curve and BLER, with these columns:

        - table, rho: the table's name, and the curve's backtrack rate ρ, which is 0 for a plain BLER curve.
        - snr_db: the Es/N0 in dB, or NaN if the curve does not reach the BLER.
        - snr_low_db, snr_high_db: where the ends of the points' 95 % intervals cross the BLER.
        - ebn0_db, rate: the same SNR as Eb/N0, and the message bits per symbol.
        - note: why the SNR is missing or rough.
        - round, at_bler: only with `rounds`, and with a list of BLERs.

    Examples
    --------
    >>> import pandas as pd
    >>> from harqsim import from_frame
    >>> table = from_frame(pd.DataFrame({"snr_db": [1, 2], "bler": [0.9, 0.1]}), rate=1)
    >>> required_snr(table, per=0.5).snr_db.round(2).tolist()
    [1.5]
    """
    targets = [number("--at-per", each, 1e-15, 0.999) for each in listed("--at-per", per, 100)]
    given, rounds = tables_and_rounds(tables, rounds)
    if not isinstance(per, Iterable) or getattr(per, "ndim", 1) == 0:
        return _needed(given, targets[0], rounds)
    return pd.concat([_needed(given, each, rounds).assign(at_bler=each) for each in targets], ignore_index=True)


def _needed(given: Mapping[str, Table], target: float, rounds: int | None) -> pd.DataFrame:
    rows = []
    for name, table in given.items():
        columns = columns_of(table, rounds)
        numbers = columns.get("round", np.ones(len(columns["rho"]), int))
        for rho, k in sorted(set(zip(columns["rho"].tolist(), numbers.tolist(), strict=True))):
            own = (columns["rho"] == rho) & (numbers == k)
            snr_db, low, high, note = _crossing({title: column[own] for title, column in columns.items()}, target)
            row = {"table": name, "rho": rho, "snr_db": snr_db, "snr_low_db": low, "snr_high_db": high}
            row |= {"ebn0_db": snr_db - ebn0_shift_db(table), "rate": table.rate, "note": note}
            rows.append(row | ({"round": k} if rounds else {}))
    return pd.DataFrame(rows)


def _crossing(curve: Columns, target: float) -> tuple[float, float, float, str]:
    from scipy.optimize import isotonic_regression

    x, packets = curve["snr_db"], np.where(curve["packets"] > 0, curve["packets"], np.nan)
    per = isotonic_regression(curve["per"], weights=np.nan_to_num(packets, nan=100), increasing=False).x
    half = np.nan_to_num(0.5 / packets, nan=min(target, 1 - target) / 10)  # half an error, for points with none
    snr_db = _through(x, per.clip(half, 1 - half), target)
    if math.isnan(snr_db):
        end = -1 if max(per[-1], half[-1]) > target else 0
        return math.nan, math.nan, math.nan, f"not reached: the curve {'ends' if end else 'starts'} at {per[end]:.3g}"
    low = _through(x, np.minimum.accumulate(curve["per_low"]), target)
    high = _through(x, np.maximum.accumulate(curve["per_high"][::-1])[::-1], target)
    after = max(int(np.searchsorted(x, snr_db)), 1)
    if (per[after] == 0 or per[after - 1] == 1) and x[after] - x[after - 1] > 0.25:
        return snr_db, min(x[after - 1], low), max(x[after], high), "rough: no slope was measured there"
    beyond = per[x >= snr_db]
    is_floor = len(beyond) > 1 and x[-1] - snr_db >= 1 and beyond[-1] > target / 2
    return snr_db, low, high, f"floor: the curve stays near {beyond[-1]:.3g}" if is_floor else ""


def _through(snr_db: NDArray[np.float64], falling: NDArray[np.float64], target: float) -> float:
    """Find the SNR at which the error rates `falling` cross `target`, interpolating in log-odds. NaN means never."""
    from scipy.special import logit

    if len(snr_db) < 2 or not falling[-1] / (1 + 1e-12) <= target <= falling[0] * (1 + 1e-12):
        return math.nan
    first = int(np.argmax(falling <= target * (1 + 1e-12)))
    pair = slice(max(first - 1, 0), first + 1)
    return float(np.interp(-logit(target), -logit(falling[pair].clip(1e-18, 1 - 1e-15)), snr_db[pair]))
