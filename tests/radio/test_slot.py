"""The grid, the channels and the receivers, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import ROOT, within_chance

import harqsim
from harqsim.radio.noise import amplitude_rows
from harqsim.receivers.equalizer import equalize
from harqsim.simd.layout import from_rows, to_rows


def propagation_of(**options):
    return harqsim.LdpcLink(**{"prbs": 2, "mcs": 4} | options).chain.propagation


def slots(propagation, runs, snr_db=0, round_trips=1, processes=1, seed=0):
    rng = np.random.default_rng(seed)
    process = propagation.start(runs, processes, rng)
    return [process(n, amplitude_rows(snr_db, runs * processes // 16), rng) for n in range(round_trips)]


def as_complex(rows):
    """(packets, ...) from (groups, ..., 2, LANES)."""
    values = np.moveaxis(rows, -1, 1).reshape(-1, *rows.shape[1:-1])
    return values[..., 0] + 1j * values[..., 1].astype(float)


def matrices(response, times, subcarriers):
    places = (np.ascontiguousarray(each.ravel(), np.int32) for each in np.broadcast_arrays(times, subcarriers))
    return as_complex(response.at(*places))


def test_sizes_are_those_of_the_standards_reference_channels():
    for row in pd.read_csv(ROOT / "configs/pusch/requirements.csv").drop_duplicates("frc").to_dict("records"):
        link = harqsim.LdpcLink(**{name: row[name] for name in ("prbs", "scs", "mcs", "mimo_layers", "rx_antennas")})
        assert link.message_bits == row["payload_bits"]
        per_element = row["mimo_layers"] * link.chain.modulation.bits_per_symbol
        assert all(block.coded_bits % per_element == 0 for block in link.chain.code.blocks)


def test_at_most_156_elements_count_and_dmrs_follow_the_allocation():
    full = harqsim.LdpcLink(prbs=10, mcs=9, dmrs_symbols="none")
    assert full.symbols == 1680 and full.message_bits == harqsim.transport_block_size(1560, 2, 679 / 1024)
    for first, count, dmrs in (0, 14, (2, 11)), (0, 10, (2, 9)), (0, 4, (2,)), (7, 7, (7, 11)), (12, 2, (12,)):
        assert (
            harqsim.LdpcLink(prbs=1, mcs=9, first_symbol=first, slot_symbols=count).settings()["dmrs_symbols"] == dmrs
        )


@pytest.mark.parametrize(
    ("mcs", "prbs", "bits"), [(0, 1, 16), (9, 50, 7992), (10, 50, 7992), (16, 25, 7736), (28, 100, 75376)]
)
def test_ltes_sizes(mcs, prbs, bits):
    link = harqsim.TurboLink(mcs=mcs, prbs=prbs)
    assert (link.message_bits, link.symbols) == (bits, 120 * prbs)


SCALED = {"delay_spread": 100, "doppler": 5}


@pytest.mark.parametrize(
    ("name", "options", "spread"),
    [
        *((f"TDL-{letter}", SCALED, 100) for letter in "ABCE"),
        ("TDL-D", SCALED, 99.4),
        ("TDLA30-10", {}, 30),
        ("TDLB100-400", {}, 100.4),
        ("TDLC300-100", {}, 300.3),
        ("EPA5", {}, 43.1),
        ("EVA70", {}, 356.7),
        ("ETU300", {}, 990.9),
    ],
)
def test_delay_spread_and_correlation_in_frequency(name, options, spread):
    propagation = propagation_of(channel=name, prbs=50, **options)
    delays, powers, _ = np.array(propagation.channel.profile.taps).T
    assert math.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread, abs=0.06)
    apart = np.array([0, 10, 60, 200, 599])
    h = matrices(slots(propagation, 1600)[0].true, 5, apart)[..., 0, 0]
    expected = np.exp(-2j * np.pi * 15e-6 * apart[:, None] * delays) @ powers
    assert np.abs((h * h[:, :1].conj()).mean(axis=0) - expected).max() < 4 / 1600**0.5


def test_correlation_in_time_runs_on_through_slots_and_round_trips():
    found = slots(propagation_of(channel="EVA300", scs=30), 2048, round_trips=3, processes=2)
    h = np.concatenate([matrices(each.true, np.arange(14), 0).reshape(2048, 28) for each in found], axis=1)
    expected = special.j0(2 * np.pi * 300 * 0.5e-3 / 14 * np.arange(84))
    assert np.abs((h * h[:, :1].conj()).mean(axis=0) - expected).max() < 4 / 2048**0.5
    assert stats.kstest(np.abs(h[:, 0]) ** 2, "expon").pvalue > 1e-3


@pytest.mark.parametrize(("level", "sender", "receiver"), [("low", 0, 0), ("medium", 0.3, 0.9), ("high", 0.9, 0.9)])
def test_correlation_between_antennas(level, sender, receiver):
    propagation = propagation_of(channel="EPA5", rx_antennas=4, mimo_layers=2, antenna_correlation=level)
    h = matrices(slots(propagation, 1600)[0].true, 0, 0).reshape(1600, 8)
    steps = np.subtract.outer(range(4), range(4)) / 3
    expected = np.kron(float(receiver) ** steps**2, [[1, sender], [sender, 1]])
    assert np.abs(h.T @ h.conj() / 1600 - expected).max() < 4 / 1600**0.5


def test_tdl_d_has_its_rice_factor():
    propagation = propagation_of(channel="TDL-D", delay_spread=0, doppler=100)
    gains = as_complex(slots(propagation, 4096)[0].true.values)[:, :, 0, 0]
    first = gains[:, 0, :2] @ np.sqrt([tap.power for tap in propagation.channel.profile.taps[:2]])
    power, k = np.abs(first) ** 2 / np.mean(np.abs(first) ** 2), 10**1.33
    assert stats.kstest(2 * (k + 1) * power, stats.ncx2(2, 2 * k).cdf).pvalue > 1e-3
    assert np.angle(gains[:, 1, 0] / gains[:, 0, 0]) == pytest.approx(2 * np.pi * 70e-3 / 14, abs=1e-4)


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_uncoded_bit_errors_under_mrc(antennas):
    """One element of each packet, so that the errors are independent."""
    (slot,), snr = slots(propagation_of(channel="EPA5", rx_antennas=antennas), 16_000, -2), 10**-0.2
    heard = slot.receive(to_rows(np.full((16_000, 2), 0.5**0.5)), range(1), np.random.default_rng(1))
    mu = math.sqrt(snr / (2 + snr))
    tail = sum(math.comb(antennas - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(antennas))
    assert within_chance((heard.samples[:, 0] < 0).sum(), 16_000, ((1 - mu) / 2) ** antennas * tail)


@pytest.mark.parametrize(("antennas", "layers", "snr_db"), [(1, 1, 0), (3, 1, 10), (2, 2, -10), (4, 3, 10), (8, 4, 50)])
def test_the_equalizer_is_the_textbooks(antennas, layers, snr_db):
    rng, a, error = np.random.default_rng(0), 10 ** (snr_db / 20), 0.3 * 10 ** (-snr_db / 10)
    h, y = (rng.normal(size=(1, 5, antennas, n, 2, 16)).astype(np.float32) for n in (layers, 1))
    errors = np.full((1, 14, 16), error, np.float32)
    heard = equalize(h, y.reshape(1, -1, 16), amplitude_rows(snr_db, 1), errors, np.zeros(5, np.int32))
    g, y = a * as_complex(h) / 1.3**0.5, as_complex(y) / 1.3**0.5
    inverse = np.linalg.inv(g.conj().mT @ g + np.eye(layers))
    mse = np.diagonal(inverse, axis1=-2, axis2=-1).real
    expected = (inverse @ g.conj().mT @ y)[..., 0] / np.sqrt(mse * (1 - mse))
    np.testing.assert_allclose(from_rows(heard.amplitudes, 16).reshape(mse.shape) ** 2, 1 / mse - 1, rtol=2e-4)
    np.testing.assert_allclose(as_complex(heard.samples.reshape(1, 5, layers, 2, 16)), expected, atol=2e-4)


@pytest.mark.parametrize("estimation", ["lmmse", "ls"])
@pytest.mark.parametrize(
    ("options", "snr_db"),
    [
        ({"channel": "TDLC300-100"}, 0),
        ({"channel": "ETU300", "mimo_layers": 3, "rx_antennas": 3}, 25),
        ({"channel": "TDL-D", "delay_spread": 300, "doppler": 900, "dmrs_symbols": [2]}, 15),
        ({"channel": "TDLB100-400", "dmrs_symbols": [2, 5, 8, 11], "mimo_layers": 2, "rx_antennas": 2}, 10),
        ({}, 5),
    ],
)
def test_an_estimators_error_is_what_it_predicts(estimation, options, snr_db):
    (slot,) = slots(propagation_of(estimation=estimation, prbs=3, **options), 640, snr_db)
    true, seen = (matrices(each, np.arange(14)[:, None], np.arange(36)) for each in (slot.true, slot.estimate.response))
    by_packet = (np.abs(true - seen) ** 2).sum(axis=-1).reshape(640, 14, -1).mean(axis=2)
    assert (np.abs(by_packet.mean(axis=0) - slot.estimate.error[0, :, 0]) < 4 * by_packet.std(axis=0) / 640**0.5).all()


def test_lmmse_is_as_good_as_the_whole_wiener_filter():
    propagation, snr = propagation_of(channel="ETU300", estimation="lmmse"), 10
    delays, powers, _ = np.array(propagation.channel.profile.taps).T
    t, f = (each.ravel() for each in np.indices((14, 24)))
    in_frequency = np.exp(-2j * np.pi * 15e-6 * np.subtract.outer(f, f)[..., None] * delays) @ powers
    covariance = special.j0(2 * np.pi * 300e-3 / 14 * np.subtract.outer(t, t)) * in_frequency
    pilots = np.isin(t, [2, 11]) & (f % 2 == 0)
    cross = covariance[:, pilots]
    known = cross @ np.linalg.solve(cross[pilots] + np.eye(24) / (2 * snr), cross.conj().T)
    expected = 1 - np.diag(known).real.reshape(14, 24).mean(axis=1)
    np.testing.assert_allclose(slots(propagation, 16, 10)[0].estimate.error[0, :, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["tdlc300-100", "TDL-C 300 100", "tdl_c_300ns_100Hz", " TDLC300\u2013100 "])
def test_names_are_read_in_any_case_and_with_any_separator(name):
    assert propagation_of(channel=name).settings()["channel"] == "TDLC300-100"


@pytest.mark.parametrize(
    "text",
    [
        "delay_ns,power_db\n0,0\n250,-3.5\n",
        "My taps\n\nGain [dB];Delay (µs)\n0;0\n-3,5;0,25\n",
        "tap\tdelay\tpower dB\n1\t0\t0\n2\t2.5e-7\t-3.5\n",
    ],
)
def test_a_file_of_taps_is_stored_with_the_table(tmp_path, text):
    (tmp_path / "taps.csv").write_text(text, "utf-16")
    link = harqsim.LdpcLink(prbs=1, mcs=4, channel=str(tmp_path / "taps.csv"), doppler=50)
    table = harqsim.measure(link, tmp_path / "t.h5", snr=0, max_packets=16)
    (tmp_path / "taps.csv").unlink()
    assert table.faded and (table.link["tap_delays"], table.link["tap_powers"]) == ((0, 250), (0, -3.5))
    assert harqsim.link_of(tmp_path / "t.h5").settings() == link.settings()


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ("--prbs 4 --mimo-layers 2", "--rx-antennas 2"),
        ("--prbs 4 --slot-symbols 7 --dmrs-symbols 2,11", "outside the allocation"),
        ("--prbs 4 --channel TDLC300-100 --delay-spread 100", "--channel TDL-C"),
        ("--mcs-table nr-1 --channel TDLC300-100", "--prbs 25"),
        ("--prbs 4 --channel TDL-C --delay-spread 3e-7 --doppler 5", "Write 300"),
        ("--prbs 4 --channel TDL-C", "--delay-spread 100 --doppler 100"),
        ("--prbs 4 --channel TDLA300-10", "--channel TDL-A --delay-spread 300 --doppler 10"),
        ("--prbs 4 --channel TDLC300", "add --doppler"),
        ("--prbs 4 --channel TLDC300-100", "Did you mean TDLC300-100"),
        ("--prbs 4 --channel rayleigh --rx-antennas 2", "TDL channel"),
        ("--prbs 276", "from 1 to 275"),
        ("--prbs 4 --rx-antennas 9", "from 1 to 8"),
        ("--prbs 4 --scs 20", "15, 30, 60 or 120"),
        ("--prbs 4 --first-symbol 4 --slot-symbols 14", "--slot-symbols 10"),
        ("--prbs 4 --dmrs-symbols none --estimation ls", "Give --dmrs-symbols"),
        ("--prbs 4 --symbols 1000", "--prbs 7"),
        ("--mcs-table nr-1 --scs 30", "--prbs 25"),
        ("--prbs 4 --doppler 10", "TDL channel"),
        ("--prbs 4 --mcs-table nr1", "Did you mean nr-1"),
    ],
)
def test_bad_slots_are_refused_with_the_way_out(run, options, way_out):
    assert way_out in run(f"bler --mcs 4 {options}", status=2).stderr


@pytest.mark.parametrize(
    ("options", "snr_db", "cause"),
    [({"channel": "EVA2000"}, 10, "between subcarriers"), ({"channel": "ETU5", "scs": 60}, 15, "cyclic prefix")],
)
def test_what_the_model_leaves_out_is_said_where_it_matters(options, snr_db, cause):
    assert not propagation_of(**options).channel.left_out(snr_db - 12)
    with pytest.warns(harqsim.HarqsimWarning, match=cause):
        harqsim.bler(prbs=1, mcs=4, snr=snr_db, max_packets=16, **options)
