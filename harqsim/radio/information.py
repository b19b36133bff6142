"""The bit-wise (BICM) mutual information of a constellation, and the effective SNR of unequal SINRs."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB, InputError, number, one_of
from harqsim.radio.constellations import Constellation, Modulation, get_modulation

_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -50.0, 60.0, 0.02
_LEAST_GAP = 1e-9  # information this close to a symbol's bits says nothing more of the SNR
_MOST_POINTS = 32  # the points of one component of a constellation


class Information(NamedTuple):
    """A constellation's mutual information at even steps of the SNR in dB.

    It is stored as `gap`, which is the bits per symbol minus the mutual information.
    """

    bits: int
    snr_db: Floats
    gap: Floats

    def at(self, snr_db: ArrayLike) -> Floats:
        """The mutual information, in bits per symbol."""
        snr_db = np.asarray(snr_db, float)
        below = 10 ** (np.minimum(snr_db - _LOWEST_DB, 0) / 10)  # where it is proportional to the SNR
        return np.asarray((self.bits - np.interp(snr_db, self.snr_db, self.gap)) * below)

    def snr_for(self, information: ArrayLike) -> Floats:
        """Return the SNR in dB that has this mutual information: the inverse of `at`."""
        return self.snr_of_gap(self.bits - np.asarray(information, float))

    def snr_of_gap(self, gap: Floats) -> Floats:
        last = int(np.argmax(self.gap <= _LEAST_GAP)) or len(self.gap) - 1
        return np.asarray(np.interp(-np.log(gap + 1e-300), -np.log(self.gap[: last + 1]), self.snr_db[: last + 1]))

    def effective_db(self, steps: NDArray[Any]) -> Floats:
        """Return the MIESM effective SNR in dB along the last axis. `steps` holds the SINRs from `to_steps`."""
        effective = self.snr_of_gap(np.take(self.gap, steps).mean(axis=-1))
        return np.asarray(np.maximum(effective, _LOWEST_DB + _STEP_DB * steps.min(axis=-1)))


def to_steps(sinrs: NDArray[Any]) -> NDArray[np.intp]:
    """Round SINRs, as plain ratios, to indices into an `Information`'s arrays. The error is at most 0.01 dB."""
    steps = np.log10(np.maximum(sinrs, 1e-30))
    steps *= 10 / _STEP_DB
    steps += 0.5 - _LOWEST_DB / _STEP_DB
    return np.asarray(steps.clip(0, round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB)), np.intp)


@functools.cache
def information_of(modulation: Modulation) -> Information:
    from scipy.interpolate import PchipInterpolator

    coarse = np.arange(_LOWEST_DB, _HIGHEST_DB + 0.1, 0.5)
    gaps = np.array([len(modulation.bits) * equivocations(modulation, snr_db).sum() for snr_db in coarse])
    log_odds = np.log(np.maximum(gaps, 1e-14) / (modulation.bits_per_symbol - gaps))
    snr_db = _LOWEST_DB + _STEP_DB * np.arange(round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 1)
    odds = np.exp(PchipInterpolator(coarse, log_odds)(snr_db))
    return Information(modulation.bits_per_symbol, snr_db, modulation.bits_per_symbol * odds / (1 + odds))


def is_tabulated(modulation: Modulation) -> bool:
    """Return whether the constellation is small enough for its mutual information to be worked out."""
    return len(modulation.points) <= _MOST_POINTS


def equivocations(modulation: Modulation, snr_db: float) -> Floats:
    """Return H(bit | sample) for each bit of a label, first bit first, by the trapezoid rule.

    For QAM, the label is that of one axis.
    """
    if not is_tabulated(modulation):
        raise InputError(
            f"The mutual information of {modulation.name} is not tabulated: "
            f"use QAM, or a constellation of at most {_MOST_POINTS} points."
        )
    points = np.array(modulation.points)
    labels, axes = points.shape
    nodes = np.linspace(-7.5, 7.5, 61 if axes == 1 else 31)
    noise = np.array(list(itertools.product(nodes, repeat=axes))) * math.sqrt(0.5)
    weights = np.exp(-(noise**2).sum(axis=1))
    apart = 10 ** (snr_db / 20) * (points[:, None] - points)
    # The axes are (sent point, candidate point, noise). Likelihoods are relative to the sent point's,
    # so they are at most e^(|noise|²).
    exponents = -(apart**2).sum(axis=2)[..., None] - 2 * np.einsum("sla,na->sln", apart, noise)
    likelihoods = np.exp(np.maximum(exponents, -300))
    found = []
    for bit in reversed(range(labels.bit_length() - 1)):
        value = np.arange(labels) >> bit & 1
        differs = (value[:, None] != value)[..., None]
        odds = likelihoods.sum(axis=1, where=differs) / likelihoods.sum(axis=1, where=~differs)
        found.append((np.log1p(odds) * weights).sum() / weights.sum() / labels)
    return np.asarray(np.array(found) / math.log(2))


