"""Plots of HARQ throughput or loss against the mean SNR.

A `frame` is a DataFrame of results. Each of its curves has a HARQ scheme, a table (the link's error rates that were
used) and a round count K (the limit on HARQ rounds).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from harqsim.analysis.units import throughput_scale
from harqsim.base.errors import InputError, one_of
from harqsim.channels.laws import Distribution
from harqsim.optimizer.capacity import capacity
from harqsim.plots.style import COLOURS, DASHES, MARKERS, MEAN_SNR_LABEL, axes_or_new, colours_and_styles, finish

# Each quantity that can be drawn has a column, a column for its prediction in a simulated frame, and an axis label.
_QUANTITIES = {
    "throughput": ("throughput", "predicted", "Throughput (bits/symbol)"),
    "percent": ("throughput_percent", "", "Throughput (% of the greatest)"),
    "mbps": ("throughput_mbps", "", "Throughput (Mb/s)"),
    "loss": ("loss", "", "Chance that a cycle delivers nothing"),
    "residual-loss": ("residual_loss", "predicted_residual_loss", "Share of source bits never delivered"),
}
_UNITS = {"throughput": "bits/symbol", "throughput_percent": "%", "throughput_mbps": "Mb/s"}
_GREY = "0.45"
_LEAST_LOSS = 1e-7  # losses up to this are too small to be meaningful, and are not drawn


def plot_throughput(
    frame: pd.DataFrame,
    ax: Axes | None = None,
    *,
    fading: str | Distribution | None = "auto",
    title: str | None = None,
    draw: str = "throughput",
    gains: pd.DataFrame | None = None,
) -> Axes:
    """Draw throughput or loss against the mean SNR. Simulated results are points, and predictions are lines.

    Parameters
    ----------
    frame : pandas.DataFrame
        The result of `optimize`, `envelope` or `simulate`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    fading : str, frozen scipy.stats distribution or None, default 'auto'
        The fading law whose ergodic capacity is drawn as a ceiling. 'auto' is the frame's own law, which a frame that
        was read from a file lacks. For a simulated link with a slot, 'auto' draws the column `capacity`, also in Mb/s.
        None draws no ceiling.
    title : str, optional
        The title. The default names the link and the fading law.
    draw : {'throughput', 'percent', 'mbps', 'loss', 'residual-loss'}, default 'throughput'
        The quantity on the y axis.
    gains : pandas.DataFrame, optional
        The result of `gains`, which is marked on the curves and given in the legend.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import Synthetic, optimize
    >>> plot_throughput(optimize(Synthetic(), "ir", rounds=2, mean_snr=[5, 10, 15])).get_ylabel()
    'Throughput (bits/symbol)'
    """
    column, prediction, y_label = _QUANTITIES[one_of("--draw", draw, _QUANTITIES)]
    if column not in frame:
        raise InputError(f"--draw {draw} needs the column {column}: simulate gives it, and Mb/s only with --prbs.")
    ax, simulated, is_loss = axes_or_new(ax), "predicted" in frame, column.endswith("loss")
    title = title_of(frame) if title is None else title
    names, ceiling = frame.attrs.get("names", {}), _ergodic_ceiling(frame, fading if column == "throughput" else None)
    frame = pd.DataFrame({"table": "", **dict(frame.items())})  # without the attrs, which pandas would copy often
    if column.startswith("throughput_"):
        frame, prediction = _rescaled(frame, column), f"{column}_predicted"
    if is_loss:
        losses = frame.filter([column, prediction])
        frame[losses.columns] = losses.where(losses > _LEAST_LOSS)
    has_line = simulated and prediction in frame and frame[prediction].notna().any()
    curves = list(_distinct(frame, column))
    places = _places([key for key, *_ in curves], is_best="switch_db" in frame)
    styles, colours = 1 + max((j for _, j in places), default=0), dict[str, set[str]]()
    entries = _draw_best(ax, frame, column) if "switch_db" in frame else []
    for ((scheme, table, rounds), curve, is_shared), (i, j) in zip(curves, places, strict=True):
        look = _look(i, j, styles, simulated)
        colours.setdefault(table, set()).add(look["color"])
        if "switch_db" in frame:
            look["linestyle"] = ""
        if simulated:
            _draw_simulated(ax, curve, column, prediction if has_line else "", look)
        else:
            _draw_predicted(ax, curve, column, sorted(set(frame.mean_snr_db)), i + j, look)
        label = ", ".join(
            filter(None, [str(scheme), f"K = {rounds}", "" if is_shared else names.get(table, str(table))])
        )
        if gains is not None and column in gains and not is_loss:
            own = gains[(gains.scheme == scheme) & (gains["rounds"] == rounds) & (gains.get("table", "") == table)]
            ax.vlines(own.mean_snr_db, 0, own[column], color=look["color"], linewidth=0.7, linestyle=":")
            if "gain_db" in own:
                label += "".join(f": {gain:+.2f} dB" for gain in own.gain_db.dropna() if gain)
            else:
                label += "".join(f": {snr_db:.2f} dB" for snr_db in own.mean_snr_db.dropna())
        entries.append((Line2D([], [], **look), label))
    if simulated:
        is_drawn = "link" in frame and (frame["link"] == "drawn").any()
        note = "points: simulated" + " with errors drawn from curves" * bool(is_drawn)
        note += ", with 95 % intervals" * (f"{column}_low" in frame)
        entries.append((Line2D([], [], color="0.3", marker="o", markersize=4.5, linestyle=""), note))
        entries += [(Line2D([], [], color="0.3", linewidth=1.3), "lines: predicted")] * int(has_line)
    if is_loss:
        if frame[column].notna().any():
            ax.set_yscale("log")
        return finish(ax, MEAN_SNR_LABEL, y_label, entries, title)
    if gains is not None and column in gains:
        at = gains[column].max()
        what = "gains over ir" if "gain_db" in gains else "SNRs"
        entries.append((ax.axhline(at, color="0.2", linewidth=0.7), f"{what} are read at {at:.4g} {_UNITS[column]}"))
    shown = frame.filter([column, f"{column}_high", prediction]).fillna(0).to_numpy()
    top = 102.0 if column == "throughput_percent" else 1.12 * max(shown.max(), 0.01)
    if len(ceiling):
        entries.append((_draw_ceiling(ax, ceiling, _GREY), "ergodic capacity"))
        top = max(top, 1.1 * ceiling.iloc[0])
    elif fading == "auto" and (ceilings := _simulated_ceilings(frame, column)):
        for table, each in ceilings.items():
            is_own_colour = len(ceilings) > 1 and len(colours.get(table, ())) == 1
            _draw_ceiling(ax, each, min(colours[table]) if is_own_colour else _GREY)
        entries.append((Line2D([], [], color=_GREY, linestyle=":"), "capacity of the simulated slots (BICM)"))
        highest = max(each.max() for each in ceilings.values())
        top = max(top, 1.1 * min(each.min() for each in ceilings.values()), min(1.05 * highest, 1.5 * top))
    ax.set_ylim(0, top)
    return finish(ax, MEAN_SNR_LABEL, y_label, entries, title)


def _rescaled(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the frame with the interval and the prediction converted to the unit of `column`."""
    scale = throughput_scale(frame, column)
    sources = {"low": "throughput_low", "high": "throughput_high", "predicted": "predicted", "capacity": "capacity"}
    return frame.assign(**{f"{column}_{end}": scale * frame[name] for end, name in sources.items() if name in frame})


