"""Sizes, bit errors, fading within a packet, later rounds and MCS families."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import SMALL, csv, logistic_link, within_chance

import harqsim
from harqsim.codes.soft import Form
from harqsim.execution.seeds import generator
from harqsim.radio.noise import amplitude_rows
from harqsim.simd.layout import from_rows, from_words

LINKS = [harqsim.TurboLink, harqsim.LdpcLink]


def test_sizes_as_people_say_them(run):
    for options, sizes in [
        ("--code-rate 1/2 --modulation qpsk", (1024, 2048)),
        ("--code-rate 1/3 --message-bits 512 --modulation bpsk", (512, 1536)),
        ("--code nr-ldpc --code-rate 490/1024 --symbols 256", (490, 1024)),
        ("--rate 1/3 --symbols 120 --modulation bpsk", (40, 120)),
    ]:
        said = run(f"measure {options} --levels 1 --snr 0 --max-packets 1 -o t.h5 --force").stderr
        assert f"{sizes[0]} message bits in {sizes[1]} coded bits" in said
    assert "code rate 1/3, 120 symbols of BPSK, R = 0.3333" in said


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("channel", "snr_db", "per", "ber"),
    [("awgn", -2, 0.196, 0.0115), ("rayleigh", 0, 0.133, 0.0088), ("rayleigh:4", 3, 0.134, 0.0247)],
)
def test_packet_and_bit_errors_of_an_independent_chain(channel, snr_db, per, ber, full):
    """Its rows are of 32,000 packets. A failed packet's wrong bits vary by less than their mean."""
    link = harqsim.TurboLink(message_bits=1024, coded_bits=2048, modulation="bpsk", channel=channel, early_stop=False)
    packets = 32_000 if full else 10_000
    row = harqsim.measure(link, levels=1, snr=snr_db, errors=10**6, max_packets=packets).to_frame().iloc[0]
    sigma = math.sqrt((1 / packets + 1 / 32_000) / per)
    print(channel, row.per, row.ber)
    assert row.per == pytest.approx(per, rel=3 * sigma) and row.ber == pytest.approx(ber, rel=3 * 2**0.5 * sigma)
    assert row.mean_iterations == 8


def test_uncoded_bit_errors_over_rayleigh_meet_the_closed_form():
    snr, rng = 10**0.5, np.random.default_rng(0)
    expected = (1 - math.sqrt(snr / (1 + snr))) / 2
    bits, snrs_db = rng.integers(0, 2, 200_000), 10 * np.log10(snr * rng.standard_exponential(200_000))
    llr = harqsim.demodulate(harqsim.awgn(harqsim.modulate(bits, "bpsk"), snrs_db, rng), snrs_db, "bpsk")
    assert within_chance(((llr < 0) != bits).sum(), bits.size, expected)

    chain = harqsim.TurboLink(message_bits=6144, coded_bits=18_000, modulation="bpsk", channel="rayleigh").chain
    slot = chain.start(16, 1, rng)(0, amplitude_rows(5, 1), rng)
    (sent,) = chain.send(np.zeros((1, 6144), np.uint16), [(0, slot)], generator(0))
    assert not from_words(sent.codewords, 16).any() and chain.code.decoding.soft.form is Form.RATIO
    assert within_chance((from_rows(sent.receptions[0].samples, 16) < 0).sum(), 16 * 18_000, expected)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "8psk"])
@pytest.mark.parametrize(("link", "textbook"), [(LINKS[0], "log-map"), (LINKS[1], "log-sum-product")])
def test_faded_packets_fail_as_with_the_textbook_demapper_and_decoder(link, textbook, modulation):
    counts = []
    for options in {}, {"algorithm": textbook}:
        made = link(message_bits=40, coded_bits=96, modulation=modulation, channel="rayleigh", **options)
        made.chunk_packets = 128
        counts.append(made.outcomes(0, [{"qpsk": 3, "8psk": 6, "16qam": 8, "64qam": 12}[modulation]], [generator(0)]))
    assert 3 < counts[0][0].sum() < 125 and (counts[0][0] != counts[1][0]).sum() <= 1
    assert (counts[0][2] != counts[1][2]).sum() <= 2 and ((counts[0][1] > 0) == counts[0][0]).all()


