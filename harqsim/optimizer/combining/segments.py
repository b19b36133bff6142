"""A codeword cut into segments, and the arrays in which the buffer model describes a code block.

A *segment* is a run of neighbouring bits in the circular buffer. It has nothing to do with code block segmentation.

A *footprint* describes a transmission, with a row for each bit level of a symbol. A row holds how often that level
covers each segment, and then ln(−ln(1 − I)) at even steps of the SNR, for the mutual information I of one of its bits.

A block's *state* holds the mean mutual information of a bit in each segment. Its last entry is what their sum would
be if no bit had been sent twice.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats, Numbers
from harqsim.radio.constellations import Modulation
from harqsim.radio.information import equivocations

Singles: TypeAlias = NDArray[np.float32]

SEGMENTS = 72
BIT_LEVELS = 5  # the most bits of unequal reliability in a symbol: those of one axis of 1024-QAM
LOWEST_DB, STEP_DB, SNR_POINTS = -16.0, 1.5, 40  # the SNRs at which a footprint tabulates each level's information
FOOTPRINT_SHAPE, STATE_SIZE = (BIT_LEVELS, SEGMENTS + SNR_POINTS), SEGMENTS + 1
FAMILIES = "other", "lte-turbo", "nr-ldpc-1", "nr-ldpc-2"  # the codes of one family share their decoding conditions
CONDITIONS = 4
SOFTNESS = 0.02  # the width of the soft minimum over the conditions, as a share of the message
OVERLAP = 0.193  # with this, two Gaussian LLRs of one bit add up to the right information, within 0.003

# A block's *parameters* start with the share of fillers in each segment. These are the places of the others.
FAMILY, SEGMENT_BITS, MESSAGE_SEGMENTS, NEEDED_BITS, NOISE_VARIANCE, CODE_VARIANCE, TENTH_SCORE = range(
    SEGMENTS, SEGMENTS + 7
)
# The fit to a table's BLER curves corrects a block's useful bits by four terms: a constant, and multiples of the shares
# of weak, repeated and systematic bits.
CORRECTIONS, CORRECTION_COUNT = TENTH_SCORE + 1, 4
LOG_ODDS, SCORE_POINTS = CORRECTIONS + CORRECTION_COUNT, 97  # the log-odds of a failure, at even steps of the score
LOWEST_SCORE, SCORE_STEP = -16.0, 0.5
PARAMETER_SIZE = LOG_ODDS + SCORE_POINTS

# The LLRs of a QAM bit are not Gaussian, and gain less from a repeat. They gain least if the same symbol comes again.
# These are the corrections for that before any fit, for each bit level of the constellation after its first.
_REPEATED_BITS, _REPEATED_SYMBOLS = -0.25, -0.7


class Layout(NamedTuple):
    """The segments of one code block. They are an LDPC code's columns, or even parts of the circular buffer."""

    family: int  # an index into `FAMILIES`
    segment_of: Numbers  # the segment of each position of the codeword
    segment_bits: float  # the mean size of a segment
    size: int  # the bits that enter the encoder
    message_bits: int  # the encoder's input bits that are not fillers
    fillers: Floats  # the share of each segment that is known without being sent
    bit_share: Floats  # for each segment, 1 over the number of its bits that are not fillers

    @classmethod
    def of(cls, family: str, segment_of: Numbers, size: int, fillers: range) -> Self:
        sizes = np.bincount(segment_of, minlength=SEGMENTS)
        known = np.bincount(segment_of[fillers.start : fillers.stop], minlength=SEGMENTS)
        segment_bits = len(segment_of) / (int(segment_of.max()) + 1)
        shares = known / np.maximum(sizes, 1), 1 / np.maximum(sizes - known, 1)
        return cls(FAMILIES.index(family), segment_of, segment_bits, size, size - len(fillers), *shares)

    @property
    def message_segments(self) -> float:
        """The size of the encoder's input, counted in the equal segments into which the model cuts the codeword."""
        return self.size / self.segment_bits


class WholeTransmissions(NamedTuple):
    """The transmissions of a link on whole slots. Its code blocks are alike, so the first stands for all of them."""

    layout: Layout
    blocks: int
    repeat_correction: float
    footprints: Singles  # the footprints of the first, second, … transmission
    gain_db: float  # the dB by which the antennas lift the SINR above the SNR


def repeat_correction(versions: Sequence[int] | None, is_scrambled: bool, bits_per_symbol: int) -> float:
    """Return the correction to the useful bits for repeated bits, before any fit to measured curves.

    `versions` is the link's sequence of redundancy versions. With one version and no scrambling, whole symbols repeat.
    """
    repeats_symbols = len(set(versions or ())) == 1 and not is_scrambled
    return (_REPEATED_SYMBOLS if repeats_symbols else _REPEATED_BITS) * max(bits_per_symbol // 2 - 1, 0)


@functools.cache
def bit_levels(modulation: Modulation) -> Numbers:
    """Return the level of each bit of a symbol: its position among the bits of its component, such as a QAM axis."""
    levels = np.empty(modulation.bits_per_symbol, np.intp)
    for bits in modulation.bits:
        levels[list(bits)] = np.arange(len(bits))
    return levels


@functools.cache
def empty_footprint(modulation: Modulation) -> Singles:
    """Return the footprint of a transmission that sends nothing. It is shared, so copy it before changing it."""
    snrs_db = LOWEST_DB + STEP_DB * np.arange(SNR_POINTS)
    lacking = np.array([equivocations(modulation, snr_db) for snr_db in snrs_db]).T
    made = np.zeros(FOOTPRINT_SHAPE, np.float32)
    made[: len(lacking), SEGMENTS:] = np.log(-np.log(lacking.clip(1e-12, 1 - 1e-12)))
    return made
