"""Soft values: how likely each bit is to be 1, in the form that a decoder takes (an LLR, its negative, or a ratio).

Arrays are laid out as `simd.layout` describes: a row holds one bit's values for a group of LANES packets.
"""

import enum
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Reals
from harqsim.codes.block import Block
from harqsim.simd.functions import clip, exp, log
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, at_least, larger, load, select, splat, store
from harqsim.simd.layout import Indices, Rows, Words, to_rows


class Form(enum.Enum):
    RATIO = "P(1)/P(0)"
    LOG_RATIO = "ln P(1)/P(0), which is −LLR"
    LLR = "ln P(0)/P(1), from the float64 demapper"


class Soft(NamedTuple):
    form: Form
    limit: float = math.inf  # the greatest |LLR| from the channel, which a known parity bit also gets
    certain: float = math.inf  # the |LLR| of a known message bit

    @property
    def unknown(self) -> float:
        return self.of_llr(0.0)

    def of_llr(self, llr: float) -> float:
        return math.exp(-llr) if self.form is Form.RATIO else llr if self.form is Form.LLR else 0.0 - llr


def from_llrs(rows: Rows, size: int, soft: Soft) -> None:
    """Turn LLRs of shape (groups, n, LANES) into soft values, in place. The first `size` rows are message bits."""
    if soft.form is not Form.LLR:
        _from_llrs(rows, size, soft.form is Form.RATIO, soft.limit, soft.certain)


def from_packet_llrs(llr: Reals, size: int, fillers: range, soft: Soft, values: NDArray[np.float32]) -> None:
    """Write one packet's LLRs into the flat array `values` as soft values, with the `fillers` as certain zeros.

    The first `size` LLRs are those of message bits. `values` must have room for a whole number of vectors of LANES.
    """
    limits = soft.limit, soft.certain
    _from_packet_llrs(llr, size, fillers.start, fillers.stop, soft.form is Form.RATIO, *limits, values)


def soft_rows(llr: Reals, block: Block, soft: Soft, first_row: int = 0, count: int | None = None) -> Rows:
    """Turn (packets, n) LLRs into soft values of shape (groups, count, LANES), with the fillers as certain zeros.

    The LLRs fill the rows from `first_row` on, and the other rows get an LLR of 0. `count` is n by default.
    """
    if llr.itemsize > 4:  # a huge finite value must not turn infinite in float32
        llr = np.where(np.isinf(llr), llr, np.clip(llr, -1e30, 1e30))
    rows = to_rows(llr, first_row, count)
    rows[:, block.fillers.start : block.fillers.stop] = np.inf
    from_llrs(rows, block.size, soft)
    return rows


def logarithm(rows: Rows) -> None:
    """Turn ratios into their logarithms."""
    _logarithm(rows.reshape(-1, LANES))


def pin(rows: Rows, size: int, soft: Soft, where: Indices, is_known: Words, values: Words) -> None:
    """Overwrite the soft values of the bits that the receiver knows, so that they state those bits with confidence.

    Row `where[i]` gets the bits `values[:, i]`, in the lanes that are set in `is_known[:, i]`. The first `size` rows
    are message bits, which get an |LLR| of `soft.certain`. The others get `soft.limit`.
    """
    message, parity = ((soft.of_llr(llr), soft.of_llr(-llr)) for llr in (soft.certain, soft.limit))
    _pin(rows, size, where, np.ascontiguousarray(is_known), np.ascontiguousarray(values), message, parity)


@kernel
def _from_llrs(rows: Rows, size: int, as_ratios: bool, limit: float, sure: float) -> None:
    likely, certain, zero = splat(limit), splat(sure), splat(0)
    for group in range(len(rows)):
        values = rows[group]
        for i in range(len(values)):
            x, bound = zero - load(values, i), likely
            if i < size:  # only an infinite LLR makes a message bit certain, so that the decoder cannot flip it
                bound = select(at_least(larger(x, zero - x), splat(np.inf)), certain, likely)
            x = clip(x, zero - bound, bound)
            store(values, i, exp(x) if as_ratios else x)


@kernel
def _from_packet_llrs(
    llr: Reals, size: int, first_filler: int, stop: int, as_ratios: bool, limit: float, sure: float, values: Rows
) -> None:
    likely, certain, vectors = np.float32(limit), np.float32(sure), -(-len(llr) // LANES)
    for i in range(len(llr)):
        x = np.float32(0) - llr[i]
        bound = certain if i < size and np.isinf(x) else likely
        values[i] = max(min(x, bound), -bound)
    values[first_filler:stop] = -certain
    values[len(llr) : vectors * LANES] = 0
    for i in range(vectors if as_ratios else 0):
        store(values, i, exp(load(values, i)))


@kernel
def _logarithm(rows: Rows) -> None:
    for i in range(len(rows)):
        store(rows, i, log(load(rows, i)))


@kernel
def _pin(
    rows: Rows,
    size: int,
    where: Indices,
    is_known: Words,
    values: Words,
    message: tuple[float, float],
    parity: tuple[float, float],
) -> None:
    for group in range(len(rows)):
        soft = rows[group]
        for i in range(len(where)):
            known, row = is_known[group, i], where[i]
            if known:
                zero, one = message if row < size else parity
                store(soft, row, select(known, select(values[group, i], splat(one), splat(zero)), load(soft, row)))