def eesm_db(sinrs: Floats, beta: float) -> Floats:
    """Return the EESM in dB along the last axis, of SINRs as plain ratios."""
    least = sinrs.min(axis=-1, keepdims=True)
    effective = least[..., 0] - beta * np.log1p(np.expm1((least - sinrs) / beta).mean(axis=-1))
    return np.asarray(10 * np.log10(effective + 1e-30))


def effective_snr(
    sinr_db: ArrayLike,
    modulation: Constellation = "16qam",
    method: str = "miesm",
    *,
    beta: float | None = None,
    combining: str | None = None,
) -> Floats:
    """Map the SINRs of a code block to the one AWGN SNR that gives about the same BLER.

    Parameters
    ----------
    sinr_db : real, (..., resource elements)
        The SINRs in dB. With `combining`, the shape is (..., transmissions, resource elements).
    modulation : str, commpy.Modem or array of points, default '16qam'
        The modulation, whose bit-wise mutual information I is used by 'miesm'.
    method : {'miesm', 'eesm'}, default 'miesm'
        'miesm' is I⁻¹(mean of I(SINR)), and 'eesm' is −β·ln(mean of exp(−SINR/β)).
    beta : float, optional
        The β that 'eesm' needs, as a plain ratio. `calibrate` finds it.
    combining : {'chase', 'ir'}, optional
        'chase' adds each element's SINRs: read the result on the curve of one transmission. 'ir' maps all the elements
        together: read the result on the curve of that many transmissions, which `measure` makes with `rounds`.

    Returns
    -------
    float64, (...)
        The effective SNR in dB.

    Examples
    --------
    >>> float(effective_snr([0, 10, 20], "16qam").round(1))
    8.0
    >>> float(effective_snr([[3, 3], [3, 3]], "qpsk", combining="chase").round(1))
    6.0
    """
    values, axes = np.asarray(sinr_db), 1 if combining is None else 2
    if values.ndim < axes or 0 in values.shape[-axes:] or values.dtype.kind not in "iuf":
        needed = "resource elements" if combining is None else "transmissions, resource elements"
        raise InputError(
            f"sinr_db is {values.dtype} of shape {values.shape}. Give real SINRs in dB, as (..., {needed})."
        )
    if not (values <= MAX_SNR_DB).all():
        raise InputError(f"sinr_db must hold numbers of at most {MAX_SNR_DB:g} dB, and no NaN; −inf is a gain of 0.")
    sinrs = 10 ** (values.astype(np.float64) / 10)
    if combining is not None and one_of("combining", combining, ("ir", "chase")) == "chase":
        sinrs = sinrs.sum(axis=-2)
    elif combining is not None:
        sinrs = sinrs.reshape(*sinrs.shape[:-2], sinrs.shape[-2] * sinrs.shape[-1])
    is_eesm = one_of("method", method, ("miesm", "eesm")) == "eesm"
    if is_eesm != (beta is not None):
        raise InputError('beta is for method="eesm", which needs it. Give both, or neither.')
    if is_eesm:
        return eesm_db(sinrs, number("beta", beta, 1e-3, 1e6))
    table, in_db = information_of(get_modulation(modulation)), 10 * np.log10(sinrs + 1e-30)
    effective = table.snr_of_gap(np.exp(np.interp(in_db, table.snr_db, np.log(table.gap))).mean(axis=-1))
    return np.asarray(np.clip(effective, in_db.min(axis=-1), in_db.max(axis=-1)))
