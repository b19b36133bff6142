"""y = a·H·x + z on each resource element, and the equalizers that undo it: MRC, and unbiased LMMSE.

H is (groups, elements, antennas, layers, 2, LANES). `amplitude`, (groups, 1, LANES), is a = √(snr/layers).
"""

import numpy as np

from harqsim.radio.noise import pass_through
from harqsim.radio.reception import Reception
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, Lanes, fma, larger, load, splat, sqrt, store
from harqsim.simd.layout import Indices, Rows, empty_rows

_TINY = 1e-30


def transmit(matrices: Rows, sent: Rows, amplitude: Rows, rng: np.random.Generator) -> Rows:
    """From the symbols (groups, elements · layers · 2, LANES) to (groups, elements · antennas · 2, LANES)."""
    groups, elements, antennas = matrices.shape[:3]
    heard = empty_rows(groups, elements * antennas * 2)
    _multiply(matrices, sent, heard)
    pass_through(heard, amplitude, rng)
    return heard


def equalize(matrices: Rows, heard: Rows, amplitude: Rows, error: Rows, times: Indices) -> Reception:
    """With the receiver's own `matrices`, whose mean squared `error` (groups, OFDM symbols, LANES) counts as noise.

    That error is summed over the layers, and `times` has each element's OFDM symbol.
    """
    groups, elements, antennas, layers = matrices.shape[:4]
    whitening = np.ascontiguousarray(1 / np.sqrt(1 + np.square(amplitude) * error), np.float32)
    samples, amplitudes = empty_rows(groups, 2 * elements * layers), empty_rows(groups, elements * layers)
    if layers == 1:
        _combine(matrices, heard, amplitude, whitening, times, samples, amplitudes)
    else:
        columns = empty_rows(layers + 1, antennas + layers, 2)
        _separate(matrices, heard, amplitude, whitening, times, samples, amplitudes, columns)
    return Reception(samples, amplitudes)


def expected_sinrs(matrices: Rows, amplitude: Rows, error: Rows, times: Indices) -> Rows:
    groups, elements, antennas = matrices.shape[:3]
    silence = np.zeros((groups, 2 * elements * antennas, LANES), np.float32)
    return np.square(equalize(matrices, silence, amplitude, error, times).amplitudes)


def sinrs_of_noisy_weights(true: Rows, amplitude: Rows, error: Rows, times: Indices) -> Rows:
    """For an estimate that is the `true` channel plus noise. That noise also multiplies the data's, on each antenna."""
    antennas, layers = true.shape[2:4]
    sinrs = expected_sinrs(true, amplitude, error, times)
    added = np.square(amplitude) * error
    product = antennas / layers * added / np.square(1 + added)
    return np.asarray(np.square(sinrs) / (sinrs + product[:, np.repeat(times, layers)] + _TINY))


def sinr_ratio(true: Rows, estimated: Rows, amplitude: Rows, expected_error: Rows) -> Rows:
    """For each lane of one group: the true SINR over the expected one, where H = c·estimate + a rest that is noise."""
    elements, antennas = true.shape[1:3]
    estimated = estimated.reshape(-1, LANES)
    wrong = true.reshape(-1, LANES) - estimated
    power = np.einsum("il,il->l", estimated, estimated) + _TINY
    bias = np.einsum("il,il->l", estimated, wrong) / power
    rest = np.maximum(np.einsum("il,il->l", wrong, wrong) - bias**2 * power, 0) / (elements * antennas)
    signal = np.maximum(1 + bias, 1e-3) ** 2
    return np.asarray(signal * (1 + amplitude**2 * expected_error) / (1 + amplitude**2 * rest))


@kernel
def _multiply(matrices: Rows, sent: Rows, heard: Rows) -> None:
    groups, elements, antennas, layers = matrices.shape[:4]
    for element in range(groups * elements):
        for row in range(element * antennas, (element + 1) * antennas):
            real = imag = splat(0)
            for layer in range(layers):
                x, y = _complex(sent, element * layers + layer)
                a, b = _complex(matrices, row * layers + layer)
                real, imag = real + x * a - y * b, imag + x * b + y * a
            _put(heard, row, real, imag)


