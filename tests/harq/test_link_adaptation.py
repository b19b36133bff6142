import shutil

import numpy as np
import pytest
from support import DATA, csv

import harqsim

SLOT = {"rx_antennas": 2, "estimation": "lmmse"}


@pytest.fixture(scope="module")
def family():
    return harqsim.load_all(DATA / "family")


@pytest.mark.statistical
@pytest.mark.parametrize("channel", ["TDLC300-100", "TDLA30-10"])
@pytest.mark.slow
def test_the_outer_loop_holds_its_target(family, channel, full):
    options = {"link_adaptation": True, "channel": channel, "drawn": not full}
    row = harqsim.simulate(family, "ir", 4, 10, slots=6000, **options, **SLOT).iloc[0]
    print(channel, row.first_bler)
    assert row.first_bler == pytest.approx(0.1, abs=0.01) and row.target_bler == 0.1


@pytest.mark.parametrize("snr_db", [1, 12])
def test_with_no_fading_the_mcs_is_the_one_that_the_tables_give(family, snr_db):
    needed = harqsim.required_snr(family, 0.1).query("rho == 0")
    best = max(family[name].link["mcs"] for name in needed.table[needed.snr_db <= snr_db])
    steps = harqsim.trace(
        family, "ir", 4, snr_db, link_adaptation=True, fading="none", cqi_delay=0, drawn=True, cycles=500
    )
    first = steps.mcs[steps.transmission == 1]
    assert first.median() == best and set(first) <= {best - 2, best, best + 2}


def swinging_loop(needed_db, rates, reported_db, snr_db, slots=200_000):
    """The outer loop on a steady channel with sharp waterfalls, in plain Python: the throughput of one-shot."""
    offset, under_way, delivered = 0.0, [], 0.0
    for _ in range(slots):
        if len(under_way) == 8:
            offset += 0.03 if under_way.pop(0) else -0.27
        choice = max(i for i, needed in enumerate(needed_db) if needed <= reported_db + offset)
        under_way.append(needed_db[choice] <= snr_db)
        delivered += rates[choice] * under_way[-1]
    return delivered / slots


@pytest.mark.parametrize("slots", [256, 1000, 12_000])
def test_runs_of_any_length_meet_every_phase_of_the_outer_loop(family, slots):
    """Runs that were all counted at one phase gave 2.70 in 1000 slots, and 2.53 in 12,000."""
    needed = harqsim.required_snr(family, 0.1).query("rho == 0")
    expected = swinging_loop(needed.snr_db.tolist(), needed.rate.tolist(), 10, 10)
    options = {"link_adaptation": True, "fading": "none", "drawn": True, "slots": slots}
    row = harqsim.simulate(family, "one-shot", 1, 10, **options).iloc[0]
    assert abs(row.throughput - expected) < row.throughput_high - row.throughput + 0.01


@pytest.mark.slow
@pytest.mark.statistical
def test_each_at_its_best_target_meets_an_independent_model(family):
    """That model is optimistic: its packets decode as soon as they have the information."""
    options = {"link_adaptation": True, "target_bler": "best", "max_loss": 1e-3, "channel": "TDLC300-100"}
    stacked, ir = harqsim.simulate(family, "stacked,ir", 4, 10, **options, **SLOT).itertuples()
    assert ir.throughput == pytest.approx(2.38, abs=0.08) and 2.95 - 0.2 < stacked.throughput < 2.95
    assert ir.target_bler > 0.3 and stacked.residual_loss_low < 1e-3


def test_a_controller_of_ones_own_on_real_bits(family):
    class Stubborn(harqsim.RateController):
        heard = 0

        def choose(self, snr_db):
            return np.ones(self.runs, int)

        def learn(self, runs, acked):
            Stubborn.heard += len(runs)

    two = [family["nr-1_mcs-00"], family["nr-1_mcs-04"]]
    row = harqsim.simulate(two, "one-shot", 1, 5, link_adaptation=Stubborn, fading="none", slots=256, olla_step=0).iloc[
        0
    ]
    assert row.mean_mcs == 4 and row.throughput == pytest.approx(two[1].rate) and Stubborn.heard >= 256

    class Wrong(harqsim.RateController):
        def choose(self, snr_db):
            return snr_db

    with pytest.raises(harqsim.InputError, match="whole number from 0 to 1"):
        harqsim.simulate(two, "ir", 2, 5, link_adaptation=Wrong, drawn=True)


def test_the_trace_and_its_plot(run):
    options = "--link-adaptation --drawn --scheme chase --rounds 2 --mean-snr 10 --slots 256 --olla-step 2"
    shown = run(f"simulate {options} --channel EVA70 --trace --draw trace --plot p.png", DATA / "family")
    assert {"mcs", "slot", "snr_db", "decoded", "mean_mcs"} <= set(shown.stdout.split())