def _draw_best(ax: Axes, frame: pd.DataFrame, column: str) -> list[tuple[Any, str]]:
    """Draw a line for each round count through the best scheme and table at each mean SNR. Return legend entries."""
    entries: list[tuple[Any, str]] = []
    for j, (rounds, rows) in enumerate(frame.sort_values("mean_snr_db").groupby("rounds")):
        (line,) = ax.plot(rows.mean_snr_db, rows[column], color="0.25", linewidth=1, linestyle=DASHES[j % len(DASHES)])
        entries.append((line, f"the best choice, K = {rounds}"))
    return entries


def title_of(frame: pd.DataFrame) -> str:
    """Make a title that names the link, the fading law and its correlation, where `frame.attrs` records them."""
    law, correlation = frame.attrs.get("fading"), frame.attrs.get("correlation")
    fading = law and f"{law[0].upper()}{law[1:]} fading"
    if law == "none":
        fading = "" if frame.attrs.get("link_fades") else "no fading"
    return "; ".join(filter(None, [frame.attrs.get("link"), fading, correlation and f"correlation {correlation:.3g}"]))


def _distinct(frame: pd.DataFrame, column: str) -> Iterator[tuple[Any, pd.DataFrame, bool]]:
    """Yield each curve's (scheme, table, rounds), its rows, and whether it is the same for all the tables.

    If the frame has several schemes, a curve that is the same for all tables is yielded only once. For example, ir has
    one curve for tables that differ only in which bits layered HARQ would carry in the next packet.
    """
    curves: dict[Any, pd.DataFrame] = {
        key: rows.sort_values("mean_snr_db") for key, rows in frame.groupby(["scheme", "table", "rounds"], sort=False)
    }
    for key, curve in curves.items():
        kin = [other for other in curves if other[::2] == key[::2]]
        values = [curves[other][["mean_snr_db", column]].to_numpy(float) for other in kin]
        is_shared = len(set(frame.table)) == len(kin) > 1 and all(
            each.shape == values[0].shape and np.allclose(each, values[0], rtol=1e-3, atol=0, equal_nan=True)
            for each in values
        )
        is_shared &= len(set(frame.scheme)) > 1
        if not is_shared or key == kin[0]:
            yield key, curve, is_shared


