"""Colours, line styles, legends and ceilings."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import DATA, legend

import harqsim
from harqsim.plots.style import blank_axes, finish, looks_of
from harqsim.tables.records import Run
from harqsim.tables.table import Table


def styles(ax, count):
    return [(line.get_color(), line.get_linestyle()) for line in ax.get_legend().legend_handles[:count]]


def assert_is_a_grid(looks, colours, dashes):
    """Check looks that are listed with the option of the dash changing fastest."""
    grid = np.array(looks).reshape(colours, dashes, 2)
    assert (grid[:, :, 0] == grid[:, :1, 0]).all() and len(set(grid[:, 0, 0])) == colours
    assert (grid[:, :, 1] == grid[:1, :, 1]).all() and len(set(grid[0, :, 1])) == dashes


def test_of_two_options_one_sets_the_colour_and_the_other_the_dash():
    runs = (Run(0, 1, 0, 100, 50), Run(0, 2, 0, 100, 5))
    tables = {f"{a}{b}": Table(1, 1, runs=runs, labels={"speed": a, "load": b}) for a in "123" for b in "12"}
    assert_is_a_grid(styles(harqsim.plot_table(tables, blank_axes()), 6), 3, 2)


def test_schemes_and_mean_snrs_are_two_options_of_a_delay_plot():
    frame = harqsim.simulate(harqsim.Synthetic(), "layered,ir", 2, [15, 20], cycles=50)
    assert_is_a_grid(styles(harqsim.plot_delay(frame, blank_axes()), 4), 2, 2)


@pytest.mark.parametrize("keys", [[(1, "a"), (2, "a"), (3, "a")], [(1, "a"), (2, "b"), (3, "c")], [(), (), ()]])
def test_curves_that_form_no_grid_each_get_a_colour(keys):
    assert len({look["color"] for look in looks_of(keys)}) == 3


def test_a_bound_takes_its_curves_colour_and_a_shared_one_is_grey():
    names = "parity/" + min(path.name for path in (DATA / "parity").glob("*.h5")), "lte/rate-3.75_offset-0.h5"
    ax = harqsim.plot_table([DATA / name for name in names], blank_axes(), bound=True)
    bounds = [line.get_color() for line in ax.get_lines() if line.get_linestyle() == ":"]
    assert bounds == [colour for colour, _ in styles(ax, 2)]
    ax = harqsim.plot_table(sorted((DATA / "lte").glob("rate-3.75*.h5")), blank_axes(), bound=True)
    (shared,) = [line.get_color() for line in ax.get_lines() if line.get_linestyle() == ":"]
    assert shared not in [colour for colour, _ in styles(ax, 2)]


def test_an_interval_is_not_cut_off():
    ax = harqsim.plot_table(Table(1, 1, runs=(Run(0, 1, 0, 100, 50), Run(0, 2, 0, 100, 1))), blank_axes())
    assert ax.get_ylim()[0] < 1 - 0.975**0.01


@pytest.mark.parametrize(("count", "letters"), [(2, 5), (2, 40), (16, 70), (30, 5), (38, 35)])
def test_a_legend_takes_little_of_the_figure_and_covers_nothing(count, letters):
    ax = blank_axes()
    entries = [(ax.plot([0, 1], [0, i])[0], ("rate " * 20)[:letters]) for i in range(count)]
    heights = [finish(ax, "x", "y", entries, "title").figure.get_figheight() for _ in range(2)]
    ax.figure.draw_without_rendering()
    box, plot, page = ax.get_legend().get_window_extent(), ax.get_window_extent(), ax.figure.bbox
    assert min(box.width / page.width, box.height / page.height) < 0.25 and heights[0] == pytest.approx(heights[1])
    assert plot.width > 0.7 * page.width and plot.height > 0.6 * page.height
    assert page.contains(*box.min) and page.contains(*box.max)
    assert not box.overlaps(plot) and not box.overlaps(ax.xaxis.label.get_window_extent())


def test_a_users_figure_keeps_its_size():
    ax = Figure((5, 4)).subplots()
    finish(ax, "x", "y", [(ax.plot([0, 1])[0], "a long label " * 4)])
    assert ax.figure.get_size_inches().tolist() == [5, 4]


def test_the_simulated_capacity_is_the_ceiling_also_where_nothing_was_delivered():
    rows = {"mean_snr_db": [0, 10], "throughput": [0, 2.0], "throughput_mbps": [0, 7.2], "capacity": [0.9, 2.8]}
    frame = pd.DataFrame({"scheme": "ir", "rounds": 4, "predicted": np.nan, "throughput_percent": [0, 80], **rows})
    for draw, expected in ("throughput", [0.9, 2.8]), ("mbps", [3.24, 10.08]):
        ax = harqsim.plot_throughput(frame, blank_axes(), draw=draw)
        assert ax.get_lines()[-1].get_ydata() == pytest.approx(expected) and ax.get_ylim()[1] > expected[1]
        assert "capacity" in legend(ax)[-1]
    for without in {"draw": "percent"}, {"fading": None}:
        assert "capacity" not in legend(harqsim.plot_throughput(frame, blank_axes(), **without))[-1]
