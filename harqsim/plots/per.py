"""Error rate curves, of one link or of several."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from harqsim.analysis.bler_frame import tables_and_rounds
from harqsim.base.errors import InputError, listed, one_of, warn
from harqsim.plots.style import AXES, DASHES, axes_or_new, finish, look_of
from harqsim.tables.frame import check_rates, ebn0_shift_db, redraws_channel
from harqsim.tables.naming import Tables, distinguish, error_word, short_name
from harqsim.tables.table import Table, facts

_MOST_LABELS, _MOST_CURVES = 38, 200


class _Drawn(NamedTuple):
    """The curves that earlier calls of `plot_table` put on some axes.

    A further link changes which settings tell the curves apart, so all of them are drawn and labelled again.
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
    """Draw a table's error rates against the SNR, with 95 % intervals.

    `rhos` picks the curves of the nearest backtrack rates, and `rounds` the curves after 1, 2, … that many rounds.
    Several tables, given at once or in several calls, show their plain curves, and the legend names what differs
    between their links. `against` is "esn0" or "ebn0", and `draw` is "per", "ber" or "per,ber". A point with no
    errors is drawn as a triangle at its upper bound. `bound` adds each link's `normal_approximation`.
    `table` may also be the frame that `bler` returns.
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
    title, labels = distinguish({name: each[1] for name, each in zip(names, asked, strict=True)})
    if any(redraws_channel(each, shown_rounds) for _, each, _, shown_rounds in asked):
        title = ", ".join(filter(None, [title, "an independent channel in each transmission"]))
    curves = [
        (", ".join(filter(None, [labels[name], label])), points)
        for name, (_, *choice) in zip(names, asked, strict=True)
        for label, points in _curves(*choice, alone=len(asked) == 1)  # type: ignore[arg-type]
    ]
    if len(curves) > _MOST_CURVES:
        raise InputError(f"There are {len(curves):,} curves, and a plot holds {_MOST_CURVES}. Choose with --select.")
    for artist in earlier.artists:
        artist.remove()
    before = set(ax.get_children())
    word = error_word([each[1] for each in asked])
    entries = _draw_all(ax, curves, x, kinds, word, in_order=len(asked) == 1 < len(curves) and rounds is None)
    if bound:
        entries.append((_draw_bounds(ax, [each[1] for each in asked], x), "normal approximation"))
    ax._harqsim_curves = _Drawn(asked, [child for child in ax.get_children() if child not in before])  # type: ignore[attr-defined]
    y_label = " and ".join(word if kind == "per" else "BER" for kind in kinds)
    if "per" in kinds and any(points.rho.any() for _, points in curves):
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
    ax: Axes, curves: list[tuple[str, pd.DataFrame]], x: str, kinds: list[str], word: str, *, in_order: bool
) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    for i, (label, points) in enumerate(curves):
        look = look_of(i, dashed=len(kinds) == 1 and not in_order)
        if in_order or len(curves) > 7:
            look["color"] = mpl.colormaps["viridis"](0.85 * i / max(len(curves) - 1, 1))
        line = draw_curve(ax, points, x, **look) if "per" in kinds else None
        if "ber" in kinds and len(wrong := points[points.ber > 0]):
            other = {"linestyle": DASHES[1], "fillstyle": "none"} if line else {}
            (ber,) = ax.semilogy(wrong[x], wrong.ber, linewidth=1, markersize=3.5, **look | other)
            line = line or ber
        if line and i % -(-len(curves) // _MOST_LABELS) == 0:
            entries.append((line, label))
    if "ber" in kinds:
        if not any(points.ber.notna().any() for _, points in curves):
            raise InputError("No bit errors were counted for these curves. Measure them again, or draw the PER.")
        if lacking := [
            label
            for label, points in curves
            if not points.rho.any() and points.get("round", pd.Series([1])).max() == 1 and points.ber.isna().all()
        ]:
            warn(f"No bit errors were counted for {'; '.join(lacking)}, so no BER is drawn for that.")
    if len(kinds) > 1:
        entries += [
            (Line2D([], [], color="0.3", linewidth=1, linestyle=DASHES[i]), text)
            for i, text in enumerate([word, "BER"])
        ]
    if "per" in kinds and any(((points.per == 0) & (points.per_high > 0)).any() for _, points in curves):
        bound = Line2D([], [], color="black", marker="v", linestyle="", fillstyle="none")
        entries.append((bound, "no errors: upper bound"))
    ax.relim()
    ax.autoscale_view()
    return entries


def _draw_bounds(ax: Axes, tables: list[Table], x: str) -> Line2D:
    from harqsim.link.bound import bound_db, normal_approximation  # loads numba
    from harqsim.link.standard import link_of

    lowest = min(max(ax.get_ylim()[0], 1e-12), 0.1)
    for table in tables:
        link = link_of(table)
        ends = np.nan_to_num(
            [bound_db(link, 0.99), bound_db(link, lowest)], nan=float(table.to_frame().snr_db.median())
        )
        snr_db = np.linspace(ends[0], ends[1], 40)
        shift = 0 if x == "snr_db" else ebn0_shift_db(table)
        (line,) = ax.semilogy(snr_db - shift, normal_approximation(link, snr_db), color="0.35", linestyle=":")
    ax.autoscale_view()
    return line


def draw_curve(ax: Axes, points: pd.DataFrame, x: str = "snr_db", **style: Any) -> Line2D:
    seen, clean = points[points.per > 0], points[(points.per == 0) & points.per_high.notna()]
    (line,) = ax.plot(seen[x], seen.per, linewidth=1, markersize=3.5, **style)
    colour = line.get_color()
    ax.vlines(seen[x], seen.per_low, seen.per_high, color=colour, linewidth=0.8)
    ax.plot(clean[x], clean.per_high, color=colour, marker="v", linestyle="", fillstyle="none")
    if len(seen) or len(clean):
        ax.set_yscale("log")
    return line