@kernel
def _combine(
    matrices: Rows, heard: Rows, amplitude: Rows, whitening: Rows, times: Indices, samples: Rows, amplitudes: Rows
) -> None:
    groups, elements, antennas = matrices.shape[:3]
    for group in range(groups):
        for i in range(elements):
            element, scale = group * elements + i, load(whitening, group * whitening.shape[1] + times[i])
            power = real = imag = splat(0)
            for row in range(element * antennas, (element + 1) * antennas):
                a, b = _complex(matrices, row)
                x, y = _complex(heard, row)
                power = fma(a, a, fma(b, b, power))
                real, imag = real + a * x + b * y, imag + a * y - b * x
            norm = sqrt(larger(power, splat(_TINY)))
            weight = scale / norm
            _put(samples, element, real * weight, imag * weight)
            store(amplitudes, element, load(amplitude, group) * scale * norm)


@kernel
def _separate(
    matrices: Rows,
    heard: Rows,
    amplitude: Rows,
    whitening: Rows,
    times: Indices,
    samples: Rows,
    amplitudes: Rows,
    columns: Rows,
) -> None:
    """By Gram and Schmidt on the columns of [G y; I 0], which float32 bears where inverting GᴴG + I would not.

    The last column is then left with minus the LMMSE estimate, below y. Beside it stands a matrix whose rows' squared
    norms are the layers' mean squared errors.
    """
    groups, elements, antennas, layers = matrices.shape[:4]
    height, zero, one = antennas + layers, splat(0), splat(1)
    for group in range(groups):
        for i in range(elements):
            element, scale = group * elements + i, load(whitening, group * whitening.shape[1] + times[i])
            gain = scale * load(amplitude, group)
            for antenna in range(antennas):
                row = element * antennas + antenna
                for layer in range(layers):
                    a, b = _complex(matrices, row * layers + layer)
                    _put(columns, layer * height + antenna, a * gain, b * gain)
                x, y = _complex(heard, row)
                _put(columns, layers * height + antenna, x * scale, y * scale)
            for column in range(layers + 1):
                for layer in range(layers):
                    _put(columns, column * height + antennas + layer, one if column == layer else zero, zero)
            for layer in range(layers):
                _take_out(columns, layer, layers + 1, height, antennas + layer + 1)
            for layer in range(layers):
                error = splat(_TINY)
                for column in range(layer, layers):
                    a, b = _complex(columns, column * height + antennas + layer)
                    error = fma(a, a, fma(b, b, error))
                kept = larger(one - error, splat(1e-7))
                weight = splat(-1) / sqrt(error * kept)
                x, y = _complex(columns, layers * height + antennas + layer)
                _put(samples, element * layers + layer, x * weight, y * weight)
                store(amplitudes, element * layers + layer, zero - kept * weight)


@inline
def _take_out(columns: Rows, own: int, count: int, height: int, filled: int) -> None:
    """Give a column, of which the first `filled` rows count, the norm 1, and take it out of those that follow."""
    first, power = own * height, splat(0)
    for i in range(first, first + filled):
        a, b = _complex(columns, i)
        power = fma(a, a, fma(b, b, power))
    scale = splat(1) / sqrt(power)
    for i in range(first, first + filled):
        a, b = _complex(columns, i)
        _put(columns, i, a * scale, b * scale)
    for other in range(first + height, count * height, height):
        real = imag = splat(0)
        for i in range(filled):
            a, b = _complex(columns, first + i)
            x, y = _complex(columns, other + i)
            real, imag = real + fma(a, x, b * y), imag + (a * y - b * x)
        for i in range(filled):
            a, b = _complex(columns, first + i)
            x, y = _complex(columns, other + i)
            _put(columns, other + i, fma(b, imag, x) - a * real, y - fma(a, imag, b * real))


@inline
def _complex(rows: Rows, i: int) -> tuple[Lanes, Lanes]:
    return load(rows, 2 * i), load(rows, 2 * i + 1)


@inline
def _put(rows: Rows, i: int, real: Lanes, imag: Lanes) -> None:
    store(rows, 2 * i, real)
    store(rows, 2 * i + 1, imag)
