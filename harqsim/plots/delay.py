"""How long delivered bits had to wait."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqsim.base.errors import InputError
from harqsim.plots.style import axes_or_new, finish, look_of
from harqsim.plots.throughput import title_of


def plot_delay(frame: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each row of a frame from `simulate`, draw the share of the delivered bits by their delay in rounds."""
    if "delays" not in frame.attrs:
        raise InputError("The frame holds no distribution of delays. Give one that simulate has just returned.")
    ax, names = axes_or_new(ax), frame.attrs.get("names", {})
    shown = set(
        zip(frame.scheme, frame["rounds"], frame.mean_snr_db, frame.get("table", [""] * len(frame)), strict=True)
    )
    entries: list[tuple[Any, str]] = []
    for scheme, rounds, mean, table, shares in frame.attrs["delays"]:
        if (scheme, rounds, mean, table) in shown and np.nansum(shares):
            line = ax.semilogy(
                np.arange(1, len(shares) + 1), [share or np.nan for share in shares], **look_of(len(entries))
            )
            entries.append(
                (line[0], ", ".join(filter(None, [scheme, f"K = {rounds}", f"{mean:g} dB", names.get(table, table)])))
            )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(
        ax, "Rounds from a bit's first sending to its delivery", "Share of the delivered bits", entries, title_of(frame)
    )
