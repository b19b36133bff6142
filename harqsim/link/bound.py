"""The normal approximation of the best block error rate at a finite length (Polyanskiy, Poor and Verdú, 2010)."""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB, InputError
from harqsim.base.files import PathLike
from harqsim.link.link import CodedLink
from harqsim.link.standard import link_of
from harqsim.radio.constellations import Modulation
from harqsim.tables.table import Table

_MOST_POINTS = 64  # the points of one component of a constellation


def normal_approximation(link: CodedLink | Table | PathLike, snr_db: ArrayLike) -> Floats:
    """Estimate the BLER of the best code with a link's message bits, symbols and constellation, over AWGN.

    The estimate is Q((n·C − k + ½·log2 n) / √(n·V)), for the constellation's capacity C and dispersion V. It is close
    to the best possible BLER from about 100 symbols on, but is neither an upper nor a lower bound.

    Parameters
    ----------
    link : LdpcLink, TurboLink, Table or path
        A link over AWGN, or a table that was measured on one.
    snr_db : float or array
        Es/N0 in dB.

    Returns
    -------
    float64, shaped as `snr_db`
        The BLER at each SNR.

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> float(normal_approximation(LdpcLink(message_bits=64, coded_bits=128, modulation="bpsk"), -1).round(3))
    0.007
    """
    link = link if isinstance(link, CodedLink) else link_of(link)
    chain, settings, snrs = link.chain, link.settings(), np.asarray(snr_db, float)
    if "channel" in settings or "earlier_snr" in settings:
        raise InputError(
            "The bound is that of one transmission over AWGN. Drop the channel and --earlier-snr, or the bound."
        )
    if not (np.abs(snrs) <= MAX_SNR_DB).all():
        raise InputError(f"snr_db must hold numbers within ±{MAX_SNR_DB:g} dB.")
    if len(chain.modulation.points) > _MOST_POINTS:
        raise InputError(f"The bound is for QAM, or up to {_MOST_POINTS} points. Choose another modulation.")
    moments = np.array([_moments(chain.modulation, snr + chain.gain_db) for snr in snrs.ravel().tolist()])
    uses = link.symbols * len(chain.modulation.bits)
    return block_error_rate(link.message_bits, uses, *moments.reshape(-1, 2).T).reshape(snrs.shape)


def block_error_rate(bits: float, uses: float, capacity: Floats, dispersion: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr((bits - uses * capacity - math.log2(uses) / 2) / np.sqrt(uses * dispersion + 1e-300)))


def bound_db(link: CodedLink, bler: float) -> float:
    """Return the SNR in dB at which the approximation gives this BLER, or NaN if no SNR within ±60 dB does."""
    from scipy.optimize import brentq

    def excess(snr_db: float) -> float:
        return float(normal_approximation(link, snr_db)) - bler

    return float(brentq(excess, -60, 60, xtol=1e-4)) if excess(-60) > 0 > excess(60) else math.nan


def with_gaps(needed: pd.DataFrame, tables: Mapping[str, Table], bler: float) -> pd.DataFrame:
    """Add two columns to a DataFrame from `required_snr`, filled in for first transmissions with no known bits.

    `bound_db` is the SNR that the finite-blocklength bound needs, and `gap_db` is how much more the link needs.
    """
    bounds = needed.table.map({name: bound_db(link_of(table), bler) for name, table in tables.items()})
    bounds = bounds.where((needed.rho == 0) & (needed.get("round", 1) == 1))
    return needed.assign(bound_db=bounds, gap_db=needed.snr_db - bounds)


@functools.lru_cache(4096)
def _moments(modulation: Modulation, snr_db: float) -> tuple[float, float]:
    """Return the mean and the variance of the information density in bits, by the trapezoid rule.

    They are those of one axis for QAM, and of the whole symbol for any other constellation.
    """
    points = 10 ** (snr_db / 20) * np.array(modulation.points)
    labels, axes = points.shape
    noise = np.array(list(itertools.product(np.linspace(-8, 8, 129 if axes == 1 else 33), repeat=axes))) * math.sqrt(
        0.5
    )
    weights = np.exp(-(noise**2).sum(axis=1))
    weights /= labels * weights.sum()
    apart = points[:, None] - points
    exponents = -(apart**2).sum(axis=2)[..., None] - 2 * np.einsum("sla,na->sln", apart, noise)
    density = -np.log2(np.exp(np.maximum(exponents, -300)).mean(axis=1))
    capacity = float((density * weights).sum())
    return capacity, float((np.square(density - capacity) * weights).sum())
