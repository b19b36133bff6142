"""Link adaptation over time."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqsim.base.errors import InputError
from harqsim.plots.style import COLOURS, axes_or_new, finish

_MOST_SLOTS = 160


def plot_trace(frame: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw link adaptation over time: the effective SNR, the MCS and the ACKs of one run.

    Parameters
    ----------
    frame : pandas.DataFrame
        The result of `trace` with ``link_adaptation=True``. The first 160 slots of its first run are drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import LdpcLink, measure, trace
    >>> tables = [measure(LdpcLink(mcs=mcs, prbs=1), snr=[-4, -1, 2, 4], max_packets=64) for mcs in (4, 6)]
    >>> frame = trace(tables, "one-shot", 1, mean_snr=5, link_adaptation=True, olla_step=0, drawn=True, cycles=20)
    >>> plot_trace(frame).get_xlabel()
    'Slot'
    """
    if "mcs" not in frame:
        raise InputError("The frame has no MCS for each slot. Give one from trace, with link_adaptation=True.")
    keys = ["scheme", "rounds", "mean_snr_db", "run"]
    first = frame.iloc[0]
    run = frame[(frame[keys] == first[keys]).all(axis=1)].sort_values("slot")
    run = run[run.slot < run.slot.iloc[0] + _MOST_SLOTS]
    ax = axes_or_new(ax)
    (line,) = ax.plot(run.slot, run.snr_db, color="0.55", linewidth=1)
    entries: list[tuple[Any, str]] = [(line, "effective SNR (dB)")]
    for is_new, kind in (True, "MCS of a new packet"), (False, "MCS of a retransmission"):
        for decoded, answer, colour in (True, "ACK", COLOURS[0]), (False, "NACK", COLOURS[1]):
            own = run[((run.transmission == 1) == is_new) & (run.decoded == decoded)]
            marker = {(True, True): "o", (True, False): "x", (False, True): "s", (False, False): "+"}[is_new, decoded]
            fill: Any = "full" if is_new else "none"
            (points,) = ax.plot(own.slot, own.mcs, marker, color=colour, markersize=4, fillstyle=fill)
            entries.append((points, f"{kind}: {answer}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"{first.scheme} with link adaptation, up to {first['rounds']} transmissions, at {first.mean_snr_db:g} dB"
    return finish(ax, "Slot", "MCS index, and effective SNR (dB)", entries, title)