def test_bad_families_and_targets_are_refused(run):
    shutil.copytree(DATA / "family", "mixed")
    run("measure --prbs 1 --mcs 3 --min-per 0.3 -o mixed/other.h5")
    for words, way_out in [
        (f"{DATA / 'nr'}", "Make a folder of them"),
        ("mixed", "one allocation"),
        (f"{DATA / 'family'} --target-bler 1", "between 0 and 1"),
        (f"{DATA / 'family'} --max-loss 1e-5", "--slots 300000"),
        (f"{DATA / 'family'} --scheme adaptive", "use ir or stacked"),
    ]:
        assert way_out in run(f"simulate --link-adaptation {words}", status=2).stderr


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("mcs", "mean", "estimation", "stated_error"),
    [(4, -3, "lmmse", 0.02), (16, 7, "lmmse", 0.02), (4, -3, "ls", 0.06)],
)
@pytest.mark.slow
def test_drawn_errors_and_the_optimizer_follow_real_bits_on_a_tdl_channel(
    run, mcs, mean, estimation, stated_error, full
):
    """SINRs that are read off a least-squares estimate would predict 0.55 for the real 0.36."""
    words = f"{DATA}/family/nr-1_mcs-{mcs:02}.h5 --channel TDLB100-400 --rx-antennas 2 --estimation {estimation}"
    words += f" --scheme ir,adaptive --rounds 4 --mean-snr {mean} --format csv"
    length = "--slots 3000" if full else "--cycles 128 --round-trip 1"
    real, drawn = (csv(run(f"simulate {words} {length} {how}")) for how in ("", "--drawn"))
    predicted = csv(run(f"optimize {words}"))
    margin = (0 if full else 1) * (real.throughput_high - real.throughput)
    assert ((drawn.throughput - real.throughput).abs() < stated_error * real.throughput + margin).all()
    assert ((predicted.throughput - real.throughput).abs() < 0.05 + margin).all()
    assert predicted.approximation.str.contains("taken as independent").all()
    assert predicted.approximation.str.contains("estimation errors").all()


@pytest.mark.slow
def test_drawn_errors_know_that_the_receiver_misjudges_its_slot():
    """With errors drawn at the SNR that the receiver sees, adaptive would lose a sixth as much as it does."""
    options = {"channel": "TDLB100-400", "slots": 4000, **SLOT}
    real, drawn = (
        harqsim.simulate(DATA / "family/nr-1_mcs-04.h5", "adaptive", 4, -3, drawn=how, **options).iloc[0]
        for how in (False, True)
    )
    assert drawn.residual_loss_high > real.residual_loss_low / 1.5 > 2 * real.predicted_residual_loss


def test_the_offset_does_not_wind_up_at_the_lowest_mcs(family):
    """An outer loop whose offset sinks to its limit in every deep fade would give a throughput of 0.31."""
    options = {"link_adaptation": True, "channel": "TDLA30-10", "drawn": True, "slots": 20_000}
    with pytest.warns(harqsim.HarqsimWarning, match="misses its target BLER of 0.1.*stops at the lowest MCS"):
        row = harqsim.simulate(family, "ir", 4, -5, **options, **SLOT).iloc[0]
    assert row.throughput == pytest.approx(0.39, abs=0.03) and row.note == "misses --target-bler"


@pytest.mark.slow
def test_the_loop_settles_for_as_long_as_a_small_target_needs(family):
    """An outer loop that settles only as long as a target of 0.1 needs would give a BLER of 0.007."""
    options = {"link_adaptation": True, "channel": "TDLC300-100", "rx_antennas": 2, "drawn": True, "slots": 12_000}
    row = harqsim.simulate(family, "one-shot", 1, 10, target_bler=0.001, **options).iloc[0]
    assert row.first_bler == pytest.approx(0.001, abs=3.5 * (0.001 / row.cycles) ** 0.5)


def test_an_mcs_that_never_decodes_is_left_out(run):
    run("measure --mcs-table lte --prbs 6 --mcs 26,28 --snr 14:22:1 --errors 10 --max-packets 32 -o lte")
    result = run("simulate lte --link-adaptation --drawn --rounds 1 --fading none --mean-snr 30 --format csv")
    assert "leaves out" in result.stderr and "--first-symbol 1" in result.stderr and csv(result).mean_mcs[0] == 26


def test_a_cqi_table_for_low_blers_is_said_to_be_reported_otherwise(run):
    run("measure --mcs-table nr-3 --prbs 1 --mcs 10,14 --errors 10 --min-per 0.1 -o low")
    assert "defined at a BLER of 1e-05" in run("simulate low --link-adaptation --drawn --mean-snr 5").stderr


def test_stored_settings_take_the_place_of_a_search(family):
    options = {"scheme": "partial-ir", "rounds": 3, "mean_snr": 9, "link_adaptation": True, "drawn": True, "slots": 768}
    stored = "ir 9 0.2; partial-ir 9 0.6 0.3 0.9"
    replayed = harqsim.simulate(family, target_bler="best", shares="best", best_settings=stored, **options)
    assert replayed.equals(harqsim.simulate(family, target_bler=0.6, shares=[0.3, 0.9], **options))
    with pytest.raises(harqsim.InputError, match="the line 'ir nine'"):
        harqsim.simulate(family, best_settings="ir nine", **options)
