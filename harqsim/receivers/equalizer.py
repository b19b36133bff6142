"""The equalizers that undo y = a·H·x + z on each resource element: MRC, and unbiased LMMSE.

H is (groups, elements, antennas, layers, 2, LANES), where a group is LANES slots, one in each SIMD lane. `amplitude`,
(groups, 1, LANES), is a = √(snr/layers).
"""

import numpy as np

from harqsim.radio.reception import Reception, empty_reception
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import fma, larger, load, splat, sqrt, store
from harqsim.simd.layout import Indices, Rows, empty_rows, load_complex, store_complex

_TINY = 1e-30


def equalize(
    matrices: Rows, heard: Rows, amplitude: Rows, error: Rows, times: Indices, out: Reception | None = None
) -> Reception:
    """Equalize the received samples `heard` with the channel estimate `matrices`.

    `error`, (groups, n, LANES), is the estimate's mean squared error summed over the layers, and counts as noise.
    Element i has the error `error[:, times[i]]`.
    """
    groups, elements, antennas, layers = matrices.shape[:4]
    whitening = np.ascontiguousarray(1 / np.sqrt(1 + np.square(amplitude) * error), np.float32)
    out = out or empty_reception(groups, elements * layers)
    if layers == 1:
        _combine(matrices, heard, amplitude, whitening, times, *out)
    else:
        columns = empty_rows(layers + 1, antennas + layers, 2)
        _separate(matrices, heard, amplitude, whitening, times, *out, columns)
    return out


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
                a, b = load_complex(matrices, row)
                x, y = load_complex(heard, row)
                power = fma(a, a, fma(b, b, power))
                real, imag = real + a * x + b * y, imag + a * y - b * x
            norm = sqrt(larger(power, splat(_TINY)))
            weight = scale / norm
            store_complex(samples, element, real * weight, imag * weight)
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
    """Separate the layers by LMMSE, through Gram–Schmidt on the matrix [G y; I 0], where G is the whitened a·H.

    This is stable in float32, where inverting GᴴG + I is not.

    Afterwards, the lower right block holds minus the LMMSE estimate. In the lower left block, each row's squared norm
    is a layer's mean squared error.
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
                    a, b = load_complex(matrices, row * layers + layer)
                    store_complex(columns, layer * height + antenna, a * gain, b * gain)
                x, y = load_complex(heard, row)
                store_complex(columns, layers * height + antenna, x * scale, y * scale)
            for column in range(layers + 1):
                for layer in range(layers):
                    store_complex(columns, column * height + antennas + layer, one if column == layer else zero, zero)
            for layer in range(layers):
                _take_out(columns, layer, layers + 1, height, antennas + layer + 1)
            for layer in range(layers):
                error = splat(_TINY)
                for column in range(layer, layers):
                    a, b = load_complex(columns, column * height + antennas + layer)
                    error = fma(a, a, fma(b, b, error))
                kept = larger(one - error, splat(1e-7))
                weight = splat(-1) / sqrt(error * kept)
                x, y = load_complex(columns, layers * height + antennas + layer)
                store_complex(samples, element * layers + layer, x * weight, y * weight)
                store(amplitudes, element * layers + layer, zero - kept * weight)


@inline
def _take_out(columns: Rows, own: int, count: int, height: int, filled: int) -> None:
    """Scale column `own` to the norm 1, and subtract from each later column its projection on that column.

    There are `count` columns of `height` rows. Column `own` is 0 after its first `filled` rows.
    """
    first, power = own * height, splat(0)
    for i in range(first, first + filled):
        a, b = load_complex(columns, i)
        power = fma(a, a, fma(b, b, power))
    scale = splat(1) / sqrt(power)
    for i in range(first, first + filled):
        a, b = load_complex(columns, i)
        store_complex(columns, i, a * scale, b * scale)
    for other in range(first + height, count * height, height):
        real = imag = splat(0)
        for i in range(filled):
            a, b = load_complex(columns, first + i)
            x, y = load_complex(columns, other + i)
            real, imag = real + fma(a, x, b * y), imag + (a * y - b * x)
        for i in range(filled):
            a, b = load_complex(columns, first + i)
            x, y = load_complex(columns, other + i)
            store_complex(columns, other + i, fma(b, imag, x) - a * real, y - fma(a, imag, b * real))