def test_a_faded_table_is_not_faded_again():
    table = harqsim.measure(harqsim.TurboLink(**SMALL, channel="rayleigh:2"), levels=1, errors=400, min_per=0.01)
    plain, same, twice = (
        harqsim.optimize(table, "one-shot", 1, 10, fading=law).throughput[0] for law in (None, "none", "rayleigh")
    )
    assert plain == same > twice + 0.1
    for law, predicted in (None, plain), ("rayleigh", twice):
        row = harqsim.simulate(table, "one-shot", 1, 10, fading=law).iloc[0]
        assert row.throughput == pytest.approx(predicted, abs=2 * (row.throughput_high - row.throughput) + 0.01)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.slow
def test_a_rounds_curve_is_what_ir_loses_and_can_be_added_later(link, tmp_path):
    made, options = link(**SMALL, soft_buffer=300), {"levels": 1, "errors": 1000, "min_per": 0.1}
    before = harqsim.measure(made, tmp_path / "t.h5", **options)
    table = harqsim.measure(made, tmp_path / "t.h5", rounds=3, **options)
    assert table.to_frame().equals(before.to_frame()) and table == harqsim.measure(made, rounds=3, **options)
    for k, curve in table.to_frame(rounds=3).groupby("round"):
        point = curve.loc[(curve.per - 0.2).abs().idxmin()]
        loss = harqsim.simulate(table, "ir", k, point.snr_db, fading="none", cycles=4000).loss[0]
        assert abs(loss - point.per) < 4 * math.sqrt(point.per * (1 - point.per) * (1 / 4000 + 1 / point.packets))


@pytest.mark.slow
def test_a_family_follows_the_standard_resumes_and_is_chosen_from(run):
    command = "measure --mcs-table nr-1 --mcs 0,10,28 --symbols 120 --min-per 0.02 --errors 30 -o nr --format csv"
    assert "curves" in run(command).stderr and "curves" not in run(command).stderr
    entries = [(120 / 1024, 2), (340 / 1024, 4), (948 / 1024, 6)]
    for table, (code_rate, bits) in zip(harqsim.load_all("nr").values(), entries, strict=True):
        assert table.link["transport_block_bits"] == harqsim.transport_block_size(120, bits, code_rate)
        assert (table.link["code"], table.link["coded_bits"]) == ("nr-ldpc", 120 * bits)
    needed = csv(run("show nr --at-per 0.1 --format csv --plot family.png"))
    assert list(needed)[:5] == ["table", "rho", "snr_db", "snr_low_db", "snr_high_db"]
    assert needed.snr_db.is_monotonic_increasing and Path("family.png").exists()
    best = csv(run("optimize nr --best --scheme one-shot --rounds 1 --mean-snr -5,10,30 --format csv"))
    assert best.table.tolist() == needed.table.tolist()
    cqi = csv(run("measure --mcs-table lte-cqi --symbols 1000 -o lte --dry-run --format csv"))
    assert len(cqi) == 15 and cqi.transport_block_bits.iloc[[0, -1]].tolist() == [128, 5528]


def test_the_snr_that_a_curve_needs():
    tables = [harqsim.measure(logistic_link(), levels=2, min_per=0.02, seed=seed, workers=1) for seed in range(20)]
    rows = harqsim.required_snr(tables, 0.1)
    truth = 6 - 3 * rows.rho + special.logit(0.9) / 4
    assert ((rows.snr_low_db < truth) & (truth < rows.snr_high_db)).mean() >= 0.85
    assert abs((rows.snr_db - truth).mean()) < 0.02
    short = harqsim.from_frame(pd.DataFrame({"snr_db": [1, 2], "per": [0.9, 0.2]}), rate=1)
    row = harqsim.required_snr(short, 0.1).iloc[0]
    assert math.isnan(row.snr_db) and row.note == "not reached: the curve ends at 0.2"
