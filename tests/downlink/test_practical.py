"""The practical estimator against the textbook Wiener filter, and the estimators that work by bundle."""

import numpy as np
import pytest
from scipy.special import j0

import harqsim
from harqsim.radio.complex_rows import complex_to_rows
from harqsim.radio.noise import amplitude_rows
from harqsim.receivers.practical import Practical
from harqsim.receivers.steps import estimate_by_name
from harqsim.simd.layout import from_rows

PREFIX_NS = 144 / 2048 / 15e3 * 1e9
EVEN = {"tap_delays": (np.arange(48) + 0.5) / 48 * PREFIX_NS, "tap_powers": [0] * 48, "doppler": 200}
DOWNLINK = {"downlink": True, "tx_antennas": 4, "channel": "TDLC300-100"}
pytestmark = pytest.mark.filterwarnings("ignore:--tap-delays starts")


def practical(link, batch, bundle=None, amplitude_db=0):
    """Return the estimate of amplitude · H, its error's variance and the noise's, from the received grid alone."""
    estimator = Practical(link.grid, bundle, 200)
    dmrs = batch.received[:, :, list(link.grid.dmrs_symbols), :: estimator.subcarrier_step]
    amplitude = amplitude_rows(amplitude_db, len(batch) // 16)
    response, error, noise = estimator.estimate(complex_to_rows(dmrs, (1, 2, 0)), amplitude)
    scale = 10 ** (amplitude_db / 20)
    return response.to_array(len(batch)) * scale, from_rows(error, len(batch)) * scale**2, from_rows(noise, len(batch))


@pytest.mark.parametrize("layers", [1, 3])
def test_it_is_the_wiener_filter_at_the_likeliest_power_and_noise(layers):
    link = harqsim.LdpcLink(prbs=2, mcs=4, mimo_layers=layers, rx_antennas=3, cell_id=7, **EVEN)
    batch = link.draw(10)
    channel, _, noise = practical(link, batch)
    times, subcarriers = np.indices((14, 24)).reshape(2, -1)
    apart = 144 / 2048 * np.subtract.outer(subcarriers, subcarriers)
    prior = j0(2 * np.pi * 200 * np.subtract.outer(times, times) / 14e3) * np.sinc(apart) * np.exp(-1j * np.pi * apart)
    used = batch.pilots.any(axis=0).ravel()
    sent, heard = batch.pilots.reshape(layers, -1)[:, used], batch.received[0].reshape(3, -1)[:, used].T
    signal, white = prior[used][:, used] * (sent.T @ sent.conj()), np.eye(used.sum())

    def cost(power, noise):
        covariance = power * signal + noise * white
        return 3 * np.linalg.slogdet(covariance)[1] + np.vdot(heard, np.linalg.solve(covariance, heard)).real

    power = min(np.geomspace(0.2, 5, 200), key=lambda power: cost(power, noise[0]))
    assert cost(power, noise[0]) < min(cost(power, noise[0] * factor) for factor in (0.95, 1.05))
    weights = np.linalg.solve(power * signal + noise[0] * white, heard)
    expected = np.einsum("ep,lp,pr->rle", power * prior[:, used], sent.conj(), weights)
    assert np.abs(channel[0].reshape(expected.shape) - expected).max() < 0.02


def test_it_is_not_told_the_snr():
    link = harqsim.LdpcLink(prbs=3, mcs=4, **EVEN)
    batch = link.draw(5)
    for plain, scaled in zip(practical(link, batch, 2), practical(link, batch, 2, amplitude_db=30), strict=True):
        assert np.allclose(plain, scaled, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("snr_db", "bundle"), [(-5, 4), (10, None), (40, None)])
def test_it_finds_the_noise_and_its_own_error(snr_db, bundle):
    link = harqsim.LdpcLink(prbs=11, mcs=4, mimo_layers=2, rx_antennas=2, **EVEN)
    batch = link.draw(snr_db, 128)
    channel, error, noise = practical(link, batch, bundle)
    assert noise.mean() == pytest.approx(batch.noise_variance.mean(), rel=0.04)
    assert error.mean() / 2 == pytest.approx(np.square(np.abs(channel - batch.true_channel)).mean(), rel=0.08)


@pytest.mark.parametrize("name", ["ls", "lmmse", "practical"])
def test_no_estimator_smooths_across_bundles(name):
    batch = harqsim.LdpcLink(prbs=5, mcs=4, mimo_layers=2, rx_antennas=2, **DOWNLINK).draw(20, 256)
    channel, variance = estimate_by_name(name, batch)
    error = np.square(np.abs(channel - batch.true_channel))
    assert error.mean(axis=(0, 1, 2, 3)).max() < 0.05  # a neighbour's precoder would add about 1
    assert variance.mean() == pytest.approx(error.mean(), rel=0.3 if name == "practical" else 0.1)


def test_the_doppler_shift_of_a_users_channel_is_found():
    given = harqsim.LdpcLink(prbs=1, mcs=4, channel="TDLB100-400").draw(0, 2000).true_channel
    assert harqsim.LdpcLink(prbs=1, mcs=4, channel=given).chain.channel.doppler == pytest.approx(400, rel=0.05)
