"""Gains over incremental redundancy, read off simulated throughputs."""

import math
from typing import Any

import numpy as np
import pandas as pd

from harqsim.optimizer.selection import BASELINE


def simulated_gains(frame: pd.DataFrame, at: float) -> pd.DataFrame:
    """Find the mean SNR at which each scheme in `simulate`'s results reaches throughput `at`, and its gain over ir.

    Throughputs are interpolated linearly between mean SNRs. A gain's 95 % margin is the root of the summed squares of
    the scheme's margin and ir's.
    """
    keys = [key for key in ("scheme", "rounds", "table") if key in frame]
    curves: dict[Any, pd.DataFrame] = dict(iter(frame.groupby(keys, sort=False)))
    crossings = {key: _crossing(curve.sort_values("mean_snr_db"), at) for key, curve in curves.items()}
    rows = []
    for key, (snr_db, margin) in crossings.items():
        baseline, its_margin = crossings[BASELINE, *key[1:]]
        gain, spread = baseline - snr_db, 0.0 if key[0] == BASELINE else math.hypot(margin, its_margin)
        who = "" if math.isnan(snr_db) else " by ir"
        note = f"not crossed{who} within --mean-snr" if math.isnan(gain) else ""
        if math.isnan(spread) and not note:
            note = "no interval: the fading trace is too short to give the throughputs one"
        rows.append(
            {"scheme": key[0], "rounds": key[1], "mean_snr_db": snr_db, "throughput": at, "gain_db": gain}
            | {"gain_low_db": gain - spread, "gain_high_db": gain + spread}
            | {"note": note}
            | dict(zip(keys[2:], key[2:], strict=True))
            | _basis(curves[key])
        )
    return pd.DataFrame(rows)


def _basis(curve: pd.DataFrame) -> dict[str, str]:
    """Return the columns that say whether a curve's errors were drawn, not decoded, and with what approximations."""
    if "link" not in curve:
        return {}
    drawn = curve[curve["link"] == "drawn"]
    parts = (part for text in drawn.get("approximation", []) for part in text.split("; ") if part)
    return {"link": "drawn" if len(drawn) else "real", "approximation": "; ".join(dict.fromkeys(parts))}


def _crossing(curve: pd.DataFrame, at: float) -> tuple[float, float]:
    """Return the mean SNR at which a curve reaches a throughput, and the 95 % margin of that SNR."""
    x, y = curve.mean_snr_db.to_numpy(), curve.throughput.to_numpy()
    through = np.flatnonzero((y[:-1] < at) & (y[1:] >= at))
    if not len(through):
        return math.nan, math.nan
    i = through[0]
    slope = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
    margin = (curve.throughput_high - curve.throughput).to_numpy()[i : i + 2].max()
    return float(x[i] + (at - y[i]) / slope), float(margin / slope)
