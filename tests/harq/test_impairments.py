import math

import numpy as np
import pytest
from scipy import special, stats
from support import SMALL, assert_agrees

import harqsim
from harqsim import Synthetic

ALL = {"nack_to_ack": 0.05, "ack_to_nack": 0.1, "correlation": 0.7, "snr_error": 1}


def played(scheme="ir", rounds=4, mean_snr=15, source=None, cycles=200_000, **options):
    row = harqsim.simulate(source or Synthetic(), scheme, rounds, mean_snr, cycles=cycles, **options).iloc[0]
    return row, row.throughput_high - row.throughput


@pytest.mark.parametrize(("error", "expected"), [(1, [2.6255, 2.9143]), (2, [2.5982, 2.8566])])
def test_a_misjudged_snr(error, expected, full):
    frame = harqsim.simulate(Synthetic(), "layered", [2, 4], 15, snr_error=error, cycles=10**7 if full else 200_000)
    assert frame.predicted.tolist() == pytest.approx(expected, abs=3e-4)
    assert_agrees(frame, 0.002, 0 if full else 3 / 1.96)


@pytest.mark.parametrize("scheme", ["layered", "adaptive", "aon", "fixed-outage"])
def test_a_policy_that_ignores_the_error_loses_what_is_predicted(scheme):
    naive, aware = (harqsim.make_policy(Synthetic(), scheme, 4, 15, snr_error=error) for error in (0, 2))
    rows = [harqsim.simulate(Synthetic(), mean_snr=15, snr_error=2, policy=p, cycles=10**5) for p in (naive, aware)]
    for frame in rows:
        assert_agrees(frame, 0.002, 3.5 / 1.96)
    assert rows[0].predicted[0] < rows[1].predicted[0] - 0.02 and aware.snr_error == 2


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"nack_to_ack": 0.05}, 2.641),
        ({"ack_to_nack": 0.1}, 2.462),
        ({"correlation": 0.9}, 2.821),
        ({"correlation": 0.9, "mean_snr": 5}, 1.097),
    ],
)
def test_reference_throughputs(options, expected):
    row, margin = played(**options)
    assert abs(row.throughput - expected) < margin + 0.005 and math.isnan(row.predicted)


def closed_form(rate, failures, nack_to_ack, ack_to_nack):
    """Round k is reached with the chance f_{k−1}·(1 − p)^{k−1}. A success in it wastes q + q² + … + q^{K−k} rounds."""
    rounds, f = len(failures), np.array([1, *failures])
    heard = (1 - nack_to_ack) ** np.arange(rounds)
    wasted = np.array([sum(ack_to_nack**j for j in range(1, rounds - k)) for k in range(rounds)])
    success = heard * -np.diff(f)
    return rate * success.sum() / (heard @ f[:-1] + success @ wasted)


@pytest.mark.parametrize(("p", "q"), [(0.2, 0), (0, 0.3), (0.1, 0.1), (1, 1)])
@pytest.mark.slow
def test_feedback_errors_meet_the_closed_form_on_drawn_errors_and_on_real_bits(p, q):
    row, margin = played(mean_snr=8, nack_to_ack=p, ack_to_nack=q)
    failures = harqsim.optimize(Synthetic(), "ir", [1, 2, 3, 4], 8).loss
    assert row.throughput == pytest.approx(closed_form(3.75, failures, p, q), abs=margin * 3.5 / 1.96)

    table = harqsim.measure(harqsim.TurboLink(**SMALL), levels=1, min_per=0.02)
    failures = harqsim.simulate(table, "ir", [1, 2, 3], 3, cycles=10_000, combining="paper").loss
    row, margin = played("ir", 3, 3, table, 10_000, nack_to_ack=p, ack_to_nack=q, combining="paper")
    assert row.link == "real" and row.throughput == pytest.approx(
        closed_form(1.625, failures, p, q), abs=2 * margin + 0.01
    )


def test_every_scheme_is_one_shot_if_no_nack_is_heard():
    frame = harqsim.simulate(
        Synthetic(), "layered,adaptive,aon,fixed-outage,ir,chase,xp,one-shot", 3, 12, nack_to_ack=1
    )
    assert np.ptp(frame.throughput) < 1e-12 and (frame.mean_delay == 1).all()


