"""The mean SNR at which a scheme reaches a share of its greatest throughput."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from harqsim.harq.clock import Extent
from harqsim.harq.planning import Curve
from harqsim.harq.rows import UNFINISHED, Planned, Row
from harqsim.harq.runner import Job, together

_LOWEST_DB, _HIGHEST_DB = -30.0, 60.0
FIRST_PROBE_DB = (_LOWEST_DB + _HIGHEST_DB) / 2
_PROBES, _PROBE_CYCLES = 7, 192
_STEP_DB, _FINEST_DB = 1.0, 0.05
_STRAIGHT_PERCENT = 15  # between two points this close, the curve is taken as straight
_SAME = ("scheme", "rounds", "table")
_BETWEEN = ("throughput", "throughput_mbps", "first_bler", "residual_loss", "mean_mcs")
_PROBE = "a short run on the way"


def at_percent(
    curve: Curve, percent: float, simulate: Callable[[Planned, bool], Job[Row]]
) -> Job[tuple[Row, list[Row]]]:
    """Search for the mean SNR at which the throughput crosses a percentage of the greatest.

    Returns the interpolated result row, and the rows that were simulated at full length.

    A bisection with short simulations finds the SNR roughly, and full ones on either side give the answer. All see the
    same channels. The second argument of `simulate` is true for a short simulation.
    """

    def at(mean: float, *, probe: bool = False) -> Job[Row]:
        planned = curve(round(mean, 3))
        scenario = replace(planned.scenario, seed=planned.scenario.seed[:1])
        if probe:
            clock = scenario.clock
            window = 0 if clock.is_lone else scenario.rounds
            scenario = replace(
                scenario, extent=Extent(math.ceil(_PROBE_CYCLES / clock.round_trip / max(window / 2, 1)), window)
            )
            planned = planned._replace(labels={**planned.labels, "note": _PROBE})
        return simulate(planned._replace(scenario=scenario), probe)

    low, high = _LOWEST_DB, _HIGHEST_DB
    for _ in range(_PROBES):
        middle = (low + high) / 2
        row = yield from at(middle, probe=True)
        low, high = (low, middle) if row["throughput_percent"] >= percent else (middle, high)
    means, points = [round((low + high) / 2, 1) + side * _STEP_DB / 2 for side in (-1, 1)], list[Row]()
    while means:
        points += yield from together([at(mean) for mean in means])
        points.sort(key=lambda row: row["mean_snr_db"])
        means = _next_means(points, percent)
    return crossing(points, percent), points


def _next_means(points: Sequence[Row], percent: float) -> list[float]:
    if pair := _around(points, percent):
        low, high = (row["mean_snr_db"] for row in pair)
        is_bent = pair[1]["throughput_percent"] - pair[0]["throughput_percent"] > _STRAIGHT_PERCENT
        return [(low + high) / 2] if is_bent and high - low > _FINEST_DB else []
    step = max(_STEP_DB, (points[-1]["mean_snr_db"] - points[0]["mean_snr_db"]) / 2)
    is_above = points[0]["throughput_percent"] >= percent
    mean = points[0]["mean_snr_db"] - step if is_above else points[-1]["mean_snr_db"] + step
    return [mean] if _LOWEST_DB - 2 < mean < _HIGHEST_DB + 2 else []


def _around(points: Sequence[Row], percent: float) -> tuple[Row, Row] | None:
    pairs = itertools.pairwise(points)
    return next(((a, b) for a, b in pairs if a["throughput_percent"] < percent <= b["throughput_percent"]), None)


def crossing(points: Sequence[Row], percent: float) -> Row:
    """Interpolate between the rows on either side of the percentage. The `points` are in rising SNR."""
    pair = _around(points, percent)
    below, above = pair or (points[0], points[0])
    rise = above["throughput_percent"] - below["throughput_percent"] or math.nan
    share, width = (percent - below["throughput_percent"]) / rise, above["mean_snr_db"] - below["mean_snr_db"]
    snr_db = below["mean_snr_db"] + share * width
    margin = max(row["throughput_high"] - row["throughput_low"] for row in (below, above)) / 2
    margin_db = margin * width / (above["throughput"] - below["throughput"] or math.nan)
    row = {name: below[name] for name in _SAME if name in below}
    row |= {"mean_snr_db": snr_db, "mean_snr_low_db": snr_db - margin_db, "mean_snr_high_db": snr_db + margin_db}
    row["throughput_percent"] = percent
    row |= {name: below[name] + share * (above[name] - below[name]) for name in _BETWEEN if name in below}
    row |= {"link": below["link"], "note": "" if pair else "not reached"}
    if below["link"] == "drawn":  # on real bits, the caveats are those of the prediction alone
        row |= {name: below.get(name) or above.get(name, "") for name in ("approximation", "loss_caveat")}
    return row


def unfinished_crossing(percent: float) -> Row:
    return {"mean_snr_db": math.nan, "throughput_percent": percent, "note": UNFINISHED}
