"""CDL's gains against TR 38.901's sum over rays, written out plainly."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0
from support import ROOT

import harqsim
from harqsim.channels.cdl.panel import Panel

CLUSTERS, SPREADS = (pd.read_csv(ROOT / f"harqsim/channels/cdl/{name}.csv") for name in ("clusters", "spreads"))
OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()
RUNS = 4000


def channel_of(model, **options):
    options = {"downlink": True, "precoder": "svd", "delay_spread": 100, "doppler": 400} | options
    return harqsim.LdpcLink(prbs=1, mcs=4, channel=model, **options).chain.channel


def gains_of(channel, slots=1):
    """Return H at one subcarrier: (runs, OFDM symbols of all slots, antennas, transmit antennas)."""
    response = channel.start(RUNS, slots, np.random.default_rng(0))(0).to_array(RUNS * slots)[..., 0]
    return np.moveaxis(response, 3, 1).reshape(RUNS, -1, *response.shape[1:3])


def covariance_of(model, base, device):
    """Return E[H·H*] between all (device antenna, base station antenna), with the mean power 1."""
    spreads, total = SPREADS.set_index("model").loc[model], 0
    for row in CLUSTERS[CLUSTERS.model == model].itertuples():
        offsets, fields = OFFSETS * (row.kind != "specular"), []
        for panel, end, slants in (device, "a", [0, 90]), (base, "d", [-45, 45]):
            azimuth, zenith = (getattr(row, f"{a}o{end}_deg") + spreads[f"c_{a}s{end}_deg"] * offsets for a in "az")
            azimuth, zenith = (each.ravel() for each in np.meshgrid(azimuth, zenith))
            loss_db = np.minimum(12 * (((azimuth + 180) % 360 - 180) / 65) ** 2 + 12 * ((zenith - 90) / 65) ** 2, 30)
            y, z = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth)), np.cos(np.radians(zenith))
            size, y = (10 ** (-loss_db / 20), y) if end == "d" else (1, -y)
            fields.append(
                [
                    np.outer(size * np.exp(1j * np.pi * (j * y - i * z)), [np.cos(slant), np.sin(slant)])
                    for slant in np.radians(slants if panel[2] == 2 else [0])
                    for j in range(panel[1])
                    for i in range(panel[0])
                ]
            )
        heard, sent = (np.einsum("adp,bdq->abpq", each, np.conj(each)) / 400 for each in fields)
        leak = 10 ** (-spreads.xpr_db / 10)
        if row.kind == "specular":
            own = np.einsum("rspq,p,q,nmpq->rnsm", heard, [1, -1], [1, -1], sent)
        else:
            own = np.einsum("rspp,pq,nmqq->rnsm", heard, [[1, leak], [leak, 1]], sent)
        total = total + 10 ** (row.power_db / 10) * own.reshape(len(heard) * len(sent), -1)
    return total / total.diagonal().real.mean()


@pytest.mark.parametrize(
    ("model", "base", "device", "is_downlink"),
    [
        ("CDL-A", (1, 3, 1), (2, 1, 2), True),
        ("CDL-C", (2, 2, 2), (1, 2, 1), True),
        ("CDL-D", (1, 2, 2), (1, 1, 2), True),
        ("CDL-B", (1, 2, 2), (1, 2, 1), False),
    ],
)
def test_the_antennas_have_the_covariance_of_the_rays(model, base, device, is_downlink):
    if is_downlink:
        gains = gains_of(channel_of(model, tx_array=base, rx_array=device))[:, 0]
    else:
        uplink = {"downlink": False, "precoder": None, "mimo_layers": 2, "tx_array": device, "rx_array": base}
        gains = gains_of(channel_of(model, **uplink))[:, 0].swapaxes(1, 2)
    gains, expected = gains.reshape(RUNS, -1), covariance_of(model, base, device)
    sizes = np.sqrt(expected.diagonal().real)
    assert (np.abs(gains.T @ gains.conj() / RUNS - expected) / np.outer(sizes, sizes)).max() < 4 / RUNS**0.5


@pytest.mark.parametrize("model", ["CDL-B", "CDL-E"])
def test_the_correlation_in_time_goes_on_from_slot_to_slot(model):
    channel = channel_of(model, tx_antennas=2)
    gains, powers = gains_of(channel, slots=3), [tap.power for tap in channel.profile.taps]
    rows = CLUSTERS[CLUSTERS.model == model]
    turns = 400 * np.outer(np.arange(42) / 14e3, np.sin(np.radians(rows.zoa_deg)))
    found = (gains * gains[:, :1].conj()).mean(axis=(0, 2, 3))
    assert np.abs(found - j0(2 * np.pi * turns) @ powers).max() < 4 / RUNS**0.5


@pytest.mark.parametrize("model", [f"CDL-{letter}" for letter in "ABCDE"])
def test_the_tables_have_a_delay_spread_of_one(model):
    rows = CLUSTERS[CLUSTERS.model == model]
    spread = np.sqrt(np.cov(rows.normalised_delay, aweights=10 ** (rows.power_db / 10), ddof=0))
    assert spread == pytest.approx(1, abs=0.01)


def test_the_element_is_3_db_down_at_half_its_beamwidth_and_30_db_behind():
    azimuth, zenith = np.radians([0, 32.5, 0, 180]), np.radians([90, 90, 122.5, 90])
    fields = Panel(1, 1, 1).fields(azimuth, zenith, is_base_station=True)[:, 0, 0]
    assert np.allclose(20 * np.log10(np.abs(fields)), [0, -3, -3, -30])
