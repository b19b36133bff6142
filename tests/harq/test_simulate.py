import math
from dataclasses import replace

import numpy as np
import pytest
from support import DATA, SMALL, assert_agrees

import harqsim
from harqsim import Synthetic
from harqsim.harq.gains import simulated_gains
from harqsim.harq.media.carrying import Carrying
from harqsim.optimizer.schemes import SCHEMES


@pytest.fixture(scope="module")
def small():
    return harqsim.measure(harqsim.TurboLink(**SMALL), levels=8, errors=400, min_per=5e-3)


@pytest.mark.parametrize(("rate", "mean_snr"), [(3.75, 15), (2.25, 8)])
@pytest.mark.slow
def test_the_papers_link_delivers_what_the_program_predicts(rate, mean_snr):
    """A 95 % interval widened to 3.5σ, since six rows share the test."""
    frame = harqsim.simulate(
        DATA / f"lte/rate-{rate}_offset-6.25.h5", "layered,aon,fixed-outage", [2, 4], mean_snr, cycles=3000
    )
    assert set(frame.link) == {"real"}
    assert_agrees(frame, 0.01, 3.5 / 1.96)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("table", "mean_snr"),
    [
        ("nr/rate-3.75_known-bits-first", 15),
        ("nr/rate-3.75_known-bits-parity", 13),
        ("parity/rate-3.75", 13),
        ("parity/rate-2.25", 6),
    ],
)
def test_ldpc_and_carried_parity_deliver_and_lose_what_is_predicted(table, mean_snr, full):
    """The manual promises 0.02 for adaptive, and its loss within a third."""
    cycles = 30_000 if full else 2000
    frame = harqsim.simulate(DATA / f"{table}.h5", "layered,adaptive", 4, mean_snr, cycles=cycles)
    print(frame.to_string())
    assert_agrees(frame[:1], 0.005, 3 / 1.96)
    assert_agrees(frame[1:], 0.02, 2.5 / 1.96)
    beyond = 1.5 * (frame.residual_loss_high - frame.residual_loss_low) / 2
    expected = frame.predicted_residual_loss
    assert ((frame.residual_loss - expected).abs() < beyond + 0.15 * expected).all()


@pytest.mark.parametrize("link", [harqsim.TurboLink, harqsim.LdpcLink])
@pytest.mark.slow
def test_parity_is_carried_at_a_rate_so_low_that_none_is_left_unsent(link):
    made = link(message_bits=104, symbols=140, modulation="qpsk", known_bits="parity")
    table = harqsim.measure(made, levels=4, rounds=3, errors=200, min_per=0.02)
    frame = harqsim.simulate(table, "layered,aon,fixed-outage,adaptive", 3, 1, cycles=8000)
    assert_agrees(frame, 0.005, 3.5 / 1.96)
    assert frame.throughput_low[3] > frame.throughput_high[0]


@pytest.mark.slow
def test_a_short_link_to_a_finer_margin(small):
    frame = harqsim.simulate(small, "layered,aon,fixed-outage,one-shot", 5, [3, 8], cycles=60_000)
    assert_agrees(frame, 0.003, 3.5 / 1.96)
    predicted = harqsim.optimize(small, "layered,aon,fixed-outage,one-shot", 5, [3, 8])
    np.testing.assert_allclose(frame.loss, predicted.loss, atol=0.003 + 3.5 * 0.5 / 60_000**0.5)


@pytest.mark.parametrize(
    ("kind", "size", "symbols", "known_bits"),
    [
        (harqsim.TurboLink, 6130, 4000, "first"),
        (harqsim.TurboLink, 6130, 4000, "parity"),
        (harqsim.LdpcLink, 8450, 5500, "parity"),
    ],
)
@pytest.mark.statistical
@pytest.mark.slow
def test_transport_blocks_of_two_code_blocks_are_layered_too(kind, size, symbols, known_bits):
    link = kind(transport_block_bits=size, symbols=symbols, modulation="qpsk", iterations=4, known_bits=known_bits)
    table = harqsim.measure(link, levels=2, errors=30, min_per=0.02)
    assert_agrees(harqsim.simulate(table, "layered", 3, 5, cycles=800), 0.01, 3.5 / 1.96)


@pytest.mark.slow
def test_drawn_errors_agree_for_every_scheme():
    frame = harqsim.simulate(
        Synthetic(),
        [name for name, each in SCHEMES.items() if not each.shares_slots],
        3,
        [8, 15],
        cycles=200_000,
        xp_rates=[3.75, 6, 8],
        fading="rice:1",
    )
    assert set(frame.link) == {"drawn"}
    assert_agrees(frame, 0, 3.5 / 1.96)


