"""The SNR that a BLER needs, against a swept option such as the block length or the iterations."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from harqsim.analysis.bler_frame import tables_and_rounds
from harqsim.analysis.swept import Options, independent_options
from harqsim.analysis.thresholds import required_snr
from harqsim.base.errors import InputError, listed, one_of, warn
from harqsim.plots.style import AXES, DASHES, axes_or_new, finish, look_of
from harqsim.tables.frame import check_rates
from harqsim.tables.naming import Tables, distinguish
from harqsim.tables.table import Table

_TITLES = {"mcs": "MCS", "prbs": "PRBs", "llr_bits": "Bits of an LLR", "iterations": "Most iterations"}
_MOST_TICKS = 12


def plot_required_snr(
    tables: Tables | pd.DataFrame,
    ax: Axes | None = None,
    *,
    per: float | Iterable[float] = 0.1,
    rounds: int | None = None,
    against: str = "esn0",
    swept: Sequence[str] = (),
    bound: bool = False,
) -> Axes:
    """Draw the SNR that each link needs against the option in which the links differ, with 95 % intervals.

    If the links differ in several options, the numeric option with the most values goes on the x axis, and each
    combination of the others gets a line.

    Parameters
    ----------
    tables : a list or dict of Table or path, a folder, or the frame of whole curves that `bler` returns
        The links' curves.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    per : float or list of float, default 0.1
        The BLERs. Each gets its own lines.
    rounds : int, optional
        Draw the SNRs after 1, 2, … this many transmissions.
    against : {'esn0', 'ebn0'}, default 'esn0'
        The unit of the SNR, in dB.
    swept : list of str, optional
        The options to prefer where several tell the links apart equally well, such as coded_bits and code_rate.
    bound : bool, default False
        Add the normal approximation of each line.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import harqsim
    >>> curves = harqsim.bler(message_bits=64, code_rate=0.5, modulation="qpsk", iterations=[2, 8], min_bler=0.05)
    >>> plot_required_snr(curves, per=0.1).get_xlabel()
    'Most iterations'
    """
    y, y_label = AXES[one_of("--against", against, AXES)]
    (given, rounds), targets = tables_and_rounds(tables, rounds), listed("--at-per", per, 20)
    if y != "snr_db":
        check_rates(given, "Eb/N0")
    options = independent_options(given, swept)
    along = _x_option(options)
    frame = required_snr(given, targets, rounds=rounds).query("rho == 0")
    if frame.snr_db.isna().all():
        raise InputError(f"No curve reaches a BLER of {max(targets):g}. Choose another with --at-bler, or go deeper.")
    if missing := frame.table[frame.snr_db.isna()].tolist():
        warn(f"{len(missing)} point(s) are not drawn: the curve misses the BLER. The first is {missing[0]}.")

    ax = axes_or_new(ax)
    places = _x_axis(ax, [own[along] for own in options.values()])
    lines = {name: ", ".join(_words(each, own[each]) for each in own if each != along) for name, own in options.items()}
    frame = frame.assign(x=frame.table.map(dict(zip(options, places, strict=True))), line=frame.table.map(lines))
    if rounds:
        pairs = zip(frame.line, frame["round"], strict=True)
        frame["line"] = [
            ", ".join(filter(None, [line, f"after {k} transmission{'s' * (k != 1)}"])) for line, k in pairs
        ]
    entries: list[tuple[Any, str]] = []
    for i, (label, family) in enumerate(frame.groupby("line", sort=False)):
        for j, (target, points) in enumerate(family.sort_values("x").groupby("at_bler", sort=False)):
            look = look_of(i if len(set(lines.values())) > 1 or rounds else j) | {"linestyle": DASHES[j % len(DASHES)]}
            shift = (points.snr_db - points[y]).to_numpy()
            (line,) = ax.plot(points.x, points[y], linewidth=1, markersize=4.5, **look)
            ax.vlines(
                points.x, points.snr_low_db - shift, points.snr_high_db - shift, color=look["color"], linewidth=0.8
            )
            entries.append((line, ", ".join(filter(None, [str(label), f"BLER {target:g}"]))))
            if bound and points.get("round", points.rho + 1).max() == 1:
                limit = _bounds(given, points.table, float(points.at_bler.iloc[0])) - shift
                ax.plot(points.x, limit, color=look["color"], linestyle=":")
    if bound:
        entries.append((Line2D([], [], color="0.35", linestyle=":"), "normal approximation"))
    x_label = _TITLES.get(along) or along.replace("_", " ").capitalize()
    return finish(ax, x_label, f"Required {y_label}", entries, distinguish(given)[0])


def _x_option(options: Options) -> str:
    def merit(title: str) -> tuple[bool, int]:
        values = {own[title] for own in options.values()}
        return all(map(_is_number, values)), len(values)

    titles = list(next(iter(options.values())))
    if not titles:
        raise InputError("--draw required-snr needs links that differ in an option. Give several, or draw the BLER.")
    return max(titles, key=merit)


def _is_number(value: Any) -> bool:
    try:
        return not isinstance(value, bool) and math.isfinite(float(value))
    except (TypeError, ValueError):
        return False


def _x_axis(ax: Axes, values: list[Any]) -> list[float]:
    """Set up the x axis for these values, and return the x coordinate of each.

    Positive numbers that span a decade or more in uneven steps get a log scale.
    """
    if not all(map(_is_number, values)):
        names = list(dict.fromkeys(values))
        ax.set_xticks(range(len(names)), map(_shown, names), parse_math=False, rotation=15 * (len(names) > 3))
        return [names.index(value) for value in values]
    places = [float(value) for value in values]
    if 0 < 10 * min(places) <= max(places) and np.ptp(np.diff(np.unique(places))) > 1:
        ax.set_xscale("log")
    if len(set(places)) <= _MOST_TICKS:
        ax.set_xticks(sorted(set(places)), map(_shown, sorted(set(places))))
        ax.minorticks_off()
    elif ax.get_xscale() == "linear" and all(place.is_integer() for place in places):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return places


def _words(option: str, value: Any) -> str:
    says_it_alone = option in ("code", "algorithm", "schedule", "channel", "modulation", "parity_check") and value
    return _shown(value) if says_it_alone else f"{option.replace('_', ' ')} {_shown(value)}"


def _shown(value: Any) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{value:.0f}" if float(value).is_integer() else f"{value:.3g}"
    return "default" if value is None else str(value)


def _bounds(tables: Mapping[str, Table], names: Iterable[str], target: float) -> Any:
    from harqsim.link.bound import bound_db  # loads numba
    from harqsim.link.standard import link_of

    return np.array([bound_db(link_of(tables[name]), target) for name in names])
