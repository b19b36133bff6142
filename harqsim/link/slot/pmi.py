"""The receiver's choice of a wideband PMI: the codebook entry that gives the most mutual information."""

import functools
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.radio.complex_rows import Matrix, product
from harqsim.radio.precoding.codebook import type_1_codebook
from harqsim.receivers.sinrs import expected_sinrs
from harqsim.simd.functions import log
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, load, splat, store
from harqsim.simd.layout import Rows

_GAINS_AT_ONCE = 8192  # complex rows of H·W, which are a megabyte


class _Columns(NamedTuple):
    """The distinct columns of a codebook. Its entries share most columns, so each is multiplied with H only once."""

    distinct: Matrix  # (columns, ports), of the norm 1
    of_entries: Numbers  # (entries, layers)


def best_entries(matrices: Rows, amplitude: Rows, panel: tuple[int, int], layers: int) -> Numbers:
    """Return the index of each lane's codebook entry with the greatest Σ log(1 + SINR), as (groups, LANES).

    `matrices` is H, of shape (groups, elements, antennas, ports, 2, LANES). `amplitude` is that of one layer, and
    `panel` is (N1, N2). The SINRs are those after the equalizer.
    """
    groups, elements, antennas = matrices.shape[:3]
    columns = _columns(panel, layers)
    entries = len(columns.of_entries)
    information, no_error = np.zeros((groups, entries, LANES), np.float32), np.zeros((1, 1, LANES), np.float32)
    places = columns.of_entries[:, None] * antennas + np.arange(antennas)[:, None]  # (entries, antennas, layers)
    step = max(1, _GAINS_AT_ONCE // places.size)
    for group in range(groups):
        for first in range(0, elements, step):
            by_port = np.ascontiguousarray(matrices[group, first : first + step].swapaxes(1, 2))
            beams = product(columns.distinct, by_port).reshape(len(by_port), -1, 2, LANES)
            precoded = beams.take(places, axis=1).reshape(1, -1, antennas, layers, 2, LANES)
            times = np.zeros(precoded.shape[1], np.int32)
            sinrs = expected_sinrs(precoded, amplitude[group : group + 1], no_error, times)
            _add_information(sinrs.reshape(len(by_port), entries, layers, LANES), information[group])
    return np.asarray(information.argmax(axis=1))


@functools.lru_cache(16)
def _columns(panel: tuple[int, int], layers: int) -> _Columns:
    codebook = type_1_codebook(*panel, layers) * layers**0.5
    columns = codebook.swapaxes(1, 2).reshape(-1, codebook.shape[1])
    keys = np.rint(1e4 * np.hstack([columns.real, columns.imag])).astype(int)
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return _Columns(np.ascontiguousarray(columns[first], np.complex64), which.reshape(len(codebook), layers))


@kernel
def _add_information(sinrs: Rows, sums: Rows) -> None:
    elements, entries, layers = sinrs.shape[:3]
    for element in range(elements):
        for entry in range(entries):
            total = load(sums, entry)
            for layer in range(layers):
                total = total + log(splat(1) + load(sinrs, (element * entries + entry) * layers + layer))
            store(sums, entry, total)
