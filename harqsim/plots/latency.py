"""How long source bits take to arrive, as a complementary distribution."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from harqsim.base.errors import InputError
from harqsim.plots.delay import distributions
from harqsim.plots.style import axes_or_new, finish
from harqsim.plots.throughput import title_of

_BEYOND = 1.15  # the x axis ends at this multiple of the longest latency, to show the floor that lost bits leave


def plot_latency(frame: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the share of the source bits that have not arrived after a time, on a log scale.

    Lost bits never arrive, so they form each curve's floor. A curve with no floor lost nothing in the simulation.

    Parameters
    ----------
    frame : pandas.DataFrame
        What `simulate` returned for a link with a slot, or some of its rows. Each row gets a curve.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import simulate
    >>> frame = simulate(mcs=10, prbs=1, scheme="ir", rounds=2, mean_snr=8, slots=500)
    >>> plot_latency(frame).get_yscale()
    'log'
    """
    if not frame.attrs.get("latencies"):
        raise InputError(
            "The frame holds no latencies. They are in ms, so they need a link with a slot: give --prbs. "
            "For round trips, draw the delay."
        )
    ax, curves = axes_or_new(ax), distributions(frame, "latencies")
    end = _BEYOND * max((times[-1] for *_, (times, _) in curves if times), default=1)
    entries: list[tuple[Any, str]] = []
    for label, look, (times, shares) in curves:
        steps = [1, *shares]
        (line,) = ax.step([0, *times, end], [*steps, steps[-1]], where="post", **look)
        line.set_marker("")
        entries.append((line, label))
    ax.set(yscale="log", xlim=(0, end))
    ax.set_ylim(min((share for *_, (_, shares) in curves for share in shares if share), default=0.1) / 3, 1.3)
    return finish(ax, "Latency (ms)", "Share of the source bits not yet delivered", entries, title_of(frame))
