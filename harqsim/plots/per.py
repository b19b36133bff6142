"""PER curves."""

from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from harqsim.plots.style import MARKERS, SNR_LABEL, axes_or_new, finish
from harqsim.tables.table import Table

_MOST_LABELS = 19


def plot_table(table: Table, ax: Axes | None = None, *, rhos: Iterable[float] | None = None) -> Axes:
    """Draw a table's curves, or those nearest to `rhos`, with their 95 % intervals.

    A point with no errors is drawn as a triangle at its upper bound.
    """
    ax, frame = axes_or_new(ax), table.to_frame()
    present = np.unique(frame.rho)
    chosen = present if rhos is None else np.unique([present[np.abs(present - rho).argmin()] for rho in rhos])
    entries: list[tuple[Any, str]] = []
    for i, rho in enumerate(chosen):
        colour = mpl.colormaps["viridis"](0.85 * i / max(len(chosen) - 1, 1))
        line = draw_curve(ax, frame[frame.rho == rho], color=colour, marker=MARKERS[i % len(MARKERS)])
        if i % -(-len(chosen) // _MOST_LABELS) == 0:
            entries.append((line, f"ρ = {rho:.3g}" if rho else _plain_label(table)))
    if (frame.per_high[frame.rho.isin(chosen) & (frame.per == 0)] > 0).any():
        entries.append(
            (
                Line2D([], [], color="black", marker="v", linestyle="", fillstyle="none"),
                "no errors: upper bound",
            )
        )
    kind = "PER" if not chosen.any() else "Conditional PER" if table.conditional else "Joint PER"
    title = ", ".join(filter(None, [table.name, f"R = {table.rate:.4g} bits/symbol"]))
    return finish(ax, SNR_LABEL, kind, entries, title)


def _plain_label(table: Table) -> str:
    earlier = np.atleast_1d(table.link.get("earlier_snr", []))
    if not len(earlier):
        return "ρ = 0 (plain)"
    return f"round {len(earlier) + 1}, after {', '.join(f'{snr:.4g}' for snr in earlier)} dB"


def draw_curve(ax: Axes, points: pd.DataFrame, **style: Any) -> Line2D:
    seen, clean = points[points.per > 0], points[(points.per == 0) & points.per_high.notna()]
    (line,) = ax.plot(seen.snr_db, seen.per, linewidth=1, markersize=3.5, **style)
    colour = line.get_color()
    ax.vlines(seen.snr_db, seen.per_low, seen.per_high, color=colour, linewidth=0.8)
    ax.plot(clean.snr_db, clean.per_high, color=colour, marker="v", linestyle="", fillstyle="none")
    if len(seen) or len(clean):
        ax.set_yscale("log")
    return line
