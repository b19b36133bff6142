"""Gains over incremental redundancy, read off simulated throughputs."""

import math
from typing import Any

import numpy as np
import pandas as pd

from harqsim.optimizer.selection import BASELINE


def simulated_gains(frame: pd.DataFrame, at: float) -> pd.DataFrame:
    """Where each curve of `simulate`'s frame, which must include ir, reaches the throughput `at`.

    Curves are straight between their mean SNRs. The two curves' margins add in quadrature.
    """
    keys = [key for key in ("scheme", "rounds", "table") if key in frame]
    crossings: dict[Any, tuple[float, float]] = {
        key: _crossing(curve.sort_values("mean_snr_db"), at) for key, curve in frame.groupby(keys, sort=False)
    }
    rows = []
    for key, (snr_db, margin) in crossings.items():
        baseline, its_margin = crossings[BASELINE, *key[1:]]
        gain, spread = baseline - snr_db, 0.0 if key[0] == BASELINE else math.hypot(margin, its_margin)
        who = "" if math.isnan(snr_db) else " by ir"
        rows.append(
            {"scheme": key[0], "rounds": key[1], "mean_snr_db": snr_db, "throughput": at, "gain_db": gain}
            | {"gain_low_db": gain - spread, "gain_high_db": gain + spread}
            | {"note": f"not crossed{who} within --mean-snr" if math.isnan(gain) else ""}
            | dict(zip(keys[2:], key[2:], strict=True))
        )
    return pd.DataFrame(rows)


def _crossing(curve: pd.DataFrame, at: float) -> tuple[float, float]:
    """The mean SNR, and its 95 % margin."""
    x, y = curve.mean_snr_db.to_numpy(), curve.throughput.to_numpy()
    through = np.flatnonzero((y[:-1] < at) & (y[1:] >= at))
    if not len(through):
        return math.nan, math.nan
    i = through[0]
    slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
    margin = (curve.throughput_high - curve.throughput).to_numpy()[i : i + 2].max()
    return float(x[i] + (at - y[i]) / slope), float(margin / slope)
