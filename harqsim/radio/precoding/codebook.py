"""The Type I single-panel codebook of TS 38.214 §5.2.2.2.1, in codebook mode 1, for 1 to 4 layers.

A panel has N1 columns and N2 rows of cross-polarised pairs. Its ports count by polarisation, then column, then row.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from harqsim.base.arrays import Complexes

# (N1, N2) of Table 5.2.2.2.1-2. The first entry stands for the two ports of Table 5.2.2.2.1-1.
PANELS = (
    *((columns, 1) for columns in (1, 2, 4, 6, 8, 12, 16)),
    *((2, 2), (3, 2), (4, 2), (6, 2), (8, 2), (4, 3), (4, 4)),
)
_OVERSAMPLING = 4
_LEAST_SPLIT_PORTS = 16  # from here on, 3 and 4 layers use the two halves of the panel
# Table 5.2.2.2.1-4: the steps from the first beam to the second, in units of (O1, O2).
_STEPS_OF_3_AND_4_LAYERS = {
    (2, 1): [(1, 0)],
    (4, 1): [(1, 0), (2, 0), (3, 0)],
    (6, 1): [(1, 0), (2, 0), (3, 0), (4, 0)],
    (2, 2): [(1, 0), (0, 1), (1, 1)],
    (3, 2): [(1, 0), (0, 1), (1, 1), (2, 0)],
}
# Tables 5.2.2.2.1-5 to -8: for each layer, which of the two beams it takes, and its sign on the second polarisation.
_LAYERS = {
    1: [(0, 1)],
    2: [(0, 1), (1, -1)],
    3: [(0, 1), (1, 1), (0, -1)],
    4: [(0, 1), (1, 1), (0, -1), (1, -1)],
}


@functools.lru_cache(16)
def type_1_codebook(columns: int, rows: int, layers: int) -> Complexes:
    """Return all precoders as (entries, ports, layers), in the order of i11, i12, i13 and i2. Each has the power 1."""
    co_phases = [1, 1j, -1, -1j] if layers == 1 else [1, 1j]
    entries = [
        [np.concatenate([beams[beam], sign * co_phase * beams[beam]]) for beam, sign in _LAYERS[layers]]
        for beams in _beam_pairs(columns, rows, layers)
        for co_phase in co_phases
    ]
    return np.asarray(np.array(entries).swapaxes(1, 2) / math.sqrt(2 * columns * rows * layers))


def _beam_pairs(columns: int, rows: int, layers: int) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield the two beams of each i11, i12 and i13."""
    if layers > 2 and 2 * columns * rows >= _LEAST_SPLIT_PORTS:
        for across, up, p in itertools.product(_directions(columns // 2), _directions(rows), range(4)):
            half = _beam(columns // 2, rows, across, up)
            turned = np.exp(0.25j * math.pi * p) * half
            yield np.concatenate([half, turned]), np.concatenate([half, -turned])
        return
    for across, up, (k1, k2) in itertools.product(
        _directions(columns), _directions(rows), _steps(columns, rows, layers)
    ):
        second = across + _OVERSAMPLING * k1, up + _OVERSAMPLING * k2
        yield _beam(columns, rows, across, up), _beam(columns, rows, *second)


def _steps(columns: int, rows: int, layers: int) -> list[tuple[int, int]]:
    """Return the offsets from the first beam to the second, in units of (O1, O2).

    For two layers, they are those of Table 5.2.2.2.1-3.
    """
    if layers == 1:
        return [(0, 0)]
    if layers > 2:
        return _STEPS_OF_3_AND_4_LAYERS[columns, rows]
    if rows == 1:
        return [(k1, 0) for k1 in range(min(columns, 4))]
    return [(0, 0), (1, 0), (0, 1), (1, 1) if columns == rows else (2, 0)]


def _directions(elements: int) -> range:
    return range(_OVERSAMPLING * elements if elements > 1 else 1)


def _beam(columns: int, rows: int, across: int, up: int) -> Complexes:
    turns = np.add.outer(across * np.arange(columns) / columns, up * np.arange(rows) / rows) / _OVERSAMPLING
    return np.asarray(np.exp(2j * math.pi * turns.ravel()))
