"""The mapper and the exact demapper on plain arrays, in float64."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import as_amplitudes, as_bits, check_whole_symbols
from harqsim.base.errors import InputError
from harqsim.radio.constellations import Constellation, Modulation, get_modulation
from harqsim.simd.jit import kernel


def modulate(bits: ArrayLike, modulation: Constellation = "16qam", labelling: str = "lte") -> NDArray[np.complex128]:
    """Map bits to symbols of unit mean energy.

    Parameters
    ----------
    bits : 0 or 1, (..., n·m)
        The bits, m for each symbol.
    modulation : str, commpy.Modem or array of points, default '16qam'
        A name: bpsk, qpsk, 16qam to 1024qam, or 8psk to 256psk. An array lists the points in the order of their labels.
    labelling : {'lte', 'per-axis'}, default 'lte'
        The order of a QAM symbol's bits. 'lte' alternates between I and Q, as LTE and NR do, and 'per-axis' gives
        all the bits of one axis first.

    Returns
    -------
    complex128, (..., n)
        The symbols.

    Examples
    --------
    >>> modulate([1, 0, 0, 1]) * np.sqrt(10)
    array([-1.+3.j])
    """
    scheme, array = get_modulation(modulation, labelling), as_bits("bits", bits)
    check_whole_symbols("The last axis of bits", array.shape[-1], scheme.bits_per_symbol)
    return _mapped(array, scheme)


def constellation_of(scheme: Modulation) -> NDArray[np.complex128]:
    """Return the points in the order of their labels, whose first bit is the highest."""
    labels = np.arange(1 << scheme.bits_per_symbol)[:, None]
    return _mapped(labels >> np.arange(scheme.bits_per_symbol)[::-1] & 1, scheme)[:, 0]


def _mapped(array: NDArray[Any], scheme: Modulation) -> NDArray[np.complex128]:
    labels = scheme.by_component(array) @ (1 << np.arange(len(scheme.bits[0])))[::-1]
    shape = *array.shape[:-1], array.shape[-1] // scheme.bits_per_symbol, len(scheme.axes)
    symbols: NDArray[np.complex128] = np.array(scheme.points)[labels].reshape(shape) @ np.array(scheme.axes)
    return symbols


def demodulate(
    received: ArrayLike, snr_db: ArrayLike, modulation: Constellation = "16qam", labelling: str = "lte"
) -> NDArray[np.float64]:
    """Compute the exact LLRs of received samples y = √snr·x + z, where z is complex Gaussian noise of variance 1.

    For samples x + noise of variance N0, pass them divided by √N0, with snr = 1/N0. After a known gain h, pass
    y·conj(h)/|h|, with |h|² times the SNR.

    Parameters
    ----------
    received : complex, (..., n)
        The samples y.
    snr_db : float, or an array that broadcasts to (..., n)
        Es/N0 in dB.
    modulation : str, commpy.Modem or array of points, default '16qam'
        The modulation, as `modulate` takes it. It has m bits in a symbol.
    labelling : {'lte', 'per-axis'}, default 'lte'
        The order of a QAM symbol's bits, as `modulate` takes it.

    Returns
    -------
    float64, (..., n·m)
        ln P(0)/P(1) of each bit.

    Examples
    --------
    >>> demodulate([(0.3 - 0.2j) / np.sqrt(0.5)], 10 * np.log10(2), "qpsk").round(3)
    array([ 1.697, -1.131])
    """
    scheme, y = get_modulation(modulation, labelling), np.asarray(received)
    if y.ndim == 0 or y.dtype.kind not in "iufc" or not (np.abs(y) < np.float64(1e100)).all():
        raise InputError("received must be an array of finite samples, with the symbols along its last axis.")
    coordinates = (y[..., None] * np.conj(scheme.axes)).real
    amplitudes = as_amplitudes(snr_db, y.shape).reshape(1, -1)
    llr = exact_llrs(coordinates.reshape(1, -1), amplitudes, scheme).reshape(-1, scheme.bits_per_symbol)
    return llr[:, np.argsort(np.ravel(scheme.bits))].reshape(*y.shape[:-1], y.shape[-1] * scheme.bits_per_symbol)


def exact_llrs(coordinates: NDArray[Any], amplitudes: NDArray[Any], scheme: Modulation) -> NDArray[np.float64]:
    """Return LLRs (packets, components, bits of a label) from real samples (packets, n).

    A component is one axis of a QAM symbol, or the whole of any other symbol. `amplitudes` is √snr, of shape (packets,
    1) or (packets, symbols).
    """
    points = np.array(scheme.points)
    y = np.array(coordinates, np.float64, order="C").reshape(len(coordinates), -1, points.shape[1])
    llr = np.empty((*y.shape[:2], len(scheme.bits[0])))
    _demap(y, np.array(amplitudes, np.float64, order="C"), points, llr)
    return llr


@kernel
def _demap(
    y: NDArray[np.float64],
    amplitudes: NDArray[np.float64],
    points: NDArray[np.float64],
    llr: NDArray[np.float64],
) -> None:
    packets, components, bits = llr.shape
    metrics, best, total = np.empty(len(points)), np.empty(2), np.empty(2)
    for packet in range(packets):
        for c in range(components):
            amplitude = amplitudes[packet, c * amplitudes.shape[1] // components]
            for label in range(len(points)):
                metrics[label] = 0.0
                for axis in range(points.shape[1]):
                    metrics[label] -= (y[packet, c, axis] - amplitude * points[label, axis]) ** 2
            for bit in range(bits):
                shift = bits - 1 - bit
                best[:], total[:] = -math.inf, 0.0  # each sum is taken about its largest term
                for label in range(len(points)):
                    best[label >> shift & 1] = max(best[label >> shift & 1], metrics[label])
                for label in range(len(points)):
                    total[label >> shift & 1] += math.exp(metrics[label] - best[label >> shift & 1])
                llr[packet, c, bit] = best[0] - best[1] + math.log(total[0] / total[1])
