"""Placing a legend outside the axes, where it covers nothing and takes little of the figure."""

import textwrap
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import font_scalings
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from harqsim.base.text import printable

_MOST_WIDTH, _MOST_HEIGHT = 0.2, 0.85  # the shares of the figure that a legend beside the axes may take
# The shares of the figure that a legend beneath the axes should fit in, with fewer columns or a smaller font.
_WIDTH_BENEATH, _HEIGHT_BENEATH = 0.88, 0.3
_DROP_INCHES = 0.5  # from the axes down to a legend beneath them, past the ticks and the label

# The inches that each of harqsim's own figures has grown for a legend. A user's figure is never resized.
_grown: WeakKeyDictionary[Axes, float] = WeakKeyDictionary()


def let_grow(ax: Axes) -> Axes:
    """Allow the figure of these axes to grow taller for a legend beneath them."""
    _grown[ax] = 0.0
    return ax


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Add a legend of (handle, label) `entries`: beside the axes if it is small enough, or else in columns beneath.

    The labels are not parsed as TeX.
    """
    figure = ax.get_figure(root=True)
    assert isinstance(figure, Figure)
    _grow(ax, figure, 0.0)
    width, height = _room(ax, figure)
    box = _legend(ax, entries, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small").get_window_extent()
    if box.width <= _MOST_WIDTH * width and box.height <= _MOST_HEIGHT * height:
        return
    beneath = ax.transAxes + ScaledTranslation(0, -_DROP_INCHES, figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": beneath, "columnspacing": 1.2}
    widest = box.width / font_scalings["small"]
    for font in "small", "x-small", "xx-small":
        most = 1 + int(_WIDTH_BENEATH * width / (widest * font_scalings[font]))  # narrow columns may let one more fit
        for columns in range(min(len(entries), most), 0, -1):
            box = _legend(ax, entries, ncols=columns, fontsize=font, **place).get_window_extent()
            if box.width <= _WIDTH_BENEATH * width:
                break
        if box.height <= _HEIGHT_BENEATH * height:
            break
    _grow(ax, figure, box.height / figure.dpi)


def _grow(ax: Axes, figure: Figure, inches: float) -> None:
    if ax in _grown:
        figure.set_figheight(figure.get_figheight() + inches - _grown[ax])
        _grown[ax] = inches


def _room(ax: Axes, figure: Figure) -> tuple[float, float]:
    """Return the width and the height, in pixels, of the part of the figure that belongs to these axes."""
    spec = ax.get_subplotspec()
    if spec is None:
        return ax.bbox.width, ax.bbox.height
    rows, columns = spec.get_gridspec().get_geometry()
    return figure.bbox.width * len(spec.colspan) / columns, figure.bbox.height * len(spec.rowspan) / rows


def _legend(ax: Axes, entries: Sequence[tuple[Any, str]], **layout: Any) -> Legend:
    legend = ax.legend(
        [handle for handle, _ in entries],
        [textwrap.fill(printable(label), 90, max_lines=2) for _, label in entries],
        borderaxespad=0,
        frameon=False,
        handlelength=3,
        **layout,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend
