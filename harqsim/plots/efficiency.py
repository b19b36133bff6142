"""Spectral efficiency against the SNR that it needs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harqsim.analysis.bler_frame import tables_and_rounds
from harqsim.analysis.thresholds import required_snr
from harqsim.base.errors import InputError, one_of, warn
from harqsim.plots.style import AXES, axes_or_new, finish, look_of
from harqsim.tables.capacity import shannon_limit_db
from harqsim.tables.frame import check_rates
from harqsim.tables.naming import Tables, distinguish
from harqsim.tables.table import Table, facts


def plot_efficiency(
    tables: Tables | pd.DataFrame, ax: Axes | None = None, *, per: float = 0.1, against: str = "esn0"
) -> Axes:
    """Draw each link's spectral efficiency against the SNR that it needs, under the Shannon limit.

    Parameters
    ----------
    tables : Table, path, a list or dict of those, or the frame that `bler` returns
        The links' curves.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    per : float, default 0.1
        The BLER at which the SNR is read.
    against : {'esn0', 'ebn0'}, default 'esn0'
        The unit of the SNR axis.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import bler
    >>> plot_efficiency(bler(mcs=[4, 6], prbs=1, snr=[-3, -1, 1, 3], max_blocks=64)).get_ylabel()
    'Spectral efficiency R (bits/symbol)'
    """
    x, x_label = AXES[one_of("--against", against, AXES)]
    given, _ = tables_and_rounds(tables, None)
    check_rates(given, "The spectral efficiency")
    frame = required_snr(given, per).query("rho == 0").sort_values("rate")
    if frame.snr_db.isna().all():
        raise InputError(f"No curve reaches a BLER of {per:g}. Choose another with --at-bler, or measure deeper.")
    if missing := frame.table[frame.snr_db.isna()].tolist():
        warn(f"{len(missing)} curve(s) do not reach a BLER of {per:g}, and are not drawn; the first is {missing[0]}.")
    frame, ax = frame.dropna(subset="snr_db"), axes_or_new(ax)
    families = [_family(given[name]) for name in frame.table]
    entries: list[tuple[Any, str]] = []
    for i, (family, rows) in enumerate(frame.groupby(np.array(families), sort=False)):
        (line,) = ax.plot(rows[x], rows.rate, linewidth=1, markersize=4.5, **look_of(i))
        entries.append((line, str(family) or "curves"))
        for name, snr, rate in zip(rows.table, rows[x], rows.rate, strict=True):
            if (mcs := facts(given[name]).mcs) is not None:
                side = {"xytext": (5, -7), "textcoords": "offset points"}
                ax.annotate(str(mcs), (snr, rate), fontsize="x-small", **side)  # type: ignore[arg-type]
    rates = np.linspace(0.7 * frame.rate.min(), 1.08 * frame.rate.max(), 200)
    limit = np.array([shannon_limit_db(rate) for rate in rates]) - (x != "snr_db") * 10 * np.log10(rates)
    entries.append((ax.plot(limit, rates, color="0.45", linestyle=":")[0], "Shannon limit"))
    ax.set_ylim(0, rates[-1])
    return finish(
        ax,
        f"{x_label} for a BLER of {per:g}",
        "Spectral efficiency R (bits/symbol)",
        entries,
        distinguish(given)[0],
    )


def _family(table: Table) -> str:
    link = facts(table)
    return ", ".join(str(part) for part in (link.mcs_table, link.code, link.modulation, link.channel) if part)
