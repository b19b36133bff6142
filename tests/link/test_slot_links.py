"""Whole links on the slot, against independent chains."""

import math
import re

import numpy as np
import pytest
from support import ROOT, csv

import harqsim


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("mcs", "layers", "channel", "snr_db", "estimation", "expected"),
    [
        (4, 1, "TDLB100-400", -3, "perfect", 0.235),
        (4, 1, "TDLB100-400", -3, "lmmse", 0.277),
        (16, 1, "TDLC300-100", 8, "perfect", 0.282),
        (16, 2, "TDLC300-100", 14, "perfect", 0.430),
    ],
)
def test_first_transmissions(mcs, layers, channel, snr_db, estimation, expected, full):
    link = {"mcs": mcs, "mimo_layers": layers, "channel": channel, "estimation": estimation}
    blocks = 6000 if full else 1500
    (found,) = harqsim.bler(prbs=25, rx_antennas=2, **link, snr=snr_db, errors=10**6, max_packets=blocks).bler
    print(link, found)
    sigma = math.sqrt(expected * (1 - expected) / blocks)
    assert found == pytest.approx(expected, abs=math.hypot(3 * sigma, 0.02))  # 0.02 is for the other chain's own error


def test_least_squares_on_one_layer_is_sionnas():
    """Sionna 2.2 failed 0.231 of 3000 such slots. Pilots that are not despread fail 0.30."""
    link = {"prbs": 6, "mcs": 10, "channel": "TDLB100-400", "rx_antennas": 2, "estimation": "ls"}
    (found,) = harqsim.bler(**link, snr=4.4, errors=10**6, max_packets=3000).bler
    assert found == pytest.approx(0.231, abs=3 * math.sqrt(2 * 0.231 * 0.769 / 3000))


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("case", "estimation", "expected"), [("a3-8_2rx", "lmmse", -6.3), ("a4-8_4rx", "perfect", 3.1)]
)
def test_the_snr_for_70_percent(run, case, estimation, expected):
    row = csv(run(f"simulate --format csv --estimation {estimation}", ROOT / f"configs/pusch/{case}.toml")).iloc[0]
    assert row.mean_snr_db == pytest.approx(expected, abs=0.3)
    assert row.mean_snr_low_db < row.mean_snr_db < row.mean_snr_high_db


def snrs_in_the_manual():
    """Each config of docs/validation.md's table of 70 % points, with an estimator and the SNR given for it."""
    text = (ROOT / "docs/validation.md").read_text().replace("−", "-")
    rows = re.findall(r"(?m)^\| (A\d-\d+) \| \d × (\d) \| \S+ \| (\S+) \| (\S+) \|", text)
    return [
        (f"{name.lower()}_{antennas}rx", estimation, float(snr_db))
        for name, antennas, *snrs_db in rows
        for estimation, snr_db in zip(("perfect", "lmmse"), snrs_db, strict=True)
    ]


def test_the_manual_gives_both_estimators_for_every_config():
    configs = [path.stem for path in (ROOT / "configs/pusch").glob("*.toml")]
    assert sorted(case for case, _, _ in snrs_in_the_manual()) == sorted(2 * configs)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("case", "estimation", "snr_db"), snrs_in_the_manual())
def test_each_snr_in_the_manual_gives_70_percent(run, case, estimation, snr_db, full):
    if not full:
        pytest.skip("only --full runs all 14")
    slots = 8192 if case.startswith("a5") else 3072  # a fade of TDLA30-10 lasts many slots
    options = f"--estimation {estimation} --mean-snr {snr_db} --slots {slots} --format csv"
    row = csv(run(f"simulate {options}", ROOT / f"configs/pusch/{case}.toml")).iloc[0]
    sigma = (row.throughput_high - row.throughput_low) / 3.92 * row.throughput_percent / row.throughput
    tolerance = 3 * math.sqrt(1.5) * sigma  # the manual's SNR came from at least twice as many slots
    print(f"{case}, {estimation}: {row.throughput_percent:.1f} %, allowed 70 ± {tolerance:.1f}")
    assert abs(row.throughput_percent - 70) < tolerance < 8


def test_antennas_over_awgn_only_add_their_gain():
    def middle(**options):
        table = harqsim.measure(harqsim.LdpcLink(mcs=10, **options), errors=100, min_per=0.2)
        return harqsim.required_snr(table, 0.5).iloc[0]

    one, four = middle(prbs=2), middle(prbs=1, mimo_layers=2, rx_antennas=4)
    assert one.snr_db - four.snr_db == pytest.approx(10 * math.log10(2), abs=0.12)
    assert four.snr_db - four.ebn0_db == pytest.approx(10 * math.log10(2 * four.rate))


