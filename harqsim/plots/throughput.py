"""Throughput against the mean SNR."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from harqsim.harq.answers import capacity
from harqsim.plots.style import COLOURS, DASHES, MARKERS, MEAN_SNR_LABEL, axes_or_new, finish


def plot_throughput(frame: pd.DataFrame, ax: Axes | None = None, *, fading: Any = "auto", title: str = "") -> Axes:
    """Draw a frame from `optimize`, `envelope` or `simulate`, under the ergodic capacity of its fading law.

    A frame that was read from a file knows no law, and gets that ceiling only if `fading` names one. None
    is no ceiling. Played throughputs are points with their intervals, and the prediction is their line.
    """
    ax, played = axes_or_new(ax), "predicted" in frame
    frame = frame if "table" in frame else frame.assign(table="")
    kinds = list(dict.fromkeys(zip(frame.scheme, frame.table, strict=True)))
    counts = sorted(set(frame["rounds"]))
    entries: list[tuple[Any, str]] = []
    for (scheme, table, rounds), rows in frame.groupby(["scheme", "table", "rounds"], sort=False):
        curve, i, j = rows.sort_values("mean_snr_db"), kinds.index((scheme, table)), counts.index(rounds)
        x, colour = curve.mean_snr_db, COLOURS[i % len(COLOURS)]
        look: dict[str, Any] = {"color": colour, "marker": MARKERS[i % len(MARKERS)], "markersize": 4.5}
        if played and len(counts) > 2:  # points have no dashes to tell them apart
            look["marker"] = MARKERS[(i * -(-len(counts) // 2) + j // 2) % len(MARKERS)]
        look |= {
            "fillstyle": "none" if j % 2 else "full",
            "linestyle": DASHES[j % len(DASHES)],
            "linewidth": 1.3,
        }
        if played:
            ax.plot(x, curve.predicted, **look)[0].set(marker="" if len(x) > 1 else "_", markersize=14)
            ax.plot(x, curve.throughput, **look)[0].set(linestyle="")
            ax.vlines(x, curve.throughput_low, curve.throughput_high, color=colour, linewidth=1)
        else:
            every = max(1, len(x) // 9)
            if "switch_db" in frame:  # a choice may win in several ranges, which must not be joined
                curve = curve.set_index("mean_snr_db").reindex(sorted(set(frame.mean_snr_db))).reset_index()
                x, every = curve.mean_snr_db, 1
            ax.plot(x, curve.throughput, markevery=((i + j) % every, every), **look)
            if "throughput_low" in curve:
                ax.fill_between(x, curve.throughput_low, curve.throughput_high, color=colour, alpha=0.25, linewidth=0)
        entries.append((Line2D([], [], **look), ", ".join(filter(None, [str(scheme), f"K = {rounds}", str(table)]))))
    if played:
        entries.append(
            (
                Line2D([], [], color="0.3", marker="o", markersize=4.5, linestyle=""),
                "points: played, with 95 % intervals",
            )
        )
        entries.append((Line2D([], [], color="0.3", linewidth=1.3), "lines: predicted"))
    top = 1.12 * max(frame.filter(["throughput", "throughput_high", "predicted"]).to_numpy().max(), 0.01)
    if len(ceiling := _ceiling(frame, fading)):
        marker = "" if len(ceiling) > 1 else "_"
        (line,) = ax.plot(ceiling.mean_snr_db, ceiling.capacity, color="0.45", linestyle=":", marker=marker)
        entries.append((line, "ergodic capacity"))
        top = max(top, 1.1 * ceiling.capacity.min())
    ax.set_ylim(0, top)
    return finish(ax, MEAN_SNR_LABEL, "Throughput (bits/symbol)", entries, title)


def _ceiling(frame: pd.DataFrame, fading: Any) -> pd.DataFrame:
    if fading is not None and fading != "auto":
        return capacity(sorted(set(frame.mean_snr_db)), fading)
    recorded = pd.DataFrame(frame.attrs.get("capacity", []) if fading else [], columns=["mean_snr_db", "capacity"])
    return recorded[recorded.mean_snr_db.isin(frame.mean_snr_db)]
