"""The rays of CDL-A to CDL-E as two panels see them. The CSV files hold TR 38.901 Tables 7.7.1-1 to -5."""

import csv
import functools
import importlib.resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Flags, Floats
from harqsim.channels.cdl.panel import Panel

# Table 7.5-3: the rays' offsets from their cluster's angle, in units of its spread.
_OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()
RAYS = len(_OFFSETS)


class Rays(NamedTuple):
    """The clusters of a CDL model, with the antennas' fields for each direction that a ray may have.

    A direction is indexed by its cluster, its azimuth offset and its zenith offset. A line of sight is a cluster of its
    own, with one ray.
    """

    delays: Floats  # (clusters,), in units of the delay spread
    powers: Floats  # (clusters,): the shares of the mean power that the antennas receive
    is_steady: Flags  # (clusters,): a line of sight
    leakage: float  # the amplitude that passes from one polarisation to the other
    at_receiver: NDArray[np.complex64]  # (clusters, RAYS, RAYS, antennas, 2), scaled to give each cluster the power 1
    at_transmitter: NDArray[np.complex64]  # (clusters, RAYS, RAYS, transmit antennas, 2)
    headings: NDArray[np.complex64]  # (clusters, RAYS, RAYS): the horizontal part x + jy of the direction at the device


@functools.lru_cache(8)
def rays_of(model: str, transmitter: Panel, receiver: Panel, is_downlink: bool) -> Rays:
    clusters, (spreads,) = _rows("clusters.csv", model), _rows("spreads.csv", model)
    is_steady = np.array([row["kind"] == "specular" for row in clusters])

    def column(name: str) -> Floats:
        return np.array([float(row[name]) for row in clusters])

    def angles(name: str, spread: str) -> Floats:
        return np.asarray(np.radians(column(name)[:, None] + np.outer(~is_steady, float(spreads[spread]) * _OFFSETS)))

    # The tables are those of the downlink, whose rays depart from the base station.
    at_base = angles("aod_deg", "c_asd_deg")[:, :, None], angles("zod_deg", "c_zsd_deg")[:, None]
    at_device = angles("aoa_deg", "c_asa_deg")[:, :, None], angles("zoa_deg", "c_zsa_deg")[:, None]
    sending = transmitter.fields(*(at_base if is_downlink else at_device), is_base_station=is_downlink)
    hearing = receiver.fields(*(at_device if is_downlink else at_base), is_base_station=not is_downlink)

    leakage = 10 ** (-float(spreads["xpr_db"]) / 20)
    gains = _mean_gains(hearing, sending, is_steady, leakage)
    powers = 10 ** (column("power_db") / 10) * gains
    hearing = hearing / np.sqrt(gains * np.where(is_steady, 1, RAYS))[:, None, None, None, None]
    headings = np.sin(at_device[1]) * np.exp(1j * at_device[0])
    hearing32, sending32, headings32 = (np.ascontiguousarray(x, np.complex64) for x in (hearing, sending, headings))
    return Rays(column("normalised_delay"), powers / powers.sum(), is_steady, leakage, hearing32, sending32, headings32)


def _mean_gains(hearing: Complexes, sending: Complexes, is_steady: Flags, leakage: float) -> Floats:
    """Return the mean power of a ray of each cluster, over all its directions and all pairs of antennas."""
    heard, sent = (np.square(np.abs(each)).mean(axis=(1, 2, 3)) for each in (hearing, sending))
    scattered = np.einsum("kp,pq,kq->k", heard, np.array([[1, leakage**2], [leakage**2, 1]]), sent)
    direct = np.einsum("krp,p,knp->krn", hearing[:, 0, 0], np.array([1, -1]), sending[:, 0, 0])
    return np.asarray(np.where(is_steady, np.square(np.abs(direct)).mean(axis=(1, 2)), scattered))


def _rows(name: str, model: str) -> list[dict[str, str]]:
    lines = importlib.resources.files(__package__).joinpath(name).read_text().splitlines()
    return [row for row in csv.DictReader(lines) if row["model"] == model]