def test_counts_depend_on_neither_workers_nor_resuming(tmp_path):
    link = harqsim.TurboLink(prbs=24, mcs=20, channel="EVA70", rx_antennas=2, estimation="ls")
    options = {"snr": 12, "errors": 10**6}
    harqsim.measure(link, tmp_path / "t.h5", max_packets=40, workers=1, **options)
    resumed = harqsim.measure(link, tmp_path / "t.h5", max_packets=100, workers=3, **options)
    fresh = harqsim.measure(link, max_packets=100, workers=1, **options)
    point = fresh.to_frame().iloc[0]
    assert (resumed.runs, resumed.details) == (fresh.runs, fresh.details) and fresh.faded
    assert point.per / 2 <= point.cb_bler < point.per < 1


def test_harq_on_one_channel_in_time(run):
    link = "--prbs 2 --scs 30 --mcs 16 --channel TDLA30-10 --rx-antennas 2 --estimation lmmse --rounds 4 --slots 1500"
    frame = csv(run(f"simulate {link} --scheme ir,chase,one-shot --mean-snr 6 --format csv --plot p.png"))
    ir, chase, once = frame.itertuples()
    assert ir.throughput > chase.throughput > once.throughput
    assert once.throughput_percent == pytest.approx(100 * (1 - once.first_bler))
    bits = harqsim.LdpcLink(prbs=2, mcs=16).message_bits
    np.testing.assert_allclose(frame.throughput_mbps, frame.throughput_percent / 100 * bits / 500)
    independent = 1.96 * math.sqrt(once.first_bler * (1 - once.first_bler) / once.slots) * bits / 288
    assert once.throughput_high - once.throughput > 2 * independent  # a fade lasts many slots


@pytest.mark.parametrize("link", [harqsim.LdpcLink, harqsim.TurboLink])
def test_a_retransmission_of_another_size_and_modulation(link):
    """Against the building blocks, which share neither its mapper nor its demapper."""
    code = {"code": "nr-ldpc", "code_rate": 200 / 256} if link is harqsim.LdpcLink else {}
    other = {"retransmission_symbols": 100, "retransmission_modulation": "qpsk"}
    made = link(transport_block_bits=200, symbols=64, rv_sequence=[0, 2], scrambling=False, earlier_snr=[3], **other)
    (point,) = harqsim.measure(made, snr=3, errors=10**6, max_packets=2000).runs
    rng = np.random.default_rng(0)
    payload, decoder = rng.integers(0, 2, (2000, 200)), harqsim.TransportBlockDecoder(200, 4, **code)
    for rv, bits, g, name in (0, 4, 256, "16qam"), (2, 2, 200, "qpsk"):
        sent = harqsim.modulate(harqsim.encode_transport_block(payload, g, bits, rv, **code), name)
        llr = harqsim.demodulate(harqsim.awgn(sent, 3, rng), 3, name)
        per = 1 - decoder.decode(llr, rv, new_data=rv == 0, bits_per_symbol=bits).crc_ok.mean()
    assert 0.02 < per < 0.98 and abs(point.errors / 2000 - per) < 4 * math.sqrt(2 * per * (1 - per) / 2000)
    with pytest.raises(harqsim.InputError, match="one slot"):
        harqsim.simulate(link(transport_block_bits=200, symbols=64, rv_sequence=[0, 2], **other))


def test_a_retransmission_on_more_prbs_fails_less():
    link = {"mcs": 20, "prbs": 2, "channel": "EVA70", "rounds": 2}
    frame = harqsim.bler(**link, retransmission_prbs=[1, 4], snr=7, errors=10**6, max_packets=600)
    small, large = frame.query("transmissions == 2").itertuples()
    assert large.bler_high < small.bler_low


def test_a_retransmission_in_qpsk_loses_what_its_second_round_curve_says():
    """QPSK carries a third of the coded bits of 64-QAM, so at 6 dB about 0.8 of the packets are lost, and not 0.2."""
    link, packets, losses = {"mcs": 20, "prbs": 2, "rounds": 2}, 600, {}
    for name in "64qam", "qpsk":
        own = link | {"retransmission_modulation": name}
        row = harqsim.simulate(**own, scheme="ir", fading="none", mean_snr=6, slots=2 * packets).iloc[0]
        curve = harqsim.bler(**own, snr=6, errors=10**6, max_packets=packets).query("transmissions == 2").bler.item()
        sigma = math.sqrt(curve * (1 - curve) * (1 / packets + 1 / row.cycles))
        assert row.residual_loss == pytest.approx(curve, abs=3.5 * sigma)
        losses[name] = row.residual_loss
    assert losses["qpsk"] - losses["64qam"] > 0.5
