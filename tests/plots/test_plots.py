import math
import re
from dataclasses import replace

import pytest
from support import DATA, SMALL, legend

import harqsim
from harqsim.plots.style import blank_axes, image
from harqsim.tables.records import Run
from harqsim.tables.table import Table


def test_a_point_with_no_errors_is_an_upper_bound():
    ax = blank_axes()
    table = Table(1, 1, runs=(Run(0, 1, 0, 100, 50), Run(0, 2, 0, 100, 0)))
    assert harqsim.plot_table(table, ax) is ax and ax.get_yscale() == "log"
    curve, bound = ax.get_lines()
    assert curve.get_xydata().tolist() == [[1, 0.5]] and bound.get_marker() == "v"
    assert bound.get_xydata().ravel().tolist() == pytest.approx([2, 1 - 0.025**0.01])
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([0.398, 0.602], abs=1e-3)


def test_figures_have_units_distinct_curves_and_a_clear_legend(lte):
    for draw, subject in [
        (harqsim.plot_table, lte),
        (harqsim.plot_throughput, harqsim.optimize(lte, "layered,aon,ir")),
        (harqsim.plot_policy, harqsim.make_policy(lte)),
    ]:
        ax = draw(subject, blank_axes())
        ax.figure.draw_without_rendering()
        box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
        assert "(dB)" in ax.get_xlabel() and ax.get_ylabel()
        assert not ax.get_window_extent().overlaps(box) and 0 <= box.x0 < box.x1 <= page.x1 and box.y0 >= 0
        in_grey = [(h.get_marker(), h._unscaled_dash_pattern) for h in ax.get_legend().legend_handles]
        assert len(set(map(str, in_grey))) >= min(len(in_grey), 11)


def test_users_text_stays_text(lte):
    name = r"_a $\frac$ b"
    frame = harqsim.optimize({name: lte, "other": lte}, "ir", 2, [5, 10])
    ax = harqsim.plot_throughput(frame, blank_axes(), title=name)
    assert legend(ax) == [f"ir, K = 2, {name}", "ir, K = 2, other", "ergodic capacity"]
    assert image(ax, "svg") and image(harqsim.plot_table(replace(lte, name=name), blank_axes()), "pdf")


def test_a_policy_is_drawn_at_backlogs_that_can_occur(lte):
    for scheme, start in ("layered", 0), ("aon", 3.75):
        labels = legend(harqsim.plot_policy(harqsim.make_policy(lte, scheme, 4, 15), blank_axes()))
        for k, backlog in (map(float, re.findall(r"[\d.]+", label)) for label in labels):
            assert start <= backlog <= start + (k - 1) * 3.75 * 15 / 16 + 0.05


def test_the_ceiling_is_that_of_the_frames_own_law():
    frame = harqsim.optimize(harqsim.Synthetic(), mean_snr=[0, 10, 20], fading="none")
    ax = harqsim.plot_throughput(frame[frame.mean_snr_db < 20], blank_axes())
    assert ax.get_lines()[-1].get_ydata() == pytest.approx([1, math.log2(11)])
    frame.attrs = {}
    assert "ergodic capacity" not in legend(harqsim.plot_throughput(frame, blank_axes()))


def test_simulated_round_counts_differ_in_their_points():
    frame = harqsim.simulate(harqsim.Synthetic(), "layered,ir", [1, 2, 3, 4, 5], 10, cycles=10)
    handles = harqsim.plot_throughput(frame, blank_axes()).get_legend().legend_handles[:10]
    assert len({(handle.get_marker(), handle.get_fillstyle()) for handle in handles}) == 10


def test_a_later_round_is_not_called_plain():
    table = Table(1, 1, {"earlier_snr": [4, 2.5]}, (Run(0, 1, 0, 100, 50),))
    assert legend(harqsim.plot_table(table, blank_axes())) == ["round 3, after 4, 2.5 dB"]


def test_a_legend_names_what_differs_between_links_also_over_two_calls():
    tables = [harqsim.load(DATA / name) for name in ("lte/rate-3.75_offset-0.h5", "lte/rate-3.75_offset-6.25.h5")]
    twice = blank_axes()
    for table in tables:
        harqsim.plot_table(table, twice)
    at_once = harqsim.plot_table(tables, blank_axes())
    assert legend(twice) == legend(at_once) and legend(twice)[:2] == ["offset 0 %", "offset 6.25 %"]
    assert len(twice.get_lines()) == len(at_once.get_lines()) and "lte-turbo, 3840 message bits" in twice.get_title()


@pytest.mark.parametrize(
    ("setting", "expected"),
    [({"channel": "rayleigh"}, ["awgn", "rayleigh"]), ({"soft_buffer": 200}, ["full soft buffer", "soft-buffer 200"])],
)
def test_a_legend_names_a_setting_that_is_left_at_its_default(setting, expected):
    tables = [harqsim.measure(harqsim.TurboLink(**SMALL, **own), levels=1, snr=[3]) for own in ({}, setting)]
    assert legend(harqsim.plot_table(tables, blank_axes())) == expected


def test_a_curve_picked_from_a_set_keeps_its_labels_beside_ours(lte, tmp_path):
    (path := tmp_path / "set.csv").write_text("load,snr_db,per\n1,13,0.9\n1,14,0.1\n2,14,0.9\n2,15,0.1\n")
    theirs = next(iter(harqsim.load_all(path, rate=3.75).values()))
    assert legend(harqsim.plot_table([lte, theirs], blank_axes()))[1] == "load 1"


def test_bit_errors_against_ebn0():
    table = harqsim.load(DATA / "nr/rate-3.75_known-bits-first.h5")
    points = table.to_frame().query("ber > 0")
    (line,) = harqsim.plot_table(table, ax := blank_axes(), against="ebn0", draw="ber").get_lines()
    assert line.get_xdata() == pytest.approx(points.snr_db.to_numpy() - 10 * math.log10(3.75))
    assert line.get_ydata().tolist() == points.ber.tolist() and (ax.get_xlabel(), ax.get_ylabel()) == (
        "Eb/N0 (dB)",
        "BER",
    )


def test_efficiency_lies_under_the_shannon_limit():
    *links, limit = harqsim.plot_efficiency(harqsim.load_all(DATA / "parity"), blank_axes()).get_lines()
    assert limit.get_ydata() == pytest.approx([math.log2(1 + 10 ** (snr / 10)) for snr in limit.get_xdata()])
    assert links[0].get_ydata().tolist() == [2.25, 3.75] and links[0].get_xdata() == pytest.approx(
        [7.2, 13.85], abs=0.1
    )


def test_gains_losses_and_delays_are_drawn(lte):
    frame, gains = harqsim.optimize(lte, rounds=4, fading="rice:2"), harqsim.gains(lte, 3, rounds=4, fading="rice:2")
    ax = harqsim.plot_throughput(frame, blank_axes(), gains=gains)
    assert legend(ax)[0] == f"layered, K = 4: {gains.gain_db[0]:+.2f} dB" and "Rice:2 fading" in ax.get_title()
    ax = harqsim.plot_throughput(frame, blank_axes(), draw="residual-loss")
    assert ax.get_yscale() == "log" and ax.get_lines()[0].get_ydata()[10] == frame.residual_loss[10]
    played = harqsim.simulate(harqsim.Synthetic(), "layered", 4, 10)
    delays, shares = harqsim.plot_delay(played, blank_axes()).get_lines()[0].get_data()
    assert sum(shares) == pytest.approx(1) and delays @ shares == pytest.approx(played.mean_delay[0])
