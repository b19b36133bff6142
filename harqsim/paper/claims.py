"""Compares each claim of the paper with the value found here, and judges whether the two agree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from harqsim.harq.gains import simulated_gains
from harqsim.paper.results import LINKS, MAIN, TARGET, LinkKey, Results

CLOSE_DB = 0.25  # the paper reads its gains off plots, to half a dB


class Value(NamedTuple):
    """A value with its 95 % interval. The ends are NaN for a value that does not come from counts."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def minus(self, other: "Value") -> "Value":
        """Subtract another value. The margins add in quadrature, which overstates them if both use the same counts."""
        difference = self.value - other.value
        margin = math.hypot(self.high - self.low, other.high - other.low) / 2
        return Value(difference, difference - margin, difference + margin)


def claims(results: Results) -> pd.DataFrame:
    rows = []
    for claim, paper, ours, (least, most), unit in _claims(results):
        rows.append((claim, paper, *ours, unit, _range_in_words(least, most), verdict(ours, least, most)))
    return pd.DataFrame(rows, columns=["claim", "paper", "value", "low", "high", "unit", "agrees_if", "verdict"])


def _range_in_words(least: float, most: float) -> str:
    if most == math.inf:
        return f"at least {least:g}"
    if least == -math.inf:
        return f"at most {most:g}"
    return f"{least:g} to {most:g}"


def verdict(ours: Value, least: float, most: float) -> str:
    """Compare our interval with the range of values that would agree with the paper."""
    low, high = (ours.value, ours.value) if math.isnan(ours.low) else (ours.low, ours.high)
    if math.isnan(ours.value):
        return "not reached here"
    if high < least or low > most:
        return f"differs: {'lower' if high < least else 'higher'} here"
    return "agrees" if least <= low and high <= most else "undecided"


def _near(value: float) -> tuple[float, float]:
    return value - CLOSE_DB, value + CLOSE_DB


def _claims(r: Results) -> Iterator[tuple[str, str, Value, tuple[float, float], str]]:
    """Yield each claim's title, the paper's words, our value, the range that would agree, and the unit."""
    small, positive = (-math.inf, CLOSE_DB), (0, math.inf)
    for k, said, value in (2, "about 1 dB", 1.0), (4, "up to 2.5 dB", 2.5):
        yield f"Gain on synthetic curves, K = {k}", said, _gain(r.synthetic_gains[64], k), _near(value), "dB"
    for k in 2, 4:
        lost = _gain(r.synthetic_gains[64], k).minus(_gain(r.synthetic_gains[4], k))
        yield f"Gain lost with 2 feedback bits rather than 6, K = {k}", "practically none", lost, small, "dB"
    low_snr = r.synthetic[64].query("rounds == 4 and mean_snr_db == 5").set_index("scheme").throughput
    yield (
        "Lead of ir at a mean SNR of 5 dB, K = 4",
        "ir is better",
        Value(low_snr["ir"] - low_snr["layered"]),
        positive,
        "bits/symbol",
    )

    main, unpunctured = r.turbo_gains[MAIN], r.turbo_gains[LINKS[1]]
    for k, value in (2, 0.5), (4, 2.5):
        yield (
            f"Gain with the turbo code, offset 6.25 %, K = {k}",
            f"about {value} dB",
            _gain(main, k),
            _near(value),
            "dB",
        )
    yield "Gain with offset 0 %, K = 2", "similar to 0.5 dB", _gain(unpunctured, 2), _near(0.5), "dB"
    yield (
        "Further gain with offset 0 % from K = 4",
        "none",
        _gain(unpunctured, 4).minus(_gain(unpunctured, 2)),
        small,
        "dB",
    )

    yield (
        "SNR that the offset costs the plain decoding, R = 3.75",
        "a loss",
        _middle_snr(r, MAIN, 0).minus(_middle_snr(r, LINKS[1], 0)),
        positive,
        "dB",
    )
    saved = {rate: _middle_snr(r, (rate, 0.0), 0.5).minus(_middle_snr(r, (rate, 6.25), 0.5)) for rate in (3.75, 2.25)}
    yield (
        "SNR that the offset saves backtracking at ρ = R/2, R = 3.75",
        "significant",
        saved[3.75],
        (CLOSE_DB, math.inf),
        "dB",
    )
    yield (
        "That saving at R = 3.75, less the one at R = 2.25",
        "larger at 3.75",
        saved[3.75].minus(saved[2.25]),
        positive,
        "dB",
    )

    for scheme, said in ("aon", "practically none"), ("fixed-outage", "negligible"):
        yield f"Gain lost by {scheme}, K = 4", said, _gain(main, 4).minus(_gain(main, 4, scheme)), small, "dB"
    best = float(r.epsilon.query("mean_snr_db >= 20").epsilon.median())
    yield "Best ε at mean SNRs from 20 dB (median)", "near 0.1", Value(best), (0.03, 0.3), ""

    played = simulated_gains(r.played, TARGET)
    for k, value in (2, 0.5), (4, 2.5):
        said = f"about {value} dB, over its approximation of ir"
        yield f"Gain over real ir, both played, K = {k}", said, _gain(played, k), _near(value), "dB"


def _gain(frame: pd.DataFrame, rounds: int, scheme: str = "layered") -> Value:
    row = frame[(frame.scheme == scheme) & (frame["rounds"] == rounds)].iloc[0]
    return Value(row["gain_db"], row.get("gain_low_db", math.nan), row.get("gain_high_db", math.nan))


def _middle_snr(results: Results, key: LinkKey, share: float) -> Value:
    """Find the SNR at which the joint PER of link `key` is ½, when `share` of a packet's bits are known (ρ = share·R).

    The joint PER is the chance that a packet fails to decode both on its own and again with those bits known.
    """
    frame = results.tables[key].to_frame()
    curve = frame[np.isclose(frame.rho, share * key[0])]
    if curve.empty:
        return Value(math.nan)
    falling = (np.minimum.accumulate(curve[column].to_numpy()) for column in ("per", "per_low", "per_high"))
    return Value(*(float(np.interp(-0.5, -per, curve.snr_db)) for per in falling))