@pytest.mark.slow
def test_the_interval_covers_the_truth():
    frame = harqsim.simulate(Synthetic(), "layered", 4, np.linspace(12, 18, 400), cycles=500)
    covered = ((frame.throughput_low < frame.predicted) & (frame.predicted < frame.throughput_high)).mean()
    assert covered == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 400) ** 0.5)
    hopeless = harqsim.simulate(Synthetic(), "layered", 4, -50, cycles=500).iloc[0]
    assert hopeless.throughput == 0 < hopeless.throughput_high


def test_results_do_not_depend_on_the_workers(small):
    one, three = (harqsim.simulate(small, "layered,ir", 3, 5, cycles=9000, workers=n) for n in (1, 3))
    assert one.equals(three) and not one.equals(harqsim.simulate(small, "layered,ir", 3, 5, cycles=9000, seed=1))


def test_backtracking_uses_the_bits_that_were_really_carried(small, monkeypatch):
    honest = harqsim.simulate(small, "layered,one-shot", 4, 3, cycles=9000).throughput
    unload = Carrying.unload

    def from_other_packets(self, carriers):
        self._messages[carriers] = np.roll(self._messages[carriers], 1, axis=0)
        unload(self, carriers)

    monkeypatch.setattr(Carrying, "unload", from_other_packets)
    broken = harqsim.simulate(small, "layered", 4, 3, cycles=9000).throughput[0]
    assert honest[0] > honest[1] + 0.1 and broken == pytest.approx(honest[1], abs=0.03)


def test_real_combining(small):
    """For QPSK, adding LLRs is adding symbols."""
    qpsk = harqsim.measure(
        harqsim.TurboLink(**SMALL, modulation="qpsk", scrambling=False), levels=1, errors=400, min_per=5e-3
    )
    frame = harqsim.simulate(qpsk, "chase,ir", 3, 3, cycles=40_000)
    assert_agrees(frame[:1], 0.003, 3.5 / 1.96)
    assert frame.throughput_low[1] > frame.throughput_high[0]
    repeated, standard = (
        harqsim.simulate(qpsk, "ir", 3, 3, cycles=40_000, rv_sequence=rv).throughput[0] for rv in ([0], [0, 2, 3, 1])
    )
    assert repeated == pytest.approx(frame.throughput[0], abs=1e-4) and repeated < standard


def test_chase_adds_symbols_and_ir_of_one_version_adds_llrs():
    table = harqsim.measure(
        harqsim.TurboLink(message_bits=256, symbols=128, modulation="64qam", scrambling=False),
        levels=1,
        errors=400,
        min_per=0.02,
    )
    chase, ir = harqsim.simulate(table, "chase,ir", 4, 1.5, fading="none", cycles=2000, rv_sequence=[0]).loss
    predicted = harqsim.optimize(table, "chase", 4, 1.5, fading="none").loss[0]
    assert chase == pytest.approx(predicted, abs=4 * math.sqrt(0.11 * 0.89 / 2000 + 0.11**2 / 400)) and ir > 0.7
    assert_agrees(harqsim.simulate(table, "chase", 4, 3, cycles=10_000), 0.003, 3.5 / 1.96)


def test_simulated_ir_matches_the_measured_second_round(lte):
    """With no fading, two rounds at 5.6 dB are the table of --earlier-snr 5.6 at 5.6 dB."""
    (run,) = harqsim.measure(harqsim.TurboLink(earlier_snr=[5.6]), snr=5.6, errors=10**6, max_packets=1500).runs
    loss, per = harqsim.simulate(lte, "ir", 2, 5.6, fading="none", cycles=1500).loss[0], run.errors / run.packets
    assert 0.1 < per < 0.9 and abs(loss - per) < 4 * math.sqrt(2 * per * (1 - per) / 1500)


def test_a_trace_adds_up(small):
    steps = harqsim.trace(small, "layered", 4, 4, cycles=200)
    assert {"decoded", "failed"} <= set(steps.backtrack)
    for _, cycle in steps.groupby("cycle"):
        recovered = (small.rate - cycle.rho[cycle.backtrack == "decoded"]).sum()
        assert cycle.delivered.iloc[-1] == pytest.approx(cycle.decoded.iloc[-1] * small.rate + recovered)


def test_an_imported_table_is_drawn_from(small):
    imported = replace(small, link={})
    assert harqsim.simulate(imported, "layered", 2, 5, cycles=10).link[0] == "drawn"
    with pytest.raises(harqsim.InputError, match="own links"):
        harqsim.simulate(imported, "ir", rv_sequence=[0, 2])


def test_simulated_gains_meet_the_optimizers():
    played = simulated_gains(
        harqsim.simulate(Synthetic(), "layered,ir", 4, np.arange(14, 19, 0.5), cycles=100_000), 3
    ).iloc[0]
    expected = harqsim.gains(Synthetic(), 3, "layered", 4).gain_db[0]
    assert played.gain_db == pytest.approx(expected, abs=played.gain_high_db - played.gain_low_db)
