"""The built-in receiver's steps as functions on a `SlotBatch`, so that a user can replace one and call the rest.

Each converts the batch's arrays to one slot per SIMD lane, and calls the same functions as a built-in link.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.errors import InputError
from harqsim.codes.soft import logarithm
from harqsim.radio.complex_rows import complex_from_rows, complex_to_rows
from harqsim.radio.demapper import WIDEST_LIMIT, demap_into
from harqsim.radio.reception import Reception, allow_for_distortion
from harqsim.radio.response import Response
from harqsim.receivers import equalizer
from harqsim.receivers.batch import Samples, SlotBatch, channel_shape
from harqsim.receivers.checks import checked_array, checked_estimate
from harqsim.receivers.estimators import estimator_for
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows, from_rows, to_rows

Reals32 = NDArray[np.float32]


def estimate_ls(batch: SlotBatch) -> tuple[Samples, Reals32]:
    """Estimate the channel by least squares at the DM-RS, and interpolate linearly, as `estimation="ls"` does.

    Parameters
    ----------
    batch : SlotBatch
        The received slots.

    Returns
    -------
    channel : complex64, (slots, rx antennas, layers, OFDM symbols, subcarriers)
    error_variance : float32, (slots, 1, 1, OFDM symbols, 1)
        The mean of |channel − true_channel|², which follows from the channel's statistics and the noise.

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> channel, error_variance = estimate_ls(LdpcLink(mcs=4, prbs=2, channel="EPA5").draw(10, 3))
    >>> channel.shape, error_variance.shape
    ((3, 1, 1, 14, 24), (3, 1, 1, 14, 1))
    """
    return estimate_by_name("ls", batch)


def estimate_lmmse(batch: SlotBatch) -> tuple[Samples, Reals32]:
    """Estimate the channel with the Wiener filter for its true statistics, as `estimation="lmmse"` does.

    Parameters
    ----------
    batch : SlotBatch
        The received slots.

    Returns
    -------
    channel : complex64, (slots, rx antennas, layers, OFDM symbols, subcarriers)
    error_variance : float32, (slots, 1, 1, OFDM symbols, 1)
        The mean of |channel − true_channel|².

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> batch = LdpcLink(mcs=4, prbs=2, channel="EPA5").draw(10, 3)
    >>> bool(estimate_lmmse(batch)[1].mean() < estimate_ls(batch)[1].mean())
    True
    """
    return estimate_by_name("lmmse", batch)


def estimate_by_name(name: str, batch: SlotBatch) -> tuple[Samples, Reals32]:
    return _estimate(name, batch)[1:]


def llrs_by_name(name: str, batch: SlotBatch) -> Reals32:
    """Return the LLRs of the built-in receiver with this estimator."""
    return demap(batch, *equalize(*_estimate(name, batch)))


def _estimate(name: str, batch: SlotBatch) -> tuple[SlotBatch, Samples, Reals32]:
    """Run the estimator `name`, and return the batch, the estimated channel and the variance of its error.

    If the estimator measures the noise itself, the returned batch has that noise variance and no EVM.
    """
    grid = batch._known.channel.grid
    if not grid.dmrs_symbols:
        raise InputError(f"The estimator {name} reads the DM-RS, and there are none. Give the link dmrs_symbols.")
    estimator, amplitude = estimator_for(name, batch._known), _amplitude(batch)
    dmrs = complex_to_rows(batch.received[:, :, list(grid.dmrs_symbols), :: estimator.subcarrier_step], (1, 2, 0))
    dmrs *= amplitude[:, None, None, None]
    response, error, noise = estimator.estimate(dmrs, amplitude)
    if noise is not None:
        found = batch.noise_variance * from_rows(noise, len(batch))[:, 0]
        batch = replace(batch, noise_variance=found, _known=replace(batch._known, evm=0.0))
    variance = from_rows(error, len(batch)) / np.float32(grid.layers)
    return batch, response.to_array(len(batch)), variance[:, None, None, :, None]


def equalize(batch: SlotBatch, channel: ArrayLike, error_variance: ArrayLike = 0.0) -> tuple[Samples, Reals32]:
    """Equalize the data elements: one layer by maximal-ratio combining, and several by unbiased LMMSE.

    Parameters
    ----------
    batch : SlotBatch
        The received slots.
    channel : complex, (slots, rx antennas, layers, OFDM symbols, subcarriers)
        The estimate of the channel.
    error_variance : real, default 0.0
        The variance of the channel's error: one number, one for each slot, or an array with the channel's five axes,
        of which any may have the length 1. It is averaged over the antennas, and each layer adds it to the noise.

    Returns
    -------
    symbols : complex64, (slots, symbols)
        The estimates of the data symbols, in the order in which they were mapped.
    sinr : float32, (slots, symbols)
        The SINR of each, as a plain ratio: its error has the variance 1 / sinr.

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> batch = LdpcLink(mcs=4, prbs=2, rx_antennas=2).draw(10, 3)
    >>> symbols, sinr = equalize(batch, batch.true_channel)
    >>> symbols.shape, round(float(sinr.mean()))
    ((3, 288), 20)
    """
    heard = reception_of(batch, *checked_estimate("equalize was given", batch, channel, error_variance))
    pairs = heard.samples.reshape(len(heard.samples), -1, 2, LANES)
    pairs /= np.maximum(heard.amplitudes, 1e-18)[:, :, None]
    return complex_from_rows(pairs, len(batch)), from_rows(np.square(heard.amplitudes), len(batch))


def demap(batch: SlotBatch, symbols: ArrayLike, sinr: ArrayLike) -> Reals32:
    """Return the exact LLRs of equalized symbols, ln P(0)/P(1), clipped at ±42.

    Parameters
    ----------
    batch : SlotBatch
        The slots, which give the constellation.
    symbols : complex, (slots, symbols)
        The estimates of the data symbols, as `equalize` returns them.
    sinr : real, (slots, symbols)
        The SINR of each estimate, as a plain ratio.

    Returns
    -------
    float32, (slots, coded bits)

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> batch = LdpcLink(mcs=4, prbs=2).draw(20, 3)
    >>> llr = demap(batch, *equalize(batch, *estimate_lmmse(batch)))
    >>> bool(((llr < 0) == batch.coded_bits).all())
    True
    """
    modulation, shape = batch._modulation, (len(batch), int(batch.is_data.sum()) * len(batch.pilots))
    if modulation is None:
        raise InputError("demap needs one modulation, and packets of several may share this slot. Do without it here.")
    symbols = checked_array("demap was given", "symbols", symbols, "c", shape, "(slots, symbols)")
    sinr = checked_array("demap was given", "SINRs", sinr, "iuf", shape, "(slots, symbols)")
    if sinr.min() < 0:
        raise InputError(f"demap was given an SINR of {sinr.min():g}. Give plain ratios, not dB.")
    amplitudes, samples = np.sqrt(to_rows(sinr)), complex_to_rows(symbols)
    samples *= amplitudes[:, :, None]
    bits = np.arange(shape[1] * modulation.bits_per_symbol, dtype=np.int32)
    ratios, points = empty_rows(len(samples), len(bits)), np.array(modulation.points, np.float32)
    ratios.fill(1)
    samples = samples.reshape(len(samples), -1, LANES)
    demap_into(ratios, samples, amplitudes, modulation.by_component(bits), points, WIDEST_LIMIT)
    logarithm(ratios)
    return from_rows(np.negative(ratios, out=ratios), len(batch))


def reception_of(batch: SlotBatch, channel: NDArray[Any], variance: NDArray[Any]) -> Reception:
    """Equalize with an estimate from `checked_estimate`, and return the result with one slot in each SIMD lane."""
    times, subcarriers = (each.astype(np.int32) for each in np.nonzero(batch.is_data))
    amplitude, grid = _amplitude(batch), complex_to_rows(batch.received, (1, 2, 0))
    received = grid.reshape(len(grid), batch.is_data.size, -1).take(np.flatnonzero(batch.is_data), axis=1)
    received = received.reshape(len(grid), -1, LANES)
    received *= amplitude
    matrices = Response.of_array(channel).at(times, subcarriers)
    error = error_by_element(batch, variance)
    if error.shape[2] == 1:
        heard = equalizer.equalize(matrices, received, amplitude, to_rows(error[:, :, 0]), times)
    else:
        own = np.arange(len(times), dtype=np.int32)
        heard = equalizer.equalize(matrices, received, amplitude, to_rows(error[:, times, subcarriers]), own)
    allow_for_distortion(heard, batch._known.distortion)
    return heard


def error_by_element(batch: SlotBatch, variance: NDArray[Any]) -> NDArray[Any]:
    """Return the estimate's error variance, averaged over the antennas and summed over the layers.

    It adds to the noise, and has the shape (slots, OFDM symbols, 1 or subcarriers).
    """
    slots, _, layers, symbols, _ = channel_shape(batch)
    return np.broadcast_to(layers * variance.mean(axis=(1, 2)), (slots, symbols, variance.shape[4]))


def _amplitude(batch: SlotBatch) -> Rows:
    """Return the factor that gives the noise the variance 1. Spare lanes get 1."""
    rows = to_rows(1 / np.sqrt(batch.noise_variance[:, None]))
    rows[rows == 0] = 1
    return rows