def _places(keys: list[tuple[str, str, int]], *, is_best: bool) -> list[tuple[int, int]]:
    """Return a colour index and a line style index for each (scheme, table, rounds) in `keys`.

    The style shows the round count. With only one round count, it shows the scheme or the table if both vary, unless
    `is_best` says that the plot shows only the best choice at each mean SNR.
    """
    kinds, counts = list(dict.fromkeys(key[:2] for key in keys)), sorted({key[2] for key in keys})
    if len(counts) == 1 and not is_best and (places := colours_and_styles(keys)):
        return places
    return [(kinds.index(key[:2]), counts.index(key[2])) for key in keys]


def _look(i: int, j: int, styles: int, simulated: bool) -> dict[str, Any]:
    """Choose the look of a curve with colour i and the j-th of `styles` line styles.

    Simulated points have no dashes, so their markers show the style too.
    """
    marker = i * -(-styles // 2) + j // 2 if simulated else i
    return {
        "color": COLOURS[i % len(COLOURS)],
        "marker": MARKERS[marker % len(MARKERS)],
        "markersize": 4.5,
        "fillstyle": "none" if j % 2 else "full",
        "linestyle": DASHES[(j if styles > 1 else i) % len(DASHES)],
        "linewidth": 1.3,
    }


def _draw_simulated(ax: Axes, curve: pd.DataFrame, column: str, prediction: str, look: dict[str, Any]) -> None:
    x = curve.mean_snr_db
    if prediction:
        ax.plot(x, curve[prediction], **look)[0].set(marker="" if len(x) > 1 else "_", markersize=14)
    ax.plot(x, curve[column], **look | ({"linestyle": ""} if prediction else {"linewidth": 0.7}))
    if f"{column}_low" in curve:
        ax.vlines(x, curve[f"{column}_low"], curve[f"{column}_high"], color=look["color"], linewidth=1)


def _draw_predicted(
    ax: Axes, curve: pd.DataFrame, column: str, means: list[float], turn: int, look: dict[str, Any]
) -> None:
    every = max(1, len(curve) // 9)
    if "switch_db" in curve:  # a curve may be the best in separate SNR ranges, and the gaps must stay empty
        curve, every = curve.set_index("mean_snr_db").reindex(means).reset_index(), 1
    ax.plot(curve.mean_snr_db, curve[column], markevery=(turn % every, every), **look)
    if f"{column}_low" in curve:
        low, high = curve[f"{column}_low"], curve[f"{column}_high"]
        ax.fill_between(curve.mean_snr_db, low, high, color=look["color"], alpha=0.25, linewidth=0)


def _draw_ceiling(ax: Axes, ceiling: "pd.Series[float]", colour: str) -> Line2D:
    return ax.plot(ceiling.index, ceiling, color=colour, linestyle=":", marker="" if len(ceiling) > 1 else "_")[0]


def _ergodic_ceiling(frame: pd.DataFrame, fading: str | Distribution | None) -> "pd.Series[float]":
    """Return the ergodic capacity at each mean SNR of the frame, under the law `fading`.

    "auto" takes the capacities recorded in `frame.attrs`, and None gives an empty series.
    """
    if fading is not None and fading != "auto":
        points = capacity(sorted(set(frame.mean_snr_db)), fading)
    else:
        points = pd.DataFrame(frame.attrs.get("capacity", []) if fading else [], columns=["mean_snr_db", "capacity"])
    return points[points.mean_snr_db.isin(frame.mean_snr_db)].set_index("mean_snr_db")["capacity"]


def _simulated_ceilings(frame: pd.DataFrame, column: str) -> "dict[str, pd.Series[float]]":
    """Return each table's simulated capacity by the mean SNR, averaged over its rows, in the unit of `column`."""
    name = {"throughput": "capacity", "throughput_mbps": "throughput_mbps_capacity"}.get(column)
    if name is None or name not in frame:
        return {}
    known = frame[frame[name].notna()]
    return {str(table): rows.groupby("mean_snr_db")[name].mean() for table, rows in known.groupby("table")}
