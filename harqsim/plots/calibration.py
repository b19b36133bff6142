"""The BLER measured on a fading channel against the effective SNR of EESM and MIESM, drawn over the AWGN curves."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from harqsim.base.errors import InputError
from harqsim.plots.style import COLOURS, axes_or_new, finish

_MOST_MCSS = 8


def plot_calibration(frame: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the BLER of real decodings on a faded channel against their effective SNR, over the AWGN curves.

    Parameters
    ----------
    frame : pandas.DataFrame
        The result of `calibrate`. Up to eight of its MCSs are drawn, at even steps.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import LdpcLink, calibrate, measure
    >>> table = measure(LdpcLink(mcs=4, prbs=2), snr=[-3, -2.5, -2, -1.5, -1, -0.5], max_packets=200)
    >>> plot_calibration(calibrate(table, channel="TDLC300-100", slots=128)).get_xlabel()
    'Effective SNR (dB)'
    """
    if "curves" not in frame.attrs or frame.empty:
        raise InputError("The frame holds no decodings. Give one that calibrate has just returned.")
    ax, entries = axes_or_new(ax), list[tuple[Any, str]]()
    for i, mcs in enumerate(frame.mcs.iloc[:: -(-len(frame) // _MOST_MCSS)]):
        curves = frame.attrs["curves"][mcs]
        entries = [
            (ax.semilogy(*curves["awgn"], color="0.3", linewidth=1)[0], "AWGN"),
            (
                ax.semilogy(*curves["miesm"], "o", color=COLOURS[0], markersize=4, fillstyle="none")[0],
                "decoded, by MIESM",
            ),
            (ax.semilogy(*curves["eesm"], "x", color=COLOURS[1], markersize=4)[0], "decoded, by EESM"),
        ]
        height = 1.45 if i % 2 else 1.15  # labels alternate in height, since neighbouring curves may lie close
        label = f"MCS {mcs}" + ", no β" * bool(frame.beta[frame.mcs == mcs].isna().any())
        ax.annotate(label, (curves["awgn"][0][0], height), fontsize="small", horizontalalignment="center")
    ax.margins(x=0.1)  # room for the outermost labels
    ax.set_ylim(4e-3, 1.9)
    title = f"{frame.mcs_table.iloc[0]} on {frame.channel.iloc[0]}, on realisations that the fit has not seen"
    return finish(ax, "Effective SNR (dB)", "Code-block BLER", entries, title)
