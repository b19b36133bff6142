"""HARQ processes, round trips, repetitions and latency."""

import math

import numpy as np
import pytest
from support import DATA, csv

import harqsim

MCS_16 = DATA / "family/nr-1_mcs-16.h5"
TINY = {"mcs": 4, "prbs": 1, "channel": "awgn"}


def test_16_processes_fill_16_of_26_slots(run):
    words = (
        "simulate --mcs 4 --prbs 1 --channel awgn --round-trip 26 --rounds 1 --mean-snr 20 --slots 1000 --format csv"
    )
    limited, free = (csv(run(f"{words} {more}")).iloc[0] for more in ("--processes 16", ""))
    assert limited.throughput_percent == pytest.approx(100 * 16 / 26) and free.throughput_percent == pytest.approx(100)
    assert (limited.processes, free.processes, limited.latency_p99_ms) == (16, 26, 1)


def test_without_feedback_one_process_fills_every_slot():
    with pytest.warns(harqsim.HarqsimWarning, match="nothing is retransmitted"):
        row = harqsim.simulate(MCS_16, "ir", 4, 12, no_feedback=True, round_trip=500, processes=1, drawn=True).iloc[0]
    assert (row.rounds, row.processes, row.grants_per_slot) == (1, 1, 1)
    assert row.throughput_percent == pytest.approx(100 * (1 - row.first_bler)) and row.residual_loss > 0.1


@pytest.mark.parametrize("round_trip", [1, 3])
def test_two_repetitions_have_the_bler_of_two_rounds(round_trip):
    second = (
        harqsim.bler(**TINY, rounds=2, snr=-5.5, errors=10**6, max_packets=2000).query("transmissions == 2").iloc[0]
    )
    row = harqsim.simulate(None, "ir", 1, -5.5, repetitions=2, round_trip=round_trip, slots=4000, **TINY).iloc[0]
    assert 0.1 < second.bler < 0.9 and (row.grants_per_slot, row.mean_latency_ms) == (0.5, 2)
    assert row.first_bler == pytest.approx(second.bler, abs=4 * math.sqrt(2 * second.bler * (1 - second.bler) / 2000))


@pytest.mark.parametrize("options", [{}, {"processes": 3}])
def test_the_latency_follows_from_the_chances_of_failure(options):
    """A packet that needs k transmissions on flat fading arrives after k − 1 round trips and a slot."""
    frame = harqsim.simulate(MCS_16, "ir", [1, 2, 3], 9, scs=30, round_trip=3, drawn=True, slots=40_000, **options)
    failures = np.array([1, *frame.residual_loss])
    expected = -np.diff(failures) @ [0.5, 3.5, 6.5] / (1 - failures[-1])
    assert frame.mean_latency_ms[2] == pytest.approx(expected, abs=0.1)
    line = harqsim.plot_latency(frame[2:]).lines[0]
    assert line.get_xdata()[1:4].tolist() == [0.5, 3.5, 6.5]
    assert line.get_ydata()[-1] == pytest.approx(frame.residual_loss[2])


@pytest.mark.slow
def test_the_longest_round_trip_on_a_tdl_channel():
    """Transmissions that lie 4096 slots apart are independent, as the optimizer takes them."""
    options = {"channel": "TDLA30-10", "rx_antennas": 2, "drawn": True, "round_trip": 4096}
    with pytest.warns(harqsim.HarqsimWarning, match="too short for an interval"):
        row = harqsim.simulate(MCS_16, "ir", 2, 7, slots=100, **options).iloc[0]
    assert row.processes == 4096 and row.throughput == pytest.approx(row.predicted, abs=0.04)


def test_latency_needs_a_slot(run):
    assert "give --prbs" in run("simulate --synthetic --mean-snr 9 --draw latency --plot p.png", status=2).stderr


@pytest.mark.statistical
@pytest.mark.slow
@pytest.mark.parametrize(("mean", "column"), [(12, "residual_loss"), (28, "throughput")])
def test_intervals_cover_the_truth_on_slow_fading(mean, column, full):
    """Losses come in bursts there, and at a high SNR most runs meet no fade at all."""
    table = harqsim.measure(harqsim.LdpcLink(mcs=14, prbs=2), rounds=4, errors=30, min_per=0.02)
    options = {"channel": "TDLA30-10", "drawn": True, "workers": 1}
    seeds = 60 if full else 20
    truth = harqsim.simulate(table, "ir", 4, mean, slots=400_000, **options)[column][0]
    rows = [harqsim.simulate(table, "ir", 4, mean, seed=seed, **options).iloc[0] for seed in range(1, seeds + 1)]
    covered = np.mean([row[f"{column}_low"] <= truth <= row[f"{column}_high"] for row in rows])
    print(column, truth, covered)
    assert covered >= 0.92
