"""A codeword cut into segments, and the footprint that a transmission leaves on them."""

import functools
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats, Numbers
from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.codes.lte.code import TurboCode
from harqsim.codes.lte.rate_matching import circular_buffer
from harqsim.codes.nr.code import LdpcCode
from harqsim.radio.constellations import Modulation
from harqsim.radio.information import equivocations
from harqsim.simd.jit import kernel
from harqsim.simd.layout import Indices

Singles: TypeAlias = NDArray[np.float32]

SEGMENTS = 72
BIT_LEVELS = 5  # the most bits of unequal reliability in a symbol: those of one axis of 1024-QAM
LOWEST_DB, STEP_DB, SNR_POINTS = -16.0, 1.5, 40  # the SNRs at which a footprint tabulates each level's information
FOOTPRINT_SHAPE = BIT_LEVELS, SEGMENTS + SNR_POINTS
FAMILIES = "other", "lte-turbo", "nr-ldpc-1", "nr-ldpc-2"  # the codes of one family share their decoding conditions


class Layout(NamedTuple):
    """The segments of one code block. They are an LDPC code's columns, or even parts of the circular buffer."""

    family: int  # an index into `FAMILIES`
    segment_of: Numbers  # for each position of the codeword
    segment_bits: float  # the mean size of a segment
    message_segments: float  # the size of the encoder's input, in segments
    fillers: Floats  # the share of each segment that is known without being sent
    bit_share: Floats  # the share that one bit has of the rest of its segment


def layout_of(code: Code, b: int) -> Layout:
    """Return the segments of code block `b`."""
    block, family, count = code.blocks[b], "other", SEGMENTS
    if isinstance(code, TurboCode):
        family = "lte-turbo"
    elif isinstance(code, LdpcCode) and code.graph.number:
        family, count = f"nr-ldpc-{code.graph.number}", code.graph.shape[1]
    return _layout(family, count, block.size, block.length, block.fillers)


def footprint(code: Code, b: int, positions: Indices, modulation: Modulation) -> Singles:
    """Describe a transmission of code block `b` that sends the codeword's `positions`, in the mapper's order.

    The result has a row for each bit level of a symbol. A row holds how often that level covers each segment, and
    then ln(−ln(1 − I)) at even steps of the SNR, where I is the mutual information of one bit of that level.
    """
    layout, made = layout_of(code, b), _empty_footprint(modulation).copy()
    _cover(made, np.ascontiguousarray(positions, np.int32), _levels(modulation), layout.segment_of, layout.bit_share)
    return made


def message_bits(block: Block) -> int:
    """Return the number of bits that the decoder has to find, which include the CRCs."""
    return block.size - len(block.fillers)


@kernel
def _cover(made: Singles, positions: Indices, levels: Numbers, segment_of: Numbers, bit_share: Floats) -> None:
    counts = np.zeros((len(levels), SEGMENTS), np.int32)
    for symbol in range(len(positions) // len(levels)):
        for bit in range(len(levels)):
            counts[bit, segment_of[positions[symbol * len(levels) + bit]]] += 1
    for bit, level in enumerate(levels):
        for s in range(SEGMENTS):
            made[level, s] += counts[bit, s] * bit_share[s]


@functools.lru_cache(512)
def _layout(family: str, count: int, size: int, length: int, fillers: range) -> Layout:
    segment_of = np.arange(length) * count // length
    if family == "lte-turbo":
        buffer = circular_buffer(size)
        segment_of[buffer[buffer >= 0]] = segment_of.copy()
    sizes = np.bincount(segment_of, minlength=SEGMENTS)
    known = np.bincount(segment_of[fillers.start : fillers.stop], minlength=SEGMENTS)
    segment_bits = length / count
    shares = known / np.maximum(sizes, 1), 1 / np.maximum(sizes - known, 1)
    return Layout(FAMILIES.index(family), segment_of, segment_bits, size / segment_bits, *shares)


@functools.cache
def _levels(modulation: Modulation) -> Numbers:
    """Return the level of each bit of a symbol, which is its place in the label of its component."""
    levels = np.empty(modulation.bits_per_symbol, np.intp)
    for bits in modulation.bits:
        levels[list(bits)] = np.arange(len(bits))
    return levels


@functools.cache
def _empty_footprint(modulation: Modulation) -> Singles:
    snrs_db = LOWEST_DB + STEP_DB * np.arange(SNR_POINTS)
    lacking = np.array([equivocations(modulation, snr_db) for snr_db in snrs_db]).T
    made = np.zeros(FOOTPRINT_SHAPE, np.float32)
    made[: len(lacking), SEGMENTS:] = np.log(-np.log(lacking.clip(1e-12, 1 - 1e-12)))
    return made
