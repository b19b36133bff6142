"""The mapper and the exact demapper on lanes.

`slots` (components, bits of a label) says which row holds each bit of each component, so rate matching
and its inverse cost nothing more. `points` (labels, coordinates) is a component's constellation.
"""

import math

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.functions import clip, exp
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import ALL_LANES, fma, larger, load, select, smaller, splat, store
from harqsim.simd.layout import Indices, Rows, Words, empty_rows

_NEGLIGIBLE = 60.0  # a point this far, in log-likelihood, behind the best counts as just this far


def map_words(words: Words, slots: Indices, points: NDArray[np.float32]) -> Rows:
    """The real coordinates (groups, n, LANES) of the symbols that carry `words` (groups, rows)."""
    coordinates = empty_rows(len(words), len(slots) * points.shape[1])
    _map(words, slots, points, coordinates)
    return coordinates


def demap_into(
    ratios: Rows, received: Rows, amplitudes: Rows, slots: Indices, points: NDArray[np.float32], limit: float
) -> None:
    """Multiply `ratios` (groups, rows, LANES) by each bit's P(1)/P(0), keeping them within e^±limit.

    The decoder wants ratios, so no logarithm is ever taken. `amplitudes` (groups, LANES) is √snr.
    """
    _demap(ratios, received, amplitudes, slots, points, limit, empty_rows(len(points)))


@kernel
def _map(words: Words, slots: Indices, points: NDArray[np.float32], coordinates: Rows) -> None:
    labels, axes = points.shape
    bits = slots.shape[1]
    for group in range(len(words)):
        word, out = words[group], coordinates[group]
        for c in range(len(slots)):
            x = y = splat(0)
            for label in range(labels):
                here = ALL_LANES  # the lanes whose bits spell this label
                for bit in range(bits):
                    here &= word[np.uint32(slots[c, bit])] ^ ((label >> (bits - 1 - bit) & 1) - 1)
                x = select(np.uint16(here), splat(points[label, 0]), x)
                y = select(np.uint16(here), splat(points[label, axes - 1]), y)
            store(out, axes * c, x)
            if axes == 2:
                store(out, axes * c + 1, y)


@kernel
def _demap(
    ratios: Rows,
    received: Rows,
    amplitudes: Rows,
    slots: Indices,
    points: NDArray[np.float32],
    limit: float,
    weights: Rows,
) -> None:
    labels, axes = points.shape
    bits = slots.shape[1]
    low, high = splat(math.exp(-limit)), splat(math.exp(limit))
    for group in range(len(ratios)):
        out, y, amplitude = ratios[group], received[group], load(amplitudes, group)
        for c in range(len(slots)):
            nearest = splat(np.inf)
            for label in range(labels):
                distance = splat(0)
                for axis in range(axes):
                    gap = fma(amplitude, splat(-points[label, axis]), load(y, axes * c + axis))
                    distance = fma(gap, gap, distance)
                store(weights, label, distance)
                nearest = smaller(nearest, distance)
            for label in range(labels):
                store(weights, label, exp(larger(nearest - load(weights, label), splat(-_NEGLIGIBLE))))
            for bit in range(bits):
                zero = one = splat(0)
                for label in range(labels):
                    if label >> (bits - 1 - bit) & 1:
                        one = one + load(weights, label)
                    else:
                        zero = zero + load(weights, label)
                row = slots[c, bit]
                store(out, row, clip(load(out, row) * clip(one / zero, low, high), low, high))
