"""Arrays laid out for SIMD, and conversions to and from ordinary (items, n) arrays.

Items, such as packets, come in *groups* of LANES, one item in each *lane* (element) of a vector. Numbers are then
(groups, n, LANES) float32, and a *row* is one vector: the same number of every item in a group. Bits are (groups, n)
uint16 *words*, in which bit i belongs to lane i.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.buffers import empty_bytes
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, Lanes, load, load_at, store, store_at, weave_high, weave_low

Words: TypeAlias = NDArray[np.uint16]
Rows: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int32]

_CACHE_LINE = 64


def groups_for(items: int) -> int:
    return -(-items // LANES)


def empty_rows(*shape: int, width: int = LANES) -> Rows:
    """An uninitialised (*shape, width) array in which no row straddles two cache lines."""
    size = math.prod(shape) * width
    raw = empty_bytes(4 * size + _CACHE_LINE).view(np.float32)
    skip = -raw.ctypes.data % _CACHE_LINE // 4
    return raw[skip : skip + size].reshape(*shape, width)


def lane_masks(words: NDArray[Any]) -> Rows:
    """Make a mask for `blend` from each word: a row that is all ones in the lanes whose bit is set."""
    return (-(np.asarray(words, np.int32)[:, None] >> np.arange(LANES, dtype=np.int32) & 1)).view(np.float32)


@inline
def set_mask(masks: Rows, row: int, word: int) -> None:
    """Write the mask that `lane_masks` makes of `word` into one row. Compiled code calls this."""
    bits = masks[row].view(np.int32)
    for lane in range(len(bits)):
        bits[lane] = -(word >> lane & 1)


def to_rows(values: NDArray[Any], first: int = 0, count: int | None = None) -> Rows:
    """Lay (items, n) numbers out as (groups, count, LANES), where `count` is n by default.

    The numbers fill the rows from `first` on. All other rows, and the last group's spare lanes, are 0.
    """
    items, n = values.shape
    rows = empty_rows(groups_for(items), n if count is None else count)
    rows[:, :first], rows[:, first + n :] = 0, 0
    if items % LANES:
        rows[-1] = 0
    _transpose(np.require(values, np.float32, ["C", "A", "W"]), rows, first, empty_rows(2 * LANES))
    return rows


def from_rows(rows: Rows, items: int) -> NDArray[np.float32]:
    values = np.empty((len(rows) * LANES, rows.shape[1]), np.float32)
    _transpose_back(np.require(rows, np.float32, ["C", "A", "W"]), values, empty_rows(2 * LANES))
    return values[:items]


def take_lanes(rows: Rows, items: NDArray[np.intp]) -> Rows:
    """Gather some items of (groups, ..., LANES) numbers into new groups. Spare lanes repeat the last item."""
    filled = np.concatenate([items, np.full(-len(items) % LANES, items[-1])])
    taken = empty_rows(len(filled) // LANES, *rows.shape[1:-1])
    _gather(np.ascontiguousarray(rows).reshape(len(rows), -1, LANES), filled, taken.reshape(len(taken), -1, LANES))
    return taken


def to_words(bits: NDArray[Any]) -> Words:
    """Pack (items, n) bits into (groups, n) words."""
    words = np.zeros((groups_for(len(bits)), bits.shape[1]), np.uint16)
    _pack(np.require(bits, np.uint8, ["C", "W"]), words)
    return words


def from_words(words: Words, items: int) -> NDArray[np.uint8]:
    bits = np.empty((items, words.shape[1]), np.uint8)
    _unpack(np.require(words, np.uint16, ["C", "W"]), bits)
    return bits


@kernel
def _gather(rows: Rows, items: NDArray[np.intp], taken: Rows) -> None:
    for place, item in enumerate(items):
        source, target = rows[item // LANES, :, item % LANES], taken[place // LANES, :, place % LANES]
        for i in range(len(source)):
            target[i] = source[i]


@kernel
def _transpose(values: NDArray[np.float32], rows: Rows, first: int, spare: Rows) -> None:
    items, n = values.shape
    flat = values.ravel()
    for group in range(len(rows)):
        out, lanes = rows[group, first:], min(LANES, items - group * LANES)
        squares = n // LANES if lanes == LANES else 0
        for square in range(squares):  # four rounds of interleaving by `_weave` transpose 16 × 16 numbers
            corner = group * LANES * n + square * LANES
            for lane in range(LANES):
                store(spare, lane, load_at(flat, corner + lane * n))
            _weave(spare, 0, spare, LANES)
            _weave(spare, LANES, spare, 0)
            _weave(spare, 0, spare, LANES)
            _weave(spare, LANES, out, square * LANES)
        for lane in range(lanes):
            for i in range(squares * LANES, n):
                out[i, lane] = values[group * LANES + lane, i]


@kernel
def _transpose_back(rows: Rows, values: NDArray[np.float32], spare: Rows) -> None:
    for group in range(len(rows)):
        transpose_group(rows[group], values[group * LANES : (group + 1) * LANES], spare)


@inline
def transpose_group(rows: Rows, items: NDArray[np.float32], spare: Rows) -> None:
    """Transpose a group's (n, LANES) rows into `items` of shape (LANES, at least n). `spare` has 2·LANES rows."""
    squares, flat, stride = len(rows) // LANES, items.ravel(), items.shape[1]
    for square in range(squares):
        _weave(rows, square * LANES, spare, LANES)
        _weave(spare, LANES, spare, 0)
        _weave(spare, 0, spare, LANES)
        _weave(spare, LANES, spare, 0)
        for lane in range(LANES):
            store_at(flat, lane * stride + square * LANES, load(spare, lane))
    for i in range(squares * LANES, len(rows)):
        for lane in range(LANES):
            items[lane, i] = rows[i, lane]


@inline
def _weave(source: Rows, start: int, target: Rows, to: int) -> None:
    for i in range(LANES // 2):
        x, y = load(source, start + i), load(source, start + i + LANES // 2)
        store(target, to + 2 * i, weave_low(x, y))
        store(target, to + 2 * i + 1, weave_high(x, y))


@kernel
def _pack(bits: NDArray[np.uint8], words: Words) -> None:
    for item in range(len(bits)):
        weight = np.uint16(1 << item % LANES)
        for i in range(bits.shape[1]):
            words[item // LANES, i] |= bits[item, i] * weight


@kernel
def _unpack(words: Words, bits: NDArray[np.uint8]) -> None:
    for item in range(len(bits)):
        weight = np.uint16(1 << item % LANES)
        for i in range(bits.shape[1]):
            bits[item, i] = words[item // LANES, i] & weight != 0


@inline
def load_complex(rows: Rows, i: int) -> tuple[Lanes, Lanes]:
    """Read complex number `i` from an array in which rows of real and imaginary parts alternate."""
    return load(rows, 2 * i), load(rows, 2 * i + 1)


@inline
def store_complex(rows: Rows, i: int, real: Lanes, imag: Lanes) -> None:
    """Write complex number `i` to an array in which rows of real and imaginary parts alternate."""
    store(rows, 2 * i, real)
    store(rows, 2 * i + 1, imag)
