"""Decoding users' own LLRs, for any code."""

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base.arrays import Reals, as_llrs
from harqsim.base.errors import InputError, warn
from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.codes.decoder import batch_packets
from harqsim.codes.soft import soft_rows
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Words


def decode_llrs(code: Code, block: Block, llr: Reals, positions: Indices | None = None, first_row: int = 0) -> Words:
    """Decode (packets, n) LLRs of one code block, and return its bits as (groups, block.size) words.

    `positions` lists the codeword bits that the decoder holds; the default is all of them. The LLRs belong to
    `positions[first_row : first_row + n]`, and the other positions get an LLR of 0.
    """
    positions = np.arange(block.length, dtype=np.int32) if positions is None else positions
    decoder = code.decoder(block, positions, len(llr), True)
    step = batch_packets(len(positions))
    unused = np.zeros((step // LANES, block.size), np.uint16)
    for first in range(0, len(llr), step):
        part = llr[first : first + step]
        rows = soft_rows(part, block, code.decoding.soft, first_row, len(positions))
        decoder.feed(first, rows, unused, np.ones(len(part), np.bool_))
    return decoder.finish().bits


def decoder_llrs(code: Code, llr: ArrayLike, quantised: bool | None) -> Reals:
    """Check a user's LLRs, and return them as ln P(0)/P(1).

    If `quantised` is true, `llr` holds the whole numbers that an integer decoder works on, and they are scaled back.
    """
    array = np.asarray(llr)
    values, algorithm = as_llrs("llr", array), code.decoding.algorithm
    steps = code.decoding.llr_steps
    if steps is None or code.decoding.llr_bits is None:
        if quantised:
            takers = " or ".join(name for name, each in code.algorithms.items() if each.llr_bits) or "nr-ldpc"
            raise InputError(f"quantised is for {takers}; {algorithm} takes LLRs in natural units. Drop it.")
        return values
    greatest = 2 ** (code.decoding.llr_bits - 1) - 1
    if quantised:
        _check_quantised(values, greatest)
        return values / steps
    if quantised is None and (array.dtype.kind == "i" or _seem_quantised(values, greatest / steps)):
        warn(
            f"llr holds whole numbers, and {algorithm} multiplies every LLR by {steps:g} and clips it at ±{greatest}. "
            "If they are already quantised, add quantised=True. If they are in natural units, add quantised=False."
        )
    return values


def _check_quantised(values: Reals, greatest: int) -> None:
    fractions = values[values != np.rint(values)]
    if len(fractions):
        raise InputError(f"llr holds {fractions[0]:g}, and quantised LLRs are whole numbers. Drop quantised=True.")
    beyond = values[np.isfinite(values) & ((values > greatest) | (values < -greatest - 1))]
    if len(beyond):
        warn(f"llr holds {beyond[0]:g}, which is clipped at ±{greatest}. Raise llr_bits, or scale the LLRs down.")


def _seem_quantised(values: Reals, limit: float) -> bool:
    """Whether the first 4096 values are whole numbers with over three magnitudes, the largest above `limit`."""
    sizes = np.abs(values.flat[:4096])
    if (sizes != np.rint(sizes)).any():
        return False
    levels = np.unique(sizes[np.isfinite(sizes)])
    return len(levels) > 3 and bool(levels[-1] > limit)


def add_llrs(codewords: Reals, positions: Indices, llr: Reals) -> None:
    """Add `llr` (..., e) into `codewords` (..., n) at `positions`, which may repeat."""
    with np.errstate(invalid="ignore", over="ignore"):
        if len(np.unique(positions)) == len(positions):
            codewords[..., positions] += llr
        else:  # `+=` would drop repeated indices
            np.add.at(np.moveaxis(codewords, -1, 0), positions, np.moveaxis(llr, -1, 0))
    if np.isnan(codewords).any():
        raise InputError("llr holds both +inf and −inf for copies of one bit. Use finite LLRs for those.")
