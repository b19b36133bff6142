"""Styles and helpers for all figures. Curves differ in marker or dash as well as colour, for printing in grey."""

import io
import textwrap
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harqsim.base.files import PathLike, check_output, write_atomically
from harqsim.base.text import printable
from harqsim.plots.legend import add_legend, let_grow

IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
SIZE = (8.0, 4.5)
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DP*X<>ph"  # not "v", which marks an upper bound
DASHES: tuple[Any, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
SNR_LABEL = "SNR, Es/N0 (dB)"
AXES = {"esn0": ("snr_db", SNR_LABEL), "ebn0": ("ebn0_db", "Eb/N0 (dB)")}  # a column, and its label
MEAN_SNR_LABEL = "Mean SNR (dB)"


def look_of(i: int, *, dashed: bool = True) -> dict[str, Any]:
    """Choose the colour, marker and dash of curve i.

    Markers and dashes repeat with different periods, so 55 curves differ even without colour.
    """
    dash = DASHES[i % len(DASHES)] if dashed else DASHES[i // len(MARKERS) % len(DASHES)]
    return {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "linestyle": dash}


def looks_of(keys: Sequence[Sequence[Hashable]], *, dashed: bool = True) -> list[dict[str, Any]]:
    """Choose the colour, marker and dash of each curve. `keys[i]` holds curve i's values of the options that vary.

    If two options vary, one sets the colour and the other the marker and the dash. If `dashed` is false, lines are
    solid until the markers run out, so that the caller can give dashes another meaning.
    """
    places = colours_and_styles(keys)
    if places is None:
        return [look_of(i, dashed=dashed) | {"color": colour_of(i, len(keys))} for i in range(len(keys))]
    count = 1 + max(i for i, _ in places)
    return [look_of(j, dashed=dashed) | {"color": colour_of(i, count)} for i, j in places]


def colour_of(i: int, count: int) -> Any:
    """Choose the i-th of `count` colours, from `COLOURS` if it has enough, and otherwise from a colour map."""
    return COLOURS[i] if count <= len(COLOURS) else shade_of(i, count)


def shade_of(i: int, count: int) -> Any:
    return colormaps["viridis"](0.85 * i / max(count - 1, 1))


def colours_and_styles(keys: Sequence[Sequence[Hashable]]) -> list[tuple[int, int]] | None:
    """Return a colour index and a line style index for each curve. `keys[i]` holds curve i's option values.

    The option with the fewest values sets the style (the last such option, in a tie), and the others together set the
    colour. Return None if no option can split the curves in this way, as when only one option varies.
    """
    best = None
    for option in range(len(keys[0]) if keys else 0):
        styles = _numbered([key[option] for key in keys])
        colours = _numbered([(*key[:option], *key[option + 1 :]) for key in keys])
        is_grid = 0 < max(styles) < len(DASHES) and 0 < max(colours) < len(keys) - 1
        if is_grid and (best is None or max(styles) <= max(j for _, j in best)):
            best = list(zip(colours, styles, strict=True))
    return best if best and len(set(best)) == len(keys) else None


def _numbered(values: Sequence[Hashable]) -> list[int]:
    numbers = {value: i for i, value in enumerate(dict.fromkeys(values))}
    return [numbers[value] for value in values]


def blank_axes() -> Axes:
    """Make axes in a new figure without using pyplot, so that no display is needed."""
    return let_grow(Figure(SIZE, layout="constrained").subplots())


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = let_grow(plt.subplots(figsize=SIZE, layout="constrained")[1])
    return ax


def finish(ax: Axes, x: str, y: str, entries: Sequence[tuple[Any, str]], title: str = "") -> Axes:
    """Label the axes, and add the title and a legend of (handle, label) `entries`. Neither is parsed as TeX."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3, linewidth=0.6)
    if title:
        ax.set_title("\n".join(textwrap.wrap(printable(title), 76, max_lines=3)), parse_math=False, fontsize="medium")
    if entries:
        add_legend(ax, entries)
    return ax


def image(ax: Axes, kind: str) -> bytes:
    buffer, figure = io.BytesIO(), ax.get_figure(root=True)
    assert figure
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save_figure(ax: Axes, path: PathLike) -> None:
    write_atomically(check_output(path, IMAGE_SUFFIXES), image(ax, Path(path).suffix[1:].lower()))