def test_the_limits_of_correlation():
    assert played(correlation=0)[0].equals(played()[0])
    row, margin = played("layered", correlation=1e-9, fading="rice:2")
    independent = harqsim.optimize(Synthetic(), "layered", 4, 15, fading="rice:2").throughput[0]
    assert row.throughput == pytest.approx(independent, abs=margin * 3.5 / 1.96)
    constants = 10 + 10 * np.log10(stats.expon.ppf((np.arange(1000) + 0.5) / 1000))
    average = harqsim.optimize(Synthetic(), "ir", 4, constants, fading="none").throughput.mean()
    row, margin = played(mean_snr=10, correlation=0.9999999, cycles=10**6)
    assert row.throughput == pytest.approx(average, abs=margin * 3.5 / 1.96) and margin < 0.03


def test_doppler_gives_the_correlation_of_jakes_model():
    by_doppler = played(doppler=20, round_trip=8, cycles=5000)[0]
    assert by_doppler.throughput == played(correlation=special.j0(2 * math.pi * 0.16), cycles=5000)[0].throughput


@pytest.mark.slow
def test_intervals_allow_for_dependent_cycles(full):
    """One-shot's throughput does not depend on the correlation, so its truth is known; ir's is from a long run."""
    seeds = 200 if full else 50
    frames = [
        harqsim.simulate(Synthetic(), "ir,one-shot", 4, 10, correlation=0.95, seed=seed, cycles=5000, workers=1)
        for seed in range(1, seeds + 1)
    ]
    truth = [
        played(mean_snr=10, correlation=0.95, cycles=10**7 if full else 10**6)[0].throughput,
        harqsim.optimize(Synthetic(), "one-shot", 1, 10).throughput[0],
    ]
    covered = np.mean([(frame.throughput_low < truth) & (truth < frame.throughput_high) for frame in frames], axis=0)
    print("covered:", covered)
    assert (covered >= (0.9 if full else 0.95 - 3 * (0.95 * 0.05 / seeds) ** 0.5)).all()


def test_a_trace_is_resimulated_in_its_order(tmp_path):
    """Every other round is hopeless. In order, ir always succeeds at its second try; shuffled, often not."""
    (tmp_path / "f").write_text("-40\n20\n" * 500)
    ordered, shuffled = (
        played(rounds=2, mean_snr=30, fading=f"{law}:{tmp_path}/f", cycles=5000)[0] for law in ("trace", "file")
    )
    assert ordered.loss == 0 and shuffled.loss == pytest.approx(0.25, abs=0.03) and math.isnan(ordered.predicted)
    (tmp_path / "f").write_text("-40\n20\n" * 50)
    short = played(rounds=2, mean_snr=30, fading=f"trace:{tmp_path}/f", cycles=5000)[0]
    assert short.throughput == pytest.approx(ordered.throughput, abs=0.01) and "has 100 values" in short.note
    assert short[["throughput_low", "throughput_high", "residual_loss_low", "residual_loss_high"]].isna().all()


def test_delays_of_ir_are_those_of_its_failures_and_layering_lengthens_them():
    f = np.array([1, *harqsim.optimize(Synthetic(), "ir", range(1, 7), 8).loss])
    shares = -np.diff(f) / (1 - f[-1])
    row, _ = played(rounds=6, mean_snr=8)
    assert row.mean_delay == pytest.approx(shares @ np.arange(1, 7), abs=4 / 200_000**0.5)
    assert row.delay_p99 == np.searchsorted(shares.cumsum(), 0.99) + 1
    assert played("adaptive", 6, 8, cycles=20_000)[0].mean_delay > row.mean_delay + 0.1


def test_a_layered_cycles_delays_are_those_of_its_trace():
    steps = harqsim.trace(Synthetic(decay=math.inf), "layered", 4, 8, cycles=500)
    steps["new"] = (3.75 - steps.groupby("cycle").rho.shift().fillna(0)) * steps.groupby("cycle").decoded.transform(
        "last"
    )
    delays = steps.groupby("cycle")["round"].transform("max") - steps["round"] + 1
    row, _ = played("layered", 4, 8, Synthetic(decay=math.inf), 500)
    assert row.mean_delay == pytest.approx(np.average(delays, weights=steps.new))


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers():
    table = harqsim.measure(harqsim.TurboLink(**SMALL, known_bits="parity"), levels=4, rounds=3, min_per=0.02)
    for source, cycles in (table, 3000), (Synthetic(), 600_000):
        one, three = (harqsim.simulate(source, "adaptive", 3, 5, cycles=cycles, workers=n, **ALL) for n in (1, 3))
        assert one.equals(three) and one.throughput[0] > 0
