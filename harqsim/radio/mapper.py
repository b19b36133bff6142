"""The mapper for many packets at once, one in each SIMD lane.

A *component* is one axis of a QAM symbol, or the whole of any other symbol. `points` (labels, coordinates) is a
component's constellation. `slots` (components, bits of a label) has nothing to do with NR's slots: it gives the index
in the codeword of each bit of each component, so rate matching costs nothing more. A bit that scrambling flips has the
entry ~index.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.jit import inline, kernel_for
from harqsim.simd.lanes import ALL_LANES, select, splat, store
from harqsim.simd.layout import Indices, Rows, Words, empty_rows

Points: TypeAlias = NDArray[np.float32]


def map_words(words: Words, slots: Indices, points: Points) -> Rows:
    """Map the codewords `words` (groups, bits) to the real coordinates of their symbols, (groups, n, LANES)."""
    coordinates = empty_rows(len(words), len(slots) * points.shape[1])
    _mapper(slots.shape[1], points.shape[1])(words, slots, points, coordinates)
    return coordinates


@functools.cache
def _mapper(bits: int, axes: int) -> Callable[[Words, Indices, Points, Rows], None]:
    @kernel_for(bits, axes)
    def map_groups(words: Words, slots: Indices, points: Points, coordinates: Rows) -> None:
        for group in range(len(words)):
            _map_group(words[group], slots, points, coordinates[group], bits, axes)

    return map_groups


@inline
def _map_group(words: Words, slots: Indices, points: Points, out: Rows, bits: int, axes: int) -> None:
    for c in range(len(slots)):
        x, y = splat(points[0, 0]), splat(points[0, axes - 1])
        for label in range(1, 1 << bits):
            here = ALL_LANES  # the lanes whose bits spell this label
            for bit in range(bits):
                flip = slots[c, bit] >> 31
                here &= words[np.uint32(slots[c, bit] ^ flip)] ^ flip ^ ((label >> (bits - 1 - bit) & 1) - 1)
            x = select(np.uint16(here), splat(points[label, 0]), x)
            y = select(np.uint16(here), splat(points[label, axes - 1]), y)
        store(out, axes * c, x)
        if axes == 2:
            store(out, axes * c + 1, y)
