"""The buffer model, against a table's curves and against real decodings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import DATA

import harqsim
from harqsim.link.stored import link_from_settings
from harqsim.optimizer.combining import buffer, buffer_numpy
from harqsim.optimizer.combining.buffer import BufferModel
from harqsim.optimizer.combining.buffer_fit import whole_states
from harqsim.optimizer.combining.outline import outlined
from harqsim.optimizer.curves.calibration import snr_at
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.radio.constellations import get_modulation
from harqsim.radio.information import information_of

TURBO = "lte/rate-2.25_offset-6.25.h5"


def family(mcs):
    return f"family/nr-1_mcs-{mcs:02}.h5"


def fitted(path):
    table = harqsim.load(DATA / path)
    curves, link = MeasuredCurves.of(table, None, backtracks=False), link_from_settings(table.link)
    return pickle.loads(pickle.dumps(BufferModel.of(curves, link))), curves, link


def by_block(function, model, link, packets_db):
    code, sent = link.chain.code, buffer.whole_transmissions(link, 4)
    states, rows = whole_states(sent, np.asarray(packets_db, float).tolist()), np.arange(len(packets_db))
    return function(states, rows, model.parameters(code, 0)[None], 0 * rows)[:, None].repeat(len(code.blocks), axis=1)


def per(model, link, packets_db):
    return 1 - np.prod(1 - by_block(buffer.bler, model, link, packets_db), axis=1)


def snr_for(model, link, relative_db, chance=0.5):
    snr_db = np.arange(-15, 25, 0.05)
    return np.interp(-chance, -per(model, link, snr_db[:, None] + relative_db), snr_db)


@pytest.mark.parametrize("path", [family(0), family(12), family(26), TURBO])
def test_the_model_gives_its_tables_curves(path):
    model, curves, link = fitted(path)
    chances = np.array([0.9, 0.5, 0.1, 0.01])
    assert per(model, link, snr_at(curves.curves[0], chances)[:, None]) == pytest.approx(chances, rel=0.1)
    for n, curve in enumerate(curves.later, 2):
        found = [snr_for(model, link, [0] * n, chance) for chance in (0.5, 0.1)]
        assert found == pytest.approx(snr_at(curve, np.array([0.5, 0.1])), abs=0.15)


@pytest.mark.parametrize("path", [family(4), family(20), TURBO])
def test_the_plain_curve_alone_predicts_the_later_ones(path):
    _, curves, link = fitted(path)
    first = harqsim.Table(curves.table.rate, 1, curves.table.link)
    model = BufferModel.of(replace(curves, table=first), link)
    assert np.abs(model.corrections[1:]).max() < 1e-9 and len(curves.by_round) == 9
    for key, curve in curves.by_round.items():
        assert snr_for(model, link, key.snrs_db(0)) == pytest.approx(snr_at(curve, np.array([0.5]))[0], abs=0.3)


@pytest.mark.parametrize(
    ("mcs", "options", "relative_db"),
    [
        (4, {"prbs": 4}, [0]),
        (4, {"prbs": 10, "retransmission_prbs": 3}, [0, -3, 4]),
        (4, {"prbs": 10, "soft_buffer": 1400}, [0, 2, 0]),
        (14, {"prbs": 6, "retransmission_prbs": 15}, [0, 4]),
        (20, {"prbs": 6, "rv_sequence": [0]}, [0, 0, 0]),
        (26, {"prbs": 10, "retransmission_prbs": 2}, [0, 3]),
        (26, {"prbs": 16, "retransmission_prbs": 4}, [0, 8, 5, 0]),
        (26, {"prbs": 10}, [-20, 0, -20, 0]),
    ],
)
def test_real_decodings_of_other_sizes_cross_one_half_within_0_35_db(mcs, options, relative_db):
    link = harqsim.LdpcLink(mcs=mcs, **options)
    assert_crosses(link, snr_for(fitted(family(mcs))[0], link, relative_db) + np.array(relative_db))


def test_real_turbo_decodings_of_short_retransmissions_cross_one_half_within_0_35_db():
    link = harqsim.TurboLink(message_bits=1152, symbols=512, retransmission_symbols=128, rv_sequence=[0, 2, 3, 1])
    assert_crosses(link, snr_for(fitted(TURBO)[0], link, [0, 5, -2]) + np.array([0, 5, -2]))


def assert_crosses(link, snrs_db):
    chunks = [np.random.default_rng(seed) for seed in range(-(-128 // link.chunk_packets))]
    below, above = (link.outcomes(0, (snrs_db + shift).tolist(), chunks)[0].mean() for shift in (-0.35, 0.35))
    assert below > 0.5 > above


@pytest.mark.parametrize(
    ("path", "link"),
    [
        (family(26), harqsim.LdpcLink(mcs=26, prbs=4)),
        (family(14), harqsim.LdpcLink(mcs=14, prbs=6)),
        (TURBO, harqsim.TurboLink(message_bits=1152, symbols=320, rv_sequence=[0, 2, 3, 1])),
    ],
)
def test_parity_alone_fails_although_it_has_the_information(path, link):
    snrs_db = [-60, 40, -60, -60]
    assert link.coded_bits > 1.1 * link.message_bits
    assert link.outcomes(0, snrs_db, [np.random.default_rng(0)])[0].all()
    assert per(fitted(path)[0], link, [snrs_db, [40, -60, -60, -60]]) == pytest.approx([1, 0], abs=0.02)


def test_a_state_holds_the_constellations_information_and_repeats_add_their_snrs():
    code = harqsim.LdpcLink(message_bits=8448, symbols=4224, modulation="64qam").chain.code
    qam, qpsk = get_modulation("64qam"), get_modulation("qpsk")
    positions, states = code.selection(code.blocks[0], 0), np.zeros((3, buffer.STATE_SIZE), np.float32)
    footprints = np.array([buffer.footprint(code, 0, *each) for each in [(positions, qam), (positions, qpsk)]])
    thrice = buffer.footprint(code, 0, np.tile(positions, 3), qpsk)[None]
    buffer.add(states, [0, 1, 1, 1], footprints, [0, 1, 1, 1], [9.0, -4.0, -4.0, -4.0])
    buffer.add(states, [2], thrice, [0], [-4.0])
    combined = information_of(qpsk).at(-4 + 10 * np.log10(3)) / 2
    expected = [information_of(qam).at(9.0) / 6, combined, combined]
    assert states[:, 2:68].mean(axis=1) == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("path", [family(2), family(22), TURBO])
def test_the_compiled_loops_equal_the_plain_form(path):
    model, _, link = fitted(path)
    code, modulation, rng = link.chain.code, link.chain.modulation, np.random.default_rng(0)
    fast, plain = np.zeros((2, 500, buffer.STATE_SIZE), np.float32)
    rows, parameters, half_db = np.arange(500), model.parameters(code, 0), snr_for(model, link, [0])
    for n, share in enumerate([1, 0.3, 3.5]):
        symbols = code.selection(code.blocks[0], n).reshape(-1, modulation.bits_per_symbol)
        positions = np.resize(symbols, (int(share * len(symbols)), symbols.shape[1])).ravel()
        snr_db = rng.normal(half_db - 6 * n, 6, 500)
        buffer.add(fast, rows, buffer.footprint(code, 0, positions, modulation)[None], 0 * rows, snr_db)
        buffer_numpy.add(plain, buffer_numpy.footprint(buffer.layout_of(code, 0), positions, modulation), snr_db)
        bler = buffer_numpy.failure_chances(np.divide(*buffer_numpy.margins(plain, parameters)), parameters)
        assert fast == pytest.approx(plain, rel=1e-4, abs=1e-5) and ((bler > 0.01) & (bler < 0.99)).any()
        assert buffer.bler(fast, rows, parameters[None], 0 * rows) == pytest.approx(bler, abs=2e-3)


@pytest.mark.parametrize(
    "link",
    [
        harqsim.LdpcLink(mcs=28, prbs=25),
        harqsim.LdpcLink(mcs=1, prbs=100),
        harqsim.LdpcLink(mcs=9, prbs=2, rv_sequence=[0, 3]),
        harqsim.LdpcLink(mcs=14, prbs=10, soft_buffer=5000),
        *(harqsim.LdpcLink(message_bits=bits, symbols=256, modulation="qpsk") for bits in (100, 256)),
        harqsim.LdpcLink(message_bits=600, symbols=256, labelling="per-axis", rv_sequence=[0]),
        harqsim.TurboLink(),
        harqsim.TurboLink(message_bits=1152, symbols=512, offset=0, soft_buffer=2500),
        harqsim.TurboLink(mcs_table="lte", mcs=10, prbs=50, rv_sequence=[0, 2, 3, 1], soft_buffer=9000),
    ],
)
def test_the_outline_of_a_link_covers_the_buffer_as_the_link_does(link):
    real, outline = buffer.whole_transmissions(link, 4), outlined(link.settings(), 4)
    assert (outline.blocks, outline.repeat_correction, outline.gain_db) == (real.blocks, real.repeat_correction, 0)
    is_exact = link.chain.code.name == "nr-ldpc"
    assert outline.layout.message_bits == pytest.approx(real.layout.message_bits, rel=0 if is_exact else 0.01)
    snrs_db = np.random.default_rng(0).normal(0, 8, (50, 4)).tolist()
    difference = np.abs(whole_states(real, snrs_db) - whole_states(outline, snrs_db))[:, :-1]
    assert difference.mean(axis=1).max() < (1e-4 if is_exact else 0.015)


def test_a_link_with_more_than_the_outline_knows_has_none():
    assert outlined(harqsim.LdpcLink(mcs=4, prbs=10, rx_antennas=2).settings(), 2) is None
    assert outlined(harqsim.TurboLink(modulation="8psk", message_bits=104, symbols=64).settings(), 2) is None


def test_the_bits_lacking_are_about_those_that_bring_the_bler_to_a_tenth():
    model, _, link = fitted(family(16))
    lacking = by_block(buffer.lacking_bits, model, link, [[5.0], [12.0]]).sum(axis=1)
    prbs = lacking[0] / (144 * information_of(link.chain.modulation).at(8.0))
    short, long = (harqsim.LdpcLink(mcs=16, prbs=25, retransmission_prbs=round(prbs * share)) for share in (0.7, 1.3))
    failed = [each.outcomes(0, [5.0, 8.0], [np.random.default_rng(0)])[0].mean() for each in (short, long)]
    assert lacking[1] == 0 and failed[0] > 0.5 and failed[1] < 0.1


def real_losses(means_db, packets):
    """The loss of 256 bits in 192 symbols of QPSK after four transmissions under Rayleigh fading, and its deviation.

    Most SNRs are drawn from a deep fade, and each packet is weighted by how much likelier that made its SNRs.
    """
    rng, means = np.random.default_rng(0), 10 ** (np.array(means_db)[:, None, None] / 10)
    snr = rng.exponential(np.where(rng.random((packets, 4)) < 0.75, 0.4, 6.0))
    drawn = 0.75 * np.exp(-snr / 0.4) / 0.4 + 0.25 * np.exp(-snr / 6) / 6
    messages = rng.integers(0, 2, (packets, 256))
    codewords, llrs, failing = harqsim.ldpc_encode(messages, 2), 0, np.ones(packets, bool)
    for version, snr_db in zip([0, 2, 3, 1], 10 * np.log10(snr.T), strict=True):
        sent = harqsim.ldpc_rate_match(codewords, 256, 384, 2, version, bits_per_symbol=2)
        symbols, each_db = harqsim.modulate(sent, "qpsk"), snr_db[:, None]
        heard = harqsim.demodulate(harqsim.awgn(symbols, each_db, rng), each_db, "qpsk")
        llrs = llrs + harqsim.ldpc_rate_recover(heard, 256, 2, version, bits_per_symbol=2).astype(np.float32)
        failing[failing] = (harqsim.ldpc_decode(llrs[failing], 256, 2) != messages[failing]).any(axis=1)
    weighted = failing * (np.exp(-snr / means) / means / drawn).prod(axis=2)
    return weighted.mean(axis=1), weighted.std(axis=1) / np.sqrt(packets)


def test_small_losses_of_ir_are_within_a_factor_of_1_5(full):
    link, means_db = harqsim.LdpcLink(message_bits=256, symbols=192, modulation="qpsk"), [3, 6, 9, 12, 14]
    table = harqsim.measure(link, levels=1, rounds=4, min_per=0.02, workers=1)
    frame = harqsim.optimize(table, "ir", 4, means_db)
    real, deviation = real_losses(means_db, 60_000 if full else 4000)
    print(frame[["mean_snr_db", "loss"]].assign(real=real, deviation=deviation).to_string(float_format="%.3g"))
    assert real[-1] < 2e-5 and (frame.loss_caveat == "").all()
    assert (frame.loss < 1.5 * (real + 2 * deviation)).all() and (frame.loss > (real - 2 * deviation) / 1.5).all()


def test_the_caveat_stays_where_the_buffer_model_is_not_used(lte):
    by_formula = harqsim.optimize(lte, "ir", 4, 20, combining="paper")
    on_tdl = harqsim.optimize(DATA / family(4), "ir", 4, 0, channel="TDLA30-10")
    assert [*by_formula.loss_caveat, *on_tdl.loss_caveat] == ["can be several times too low"] * 2
