"""How long delivered bits had to wait."""

from collections.abc import Iterator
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
    ax = axes_or_new(ax)
    entries: list[tuple[Any, str]] = []
    for label, (shares,) in distributions(frame, "delays"):
        if np.nansum(shares):
            rounds, shown = np.arange(1, len(shares) + 1), [share or np.nan for share in shares]
            entries.append((ax.semilogy(rounds, shown, **look_of(len(entries)))[0], label))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(
        ax, "Rounds from a bit's first sending to its delivery", "Share of the delivered bits", entries, title_of(frame)
    )


def distributions(frame: pd.DataFrame, name: str) -> Iterator[tuple[str, list[list[float]]]]:
    """Yield a label and the lists that the attribute `name` holds, for each row that the frame still has."""
    names, tables = frame.attrs.get("names", {}), frame.get("table", [""] * len(frame))
    shown = set(zip(frame.scheme, frame["rounds"], frame.mean_snr_db, tables, strict=True))
    for scheme, rounds, mean, table, *lists in frame.attrs[name]:
        if (scheme, rounds, mean, table) in shown:
            yield ", ".join(filter(None, [scheme, f"K = {rounds}", f"{mean:g} dB", names.get(table, table)])), lists
