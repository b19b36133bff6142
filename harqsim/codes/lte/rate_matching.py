"""Rate matching for turbo codes (TS 36.212 §5.1.4.1), and its inverse on LLRs.

A *position* indexes the three streams joined end to end: stream·(k + 4) + bit.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Reals, as_batch, as_llrs
from harqsim.base.errors import InputError, number, whole
from harqsim.base.limits import MAX_CODED_BITS
from harqsim.codes.code import check_soft_buffer
from harqsim.codes.llrs import add_llrs
from harqsim.codes.lte.encoder import TAIL, message_size
from harqsim.codes.lte.qpp import check_size
from harqsim.codes.options import MAX_OFFSET
from harqsim.simd.layout import Indices

_COLUMNS = 32
_NULL = -1
# Table 5.1.4-1 reverses the five bits of each column's number.
_COLUMN_ORDER = [int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)]


def rate_match(
    streams: ArrayLike, e: int, rv: int = 0, soft_buffer: int | None = None, *, offset: float | None = None
) -> NDArray[Any]:
    """Select the turbo-coded bits to send from the circular buffer (TS 36.212 §5.1.4.1.2).

    Parameters
    ----------
    streams : array, (..., 3, k + 4)
        The result of `turbo_encode`.
    e : int
        The number of bits to send. Reading goes round the buffer as often as needed.
    rv : int, default 0
        The redundancy version, from 0 to 3, at which reading starts.
    soft_buffer : int, optional
        The standard's N_cb, in positions with the dummy bits counted. The default is the whole buffer.
    offset : float, optional
        Start at this percentage of the buffer's systematic part, in place of `rv`.

    Returns
    -------
    array, (..., e)
        The bits in the order in which they are sent.

    Examples
    --------
    >>> rate_match(np.zeros((3, 44), np.uint8), 100, rv=2).shape
    (100,)
    """
    array = np.asarray(streams)
    positions = _checked_selection(message_size("streams", array), e, rv, soft_buffer, offset)
    return as_batch(array, 2)[:, positions].reshape(*array.shape[:-2], len(positions))


def rate_recover(
    llr: ArrayLike, k: int, rv: int = 0, soft_buffer: int | None = None, *, offset: float | None = None
) -> Reals:
    """Undo `rate_match`: put received LLRs back in their places, for `turbo_decode`.

    Parameters
    ----------
    llr : real, (..., e)
        ln P(0)/P(1) of each bit that was sent.
    k : int
        The number of message bits.
    rv : int, default 0
        The redundancy version that `rate_match` was given.
    soft_buffer : int, optional
        The N_cb that `rate_match` was given. The default is the whole buffer.
    offset : float, optional
        The starting percentage that `rate_match` was given, in place of `rv`.

    Returns
    -------
    real, (..., 3, k + 4)
        A punctured bit has 0, and a repeated bit the sum of its copies. Add results to combine transmissions.

    Examples
    --------
    >>> float(rate_recover(np.ones(264), 40).min())
    2.0
    """
    values = as_llrs("llr", llr)
    size = check_size(whole("k", k, 1, MAX_CODED_BITS), "k")
    positions = _checked_selection(size, values.shape[-1], rv, soft_buffer, offset)
    streams = np.zeros((*values.shape[:-1], 3 * (size + TAIL)), np.result_type(values, np.float32))
    add_llrs(streams, positions, values)
    return streams.reshape(*values.shape[:-1], 3, size + TAIL)


@functools.cache
def circular_buffer(size: int) -> Indices:
    """The position of each entry of the buffer w (§5.1.4.1.1 and §5.1.4.1.2); −1 for a dummy."""
    length = size + TAIL
    rows = _rows(size)
    padded = np.concatenate([np.full(rows * _COLUMNS - length, _NULL), np.arange(length)])
    order = (np.array(_COLUMN_ORDER)[:, None] + _COLUMNS * np.arange(rows)).ravel()
    v0, v1, v2 = (
        np.where(stream == _NULL, _NULL, stream + i * length)
        for i, stream in enumerate([padded[order], padded[order], padded[(order + 1) % len(order)]])
    )
    return np.concatenate([v0, np.stack([v1, v2], axis=1).ravel()]).astype(np.int32)


def version_start(size: int, rv: int, soft_buffer: int | None = None) -> int:
    """k0, the buffer entry at which a redundancy version starts."""
    rows = _rows(size)
    return rows * (2 * -(-len(circular_buffer(size)[:soft_buffer]) // (8 * rows)) * rv + 2)


def offset_start(size: int, offset: float) -> int:
    """The buffer entry nearest to `offset` percent of the systematic part."""
    return round(offset / 100 * _COLUMNS * _rows(size))


def buffer_positions(size: int, start: int, soft_buffer: int | None = None, fillers: int = 0) -> Indices:
    """The positions that are read in going once round the buffer from entry `start`."""
    read: Indices = np.roll(circular_buffer(size)[:soft_buffer], -start)
    is_filler = (read % (size + TAIL) < fillers) & (read < 2 * (size + TAIL))  # NULL in d0 and d1 (§5.1.3.2)
    read = np.compress((read != _NULL) & ~is_filler, read)
    if not len(read):
        raise InputError(f"A soft buffer of {soft_buffer} holds dummies alone. Make it larger.")
    return read


def message_order(size: int) -> Indices:
    """The message bits in the order in which they stand in the buffer."""
    buffer = circular_buffer(size)
    return np.compress((buffer != _NULL) & (buffer < size), buffer)


def _rows(size: int) -> int:
    return -(-(size + TAIL) // _COLUMNS)


def _checked_selection(size: int, e: int, rv: int, soft_buffer: int | None, offset: float | None) -> Indices:
    soft_buffer = check_soft_buffer("soft_buffer", soft_buffer)
    start = version_start(size, whole("rv", rv, 0, 3), soft_buffer)
    if offset is not None:
        if rv:
            raise InputError(f"rv={rv} and offset={offset} both say where to start. Give one of them.")
        start = offset_start(size, number("offset", offset, 0, MAX_OFFSET))
    return np.resize(buffer_positions(size, start, soft_buffer), whole("e", e, 1, MAX_CODED_BITS))
