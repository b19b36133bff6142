"""How long delivered bits had to wait."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqsim.base.errors import InputError
from harqsim.plots.style import axes_or_new, finish, looks_of
from harqsim.plots.throughput import title_of


def plot_delay(frame: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the share of the delivered bits against their delay in rounds.

    Parameters
    ----------
    frame : pandas.DataFrame
        The result of `simulate`, or some of its rows. Each row gets a curve.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import Synthetic, simulate
    >>> plot_delay(simulate(Synthetic(), "ir", rounds=4, mean_snr=10, cycles=500)).get_yscale()
    'log'
    """
    if "delays" not in frame.attrs:
        raise InputError("The frame holds no distribution of delays. Give one that simulate has just returned.")
    ax = axes_or_new(ax)
    entries: list[tuple[Any, str]] = []
    for label, look, (shares,) in distributions(frame, "delays"):
        if np.nansum(shares):
            rounds, shown = np.arange(1, len(shares) + 1), [share or np.nan for share in shares]
            entries.append((ax.semilogy(rounds, shown, markersize=4.5, **look)[0], label))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(
        ax, "Rounds from a bit's first sending to its delivery", "Share of the delivered bits", entries, title_of(frame)
    )


def distributions(frame: pd.DataFrame, name: str) -> list[tuple[str, dict[str, Any], list[list[float]]]]:
    """Return a label, a line style and the distribution for each row of `frame`.

    `name` is "delays" or "latencies". Each entry of `frame.attrs[name]` holds a scheme, a round count, a mean SNR and a
    table name, followed by the lists that make up the distribution. Entries whose row was filtered out are skipped.
    """
    names, tables = frame.attrs.get("names", {}), frame.get("table", [""] * len(frame))
    shown = set(zip(frame.scheme, frame["rounds"], frame.mean_snr_db, tables, strict=True))
    rows = [row for row in frame.attrs[name] if tuple(row[:4]) in shown]
    looks = looks_of([row[:4] for row in rows])
    return [
        (", ".join(filter(None, [scheme, f"K = {rounds}", f"{mean:g} dB", names.get(table, table)])), look, lists)
        for (scheme, rounds, mean, table, *lists), look in zip(rows, looks, strict=True)
    ]
