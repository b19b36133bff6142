"""Plots of error rates against the SNR, from one or several tables. A `Table` holds the error rates of one link."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from harqsim.analysis.bler_frame import tables_and_rounds
from harqsim.analysis.swept import independent_options
from harqsim.base.errors import InputError, listed, one_of, warn
from harqsim.plots.style import AXES, DASHES, axes_or_new, finish, look_of, looks_of, shade_of
from harqsim.tables.frame import check_rates, ebn0_shift_db, redraws_channel
from harqsim.tables.naming import Tables, distinguish, short_name
from harqsim.tables.table import Table, facts

_MOST_LABELS, _MOST_CURVES = 38, 200
_GREY = "0.35"


class _Curve(NamedTuple):
    label: str
    points: pd.DataFrame
    table: str  # the name of the curve's table
    options: tuple[Hashable, ...]  # the option values that distinguish this curve from the others


class _Drawn(NamedTuple):
    """The curves that earlier calls of `plot_table` put on some axes.

    Adding a link changes which settings the legend must name, so each call redraws and relabels all the curves.
    """

    tables: list[tuple[str, Table, list[float] | None, int | None]]
    artists: list[Artist]


def plot_table(
    table: Tables | pd.DataFrame,
    ax: Axes | None = None,
    *,
    rhos: Iterable[float] | None = None,
    rounds: int | None = None,
    against: str = "esn0",
    draw: str = "per",
    bound: bool = False,
) -> Axes:
    """Draw error rates against the SNR, with 95 % intervals.

    A point with no errors is drawn as a triangle at its upper bound. Several tables, given at once or in several calls,
    show only their ordinary BLER curves, and the legend names what differs between their links.

    Parameters
    ----------
    table : Table, path, a list or dict of those, or the frame that `bler` returns
        The curves.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    rhos : list of float, optional
        For layered HARQ: draw the curves on which about this many of a packet's bits per symbol are known from the
        next packet. By default, a single table shows all its curves.
    rounds : int, optional
        Draw the curves after 1, 2, … this many transmissions.
    against : {'esn0', 'ebn0'}, default 'esn0'
        The unit of the SNR axis.
    draw : {'per', 'ber', 'per,ber'}, default 'per'
        Draw the block error rate, the bit error rate, or both. 'bler' is the same as 'per'.
    bound : bool, default False
        Add each link's `normal_approximation`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import bler
    >>> plot_table(bler(mcs=4, prbs=1, snr=[-4, -2], max_packets=100)).get_yscale()
    'log'
    """
    x, x_label = AXES[one_of("--against", against, AXES)]
    kinds = [
        one_of("--draw", kind.lower().replace("bler", "per"), ("per", "ber"))
        for kind in listed("--draw", draw.split(","), 2)
    ]
    given, rounds = tables_and_rounds(table, rounds)
    if x != "snr_db":
        check_rates(given, "Eb/N0")
    ax = axes_or_new(ax)
    earlier: _Drawn = getattr(ax, "_harqsim_curves", _Drawn([], []))
    if not set(earlier.artists) & set(ax.get_children()):  # the axes were cleared
        earlier = _Drawn([], [])
    asked = [
        *earlier.tables,
        *((name, each, None if rhos is None else list(rhos), rounds) for name, each in given.items()),
    ]
    names = (
        [
            name if [other[0] for other in asked].index(name) == i else f"{name} ({i + 1})"
            for i, (name, *_) in enumerate(asked)
        ]
        if earlier.tables
        else list(given)
    )
    tables = {name: each[1] for name, each in zip(names, asked, strict=True)}
    (title, labels), options = distinguish(tables), independent_options(tables)
    if any(redraws_channel(each, shown_rounds) for _, each, _, shown_rounds in asked):
        title = ", ".join(filter(None, [title, "an independent channel in each transmission"]))
    curves = [
        _Curve(", ".join(filter(None, [labels[name], label])), points, name, (*options[name].values(), label))
        for name, (_, *choice) in zip(names, asked, strict=True)
        for label, points in _curves(*choice, alone=len(asked) == 1)  # type: ignore[arg-type]
    ]
    if len(curves) > _MOST_CURVES:
        raise InputError(f"There are {len(curves):,} curves, and a plot holds {_MOST_CURVES}. Choose with --select.")
    for artist in earlier.artists:
        artist.remove()
    before = set(ax.get_children())
    if len(asked) == 1 < len(curves) and rounds is None:  # one table's curves are shaded in order of ρ
        looks = [look_of(i, dashed=False) | {"color": shade_of(i, len(curves))} for i in range(len(curves))]
    else:
        looks = looks_of([curve.options for curve in curves], dashed=len(kinds) == 1)
    entries = _draw_all(ax, curves, looks, x, kinds)
    if bound:
        colours = {curve.table: look["color"] for curve, look in reversed(list(zip(curves, looks, strict=True)))}
        entries.append((_draw_bounds(ax, tables, colours, x), "normal approximation"))
    ax._harqsim_curves = _Drawn(asked, [child for child in ax.get_children() if child not in before])  # type: ignore[attr-defined]
    y_label = " and ".join("BLER" if kind == "per" else "BER" for kind in kinds)
    if "per" in kinds and any(curve.points.rho.any() for curve in curves):
        y_label = f"{'Conditional' if asked[0][1].conditional else 'Joint'} {y_label}"
    return finish(ax, x_label, y_label, entries, title)


def _curves(
    table: Table, rhos: list[float] | None, rounds: int | None, *, alone: bool
) -> list[tuple[str, pd.DataFrame]]:
    frame = table.to_frame(rounds)
    if rounds is not None:
        return [(f"after {k} transmission{'s' * (k != 1)}", points) for k, points in frame.groupby("round")]
    present = np.unique(frame.rho)
    chosen = present if alone else present[:1]
    if rhos is not None and len(present):
        chosen = np.unique([present[np.abs(present - rho).argmin()] for rho in rhos])
    plain = "ρ = 0 (plain)" if len(chosen) > 1 else short_name(table) if alone else ""
    if earlier := facts(table).earlier_snr:
        plain = f"round {len(earlier) + 1}" + f", after {', '.join(f'{snr:.4g}' for snr in earlier)} dB" * alone
    return [(f"ρ = {rho:.3g}" if rho else plain, frame[frame.rho == rho]) for rho in chosen]


def _draw_all(
    ax: Axes, curves: list[_Curve], looks: list[dict[str, Any]], x: str, kinds: list[str]
) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    for i, ((label, points, *_), look) in enumerate(zip(curves, looks, strict=True)):
        line = draw_curve(ax, points, x, **look) if "per" in kinds else None
        if "ber" in kinds and len(wrong := points[points.ber > 0]):
            other = {"linestyle": DASHES[1], "fillstyle": "none"} if line else {}
            (ber,) = ax.semilogy(wrong[x], wrong.ber, linewidth=1, markersize=3.5, **look | other)
            line = line or ber
        if line and i % -(-len(curves) // _MOST_LABELS) == 0:
            entries.append((line, label))
    if "ber" in kinds:
        if not any(curve.points.ber.notna().any() for curve in curves):
            raise InputError("No bit errors were counted for these curves. Measure them again, or draw the BLER.")
        if lacking := [
            label
            for label, points, *_ in curves
            if not points.rho.any() and points.get("round", pd.Series([1])).max() == 1 and points.ber.isna().all()
        ]:
            warn(f"No bit errors were counted for {'; '.join(lacking)}, so no BER is drawn there.")
    if len(kinds) > 1:
        entries += [
            (Line2D([], [], color="0.3", linewidth=1, linestyle=DASHES[i]), text)
            for i, text in enumerate(["BLER", "BER"])
        ]
    if "per" in kinds and any(((points.per == 0) & (points.per_high > 0)).any() for _, points, *_ in curves):
        bound = Line2D([], [], color="black", marker="v", linestyle="", fillstyle="none")
        entries.append((bound, "no errors: upper bound"))
    ax.relim()
    for bars in ax.collections:  # relim leaves out the intervals
        if isinstance(bars, LineCollection):
            for ends in bars.get_segments():
                ax.update_datalim(ends)
    ax.autoscale_view()
    return entries


def _draw_bounds(ax: Axes, tables: dict[str, Table], colours: dict[str, Any], x: str) -> Line2D:
    """Draw each link's normal approximation, and return a legend handle.

    `colours` gives the colour of each table's curve. A bound that curves of different colours share is drawn in grey.
    """
    from harqsim.link.bound import bound_db, normal_approximation  # loads numba
    from harqsim.link.standard import link_of

    lowest = min(max(ax.get_ylim()[0], 1e-12), 0.1)
    sharing: dict[tuple[tuple[float, ...], tuple[float, ...]], set[Any]] = {}  # each bound's colours
    for name, table in tables.items():
        link = link_of(table)
        ends = np.nan_to_num(
            [bound_db(link, 0.99), bound_db(link, lowest)], nan=float(table.to_frame().snr_db.median())
        )
        snr_db = np.linspace(ends[0], ends[1], 40)
        shift = 0 if x == "snr_db" else ebn0_shift_db(table)
        bound = tuple(snr_db - shift), tuple(normal_approximation(link, snr_db))
        sharing.setdefault(bound, set()).add(colours.get(name, _GREY))
    for bound, own in sharing.items():
        (line,) = ax.semilogy(*bound, color=own.pop() if len(own) == 1 else _GREY, linestyle=":")
    ax.autoscale_view()
    return line if len(sharing) == 1 else Line2D([], [], color=_GREY, linestyle=":")


def draw_curve(ax: Axes, points: pd.DataFrame, x: str = "snr_db", **style: Any) -> Line2D:
    seen, clean = points[points.per > 0], points[(points.per == 0) & points.per_high.notna()]
    (line,) = ax.plot(seen[x], seen.per, linewidth=1, markersize=3.5, **style)
    colour = line.get_color()
    ax.vlines(seen[x], seen.per_low, seen.per_high, color=colour, linewidth=0.8)
    ax.plot(clean[x], clean.per_high, color=colour, marker="v", linestyle="", fillstyle="none")
    if len(seen) or len(clean):
        ax.set_yscale("log")
    return line
