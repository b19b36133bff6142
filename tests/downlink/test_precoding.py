"""The codebook, and each precoder against plain matrix algebra."""

import numpy as np
import pytest

import harqsim
from harqsim.link.passage import ReportTiming
from harqsim.radio.complex_rows import complex_from_rows
from harqsim.radio.noise import amplitude_rows
from harqsim.radio.precoding.codebook import PANELS, type_1_codebook

LINK = {"downlink": True, "prbs": 5, "mcs": 4, "channel": "TDLC300-100"}


def slots_of(step=0, runs=16, per_step=1, reports=None, snr_db=0, **options):
    """Return H (slots, symbols, subcarriers, rx, tx), W (slots, bundles, tx, layers), and H·W as the link has it."""
    process = harqsim.LdpcLink(**LINK | options).slot().start_channel(runs, per_step, np.random.default_rng(1), reports)
    slots = runs * per_step
    for each in np.atleast_1d(step).tolist():
        response = process(each, amplitude_rows(snr_db, -(-slots // 16)))
    plain, precoded = (
        each.to_array(slots).transpose(0, 3, 4, 1, 2) for each in (response.without_precoders(), response)
    )
    return plain, complex_from_rows(response.precoders, slots), precoded


def test_two_ports_have_the_standards_table():
    assert np.allclose(type_1_codebook(1, 1, 1)[..., 0] * 2**0.5, [[1, 1], [1, 1j], [1, -1], [1, -1j]])
    assert np.allclose(type_1_codebook(1, 1, 2) * 2, [[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]])


def test_entries_worked_out_from_the_standards_formulas():
    # Four ports and three layers, with i11 = 2 and i2 = 1: the beams are (1, j) and (1, −j), and φ = j.
    assert np.allclose(type_1_codebook(2, 1, 3)[5] * 12**0.5, [[1, 1, 1], [1j, -1j, 1j], [1j, 1j, -1j], [-1, 1, 1]])
    # 2 × 2 pairs and one layer, with i11 = 4, i12 = 2 and i2 = 2: the rows count fastest.
    assert np.allclose(type_1_codebook(2, 2, 1)[(4 * 8 + 2) * 4 + 2, :, 0] * 8**0.5, [1, 1j, -1, -1j, -1, -1j, 1, 1j])
    # 16 ports and four layers, with i11 = 4, i13 = 2 and i2 = 0: the half beam is jⁿ, and θ = j.
    signs = np.array([[1, 1, 1, 1], [1j, -1j, 1j, -1j], [1, 1, -1, -1], [1j, -1j, -1j, 1j]])
    assert np.allclose(type_1_codebook(8, 1, 4)[(4 * 4 + 2) * 2] * 8, np.kron(signs, [[1], [1j], [-1], [-1j]]))


@pytest.mark.parametrize("panel", PANELS[1:])
def test_layers_are_orthogonal_and_share_the_power(panel):
    for layers in range(1, 5):
        entries = type_1_codebook(*panel, layers)
        assert np.allclose(entries.conj().swapaxes(1, 2) @ entries, np.eye(layers) / layers)


@pytest.mark.parametrize(
    ("panel", "sizes"), [((2, 1), [32, 32, 16, 16]), ((2, 2), [256, 512, 384, 384]), ((4, 4), [1024, 2048, 1024, 1024])]
)
def test_codebook_sizes(panel, sizes):
    assert [len(type_1_codebook(*panel, layers)) for layers in range(1, 5)] == sizes


def test_random_draws_evenly_for_each_bundle():
    plain, precoders, precoded = slots_of(runs=256, tx_antennas=2, rx_antennas=2)
    assert np.allclose(precoded, plain @ np.repeat(precoders, 24, axis=1)[:, None, :60], atol=1e-5)
    entries = np.rint(np.angle(precoders[:, :, 1, 0]) / (np.pi / 2)).astype(int) % 4
    pairs = np.bincount(4 * entries[:, 0] + entries[:, 1], minlength=16)
    assert np.square(pairs - 16).sum() / 16 < 38  # χ² with 15 degrees of freedom, at 0.1 %


@pytest.mark.parametrize(("ports", "antennas", "layers"), [(3, 1, 1), (8, 2, 2), (32, 4, 4)])
def test_svd_reaches_the_singular_values_of_each_bundle(ports, antennas, layers):
    options = {"tx_antennas": ports, "rx_antennas": antennas, "mimo_layers": layers, "precoder": "svd"}
    plain, _, precoded = slots_of(**options, prb_bundle=4)
    for bundle in slice(3, 48, 6), slice(51, 60, 6):
        best = np.linalg.svd(plain[:, 7, bundle].reshape(16, -1, ports), compute_uv=False)[:, :layers]
        assert np.allclose(np.linalg.norm(precoded[:, 7, bundle].reshape(16, -1, layers), axis=1), best, rtol=1e-3)


def test_svd_stays_orthogonal_where_the_channel_lacks_a_rank():
    line_of_sight = {"channel": None, "tap_delays": [0], "tap_powers": [0], "tap_k_factors": [90], "doppler": 0}
    precoders = slots_of(**line_of_sight, tx_antennas=4, rx_antennas=2, mimo_layers=2, precoder="svd")[1]
    assert np.allclose(precoders.conj().swapaxes(2, 3) @ precoders, np.eye(2), atol=1e-3)


@pytest.mark.parametrize("layers", [1, 2, 3])
def test_pmi_has_the_most_information(layers):
    plain, precoders, _ = slots_of(tx_antennas=4, rx_antennas=4, mimo_layers=layers, precoder="pmi", snr_db=6)

    def information(precoders):
        gains = 10**0.3 * plain[:, None, 7, 3::6] @ precoders[:, :, None]
        errors = np.linalg.inv(np.eye(layers) + gains.conj().swapaxes(3, 4) @ gains)
        return -np.log(np.einsum("sefll->sefl", errors).real).sum(axis=(2, 3))

    best = information(type_1_codebook(2, 1, layers)[None] * layers**0.5).max(axis=1)
    assert np.allclose(information(precoders)[:, 0], best, rtol=1e-4)


@pytest.mark.parametrize("steps", [range(5), [1, 4]], ids=["in turn", "with skipped steps"])
@pytest.mark.parametrize("precoder", ["pmi", "svd"])
def test_a_late_precoder_is_that_of_the_last_reported_slot(precoder, steps):
    options = {"runs": 3, "tx_antennas": 4, "precoder": precoder}
    present = slots_of(per_step=20, **options)[1].reshape(3, 20, -1)
    late = slots_of(list(steps), per_step=4, reports=ReportTiming(3, 5), **options)[1].reshape(3, 4, -1)
    assert np.allclose(late, present[:, [9, 12, 12, 12]], atol=1e-3)  # for the slots 16 to 19


@pytest.mark.parametrize(("ports", "layers"), [(1, 1), (4, 2)])
def test_evm_is_noise_at_each_antenna_before_the_channel(ports, layers):
    options = {"tx_antennas": ports, "mimo_layers": layers, "rx_antennas": 2, "evm": 10}
    batch = harqsim.LdpcLink(**LINK | options).draw(80, 256)
    rest = np.square(np.abs(batch.received - (batch.true_channel * batch.sent[:, None]).sum(axis=2)))
    for places in batch.is_data, batch.pilots.any(axis=0):
        assert rest[:, :, places].mean() / layers == pytest.approx(0.01, rel=0.1)
    if ports == 1:
        faded = rest / np.square(np.abs(batch.true_channel[:, :, 0]))
        assert np.median(faded[:, :, batch.is_data]) == pytest.approx(0.01 * np.log(2), rel=0.02)


def test_an_evm_bounds_the_sinr():
    batch = harqsim.LdpcLink(prbs=4, mcs=4, evm=10).draw(20, 64)
    symbols, sinr = harqsim.equalize(batch, batch.true_channel)
    assert sinr.mean() == pytest.approx(50, rel=1e-3)
    assert np.square(np.abs(symbols - batch.sent[:, 0, batch.is_data])).mean() == pytest.approx(1 / 50, rel=0.03)


def test_medium_a_correlates_the_antennas():
    plain = slots_of(runs=2048, prbs=1, tx_antennas=2, rx_antennas=2, antenna_correlation="medium-a")[0]
    gains = plain[:, 0, 0].reshape(-1, 4)
    expected = np.kron([[1, 0.3874], [0.3874, 1]], [[1, 0.3], [0.3, 1]])
    assert np.abs(gains.T @ gains.conj() / len(gains) - expected).max() < 4 / len(gains) ** 0.5
