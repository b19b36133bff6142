"""Decoding users' own LLRs, for any code."""

import numpy as np

from harqsim.base.arrays import Reals
from harqsim.base.errors import InputError
from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.codes.decoder import batch_packets
from harqsim.codes.soft import from_llrs
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Words, to_rows


def decode_llrs(code: Code, block: Block, llr: Reals, positions: Indices | None = None, first_row: int = 0) -> Words:
    """The block's bits, from (packets, n) LLRs that stand at `positions`, or else are the whole codeword's.

    They start at the position in `first_row`. Those before, and any after them, are unknown.
    """
    positions = np.arange(block.length, dtype=np.int32) if positions is None else positions
    decoder = code.decoder(block, positions, len(llr), True)
    step = batch_packets(len(positions))
    unused = np.zeros((step // LANES, block.size), np.uint16)
    for first in range(0, len(llr), step):
        part = llr[first : first + step]
        if part.itemsize > 4:  # a huge finite value must not turn infinite in float32
            part = np.where(np.isinf(part), part, np.clip(part, -1e30, 1e30))
        rows = to_rows(part, first_row, len(positions))
        rows[:, block.fillers.start : block.fillers.stop] = np.inf
        from_llrs(rows, block.size, code.decoding.soft)
        decoder.feed(first, rows, unused, np.ones(len(part), np.bool_))
    return decoder.finish().bits


def add_llrs(codewords: Reals, positions: Indices, llr: Reals) -> None:
    """Add `llr` (..., e) into `codewords` (..., n) at `positions`, which may repeat."""
    with np.errstate(invalid="ignore", over="ignore"):
        if len(np.unique(positions)) == len(positions):
            codewords[..., positions] += llr
        else:  # `+=` would drop repeated indices
            np.add.at(np.moveaxis(codewords, -1, 0), positions, np.moveaxis(llr, -1, 0))
    if np.isnan(codewords).any():
        raise InputError("llr holds both +inf and −inf for copies of one bit. Use finite LLRs for those.")
