"""The DM-RS of type 1 (TS 38.211 §6.4.1.1 and §7.4.1.1).

Layers 0 and 1 share the even subcarriers, and 2 and 3 the odd ones. The second of each pair alternates its sign.
"""

import functools
import math

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.radio.grid import Grid
from harqsim.radio.sequences import gold_sequence
from harqsim.simd.layout import Rows, empty_rows


def dmrs_amplitude(grid: Grid) -> float:
    """Return the DM-RS amplitude relative to the data: 3 dB higher if no data shares its OFDM symbols."""
    return math.sqrt(grid.cdm_groups)


def cover(grid: Grid) -> Floats:
    """Return what each layer sends in a DM-RS symbol, apart from the sequence: (subcarriers, layers)."""
    subcarrier, layer = np.indices((grid.subcarriers, grid.layers))
    signs = (-1.0) ** (subcarrier // 2 * (layer % 2))
    return np.where(subcarrier % 2 == layer // 2, dmrs_amplitude(grid) * signs, 0.0)


@functools.lru_cache(16)
def sequence(grid: Grid) -> Complexes:
    """Return the sequence on each element of the DM-RS symbols: (DM-RS symbols, subcarriers).

    It is the standard's for slot 0, n_SCID = 0 and an allocation from PRB 0. Its phases change no error rate, so
    without a cell ID it is all ones.
    """
    values = np.ones((len(grid.dmrs_symbols), grid.subcarriers), complex)
    if grid.cell_id is not None:
        for row, symbol in enumerate(grid.dmrs_symbols):
            c_init = (2**17 * (symbol + 1) * (2 * grid.cell_id + 1) + 2 * grid.cell_id) % 2**31
            signs = 1.0 - 2.0 * gold_sequence(c_init, grid.subcarriers)
            values[row] = np.repeat(signs[0::2] + 1j * signs[1::2], 2) / math.sqrt(2)
    return values


def pilots(grid: Grid) -> Complexes:
    """Return the DM-RS as they are sent: (DM-RS symbols, subcarriers, layers)."""
    return np.asarray(sequence(grid)[..., None] * cover(grid))


def without_sequence(dmrs: Rows, grid: Grid) -> Rows:
    """Remove the DM-RS sequence's phases from received DM-RS symbols, shaped as `transmit_dmrs` returns them."""
    if grid.cell_id is None:
        return dmrs
    phases = sequence(grid)[:, :: grid.subcarriers // dmrs.shape[2], None, None].astype(np.complex64)
    real, imag, turned = dmrs[..., 0, :], dmrs[..., 1, :], empty_rows(*dmrs.shape[:-1])
    turned[..., 0, :] = real * phases.real + imag * phases.imag
    turned[..., 1, :] = imag * phases.real - real * phases.imag
    return turned
