"""What all figures share. Curves differ in marker or dash as well as in colour, for grey print."""

import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harqsim.base.files import PathLike, check_output, write_atomically
from harqsim.base.text import printable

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


def blank_axes() -> Axes:
    """Make axes in a figure that pyplot does not know, so that no display is needed."""
    return Figure(SIZE, layout="constrained").subplots()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    return ax


def finish(ax: Axes, x: str, y: str, entries: Sequence[tuple[Any, str]], title: str = "") -> Axes:
    """Label the axes, and put the legend beside them, where it can cover nothing. Text is never TeX."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.3, linewidth=0.6)
    if title:
        ax.set_title("\n".join(textwrap.wrap(printable(title), 76, max_lines=3)), parse_math=False, fontsize="medium")
    if entries:
        legend = ax.legend(
            [handle for handle, _ in entries],
            [textwrap.fill(printable(label), 40, max_lines=3) for _, label in entries],
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            fontsize="small",
            handlelength=3,
            ncols=1 + (len(entries) - 1) // 20,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return ax


def image(ax: Axes, kind: str) -> bytes:
    buffer, figure = io.BytesIO(), ax.get_figure(root=True)
    assert figure
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save_figure(ax: Axes, path: PathLike) -> None:
    write_atomically(check_output(path, IMAGE_SUFFIXES), image(ax, Path(path).suffix[1:].lower()))
