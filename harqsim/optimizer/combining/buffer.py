"""The buffer model: the chance that a code block fails, from the information at each place of its circular buffer.

A transmission of any length, redundancy version and SNR leaves a `footprint`, which `add` adds to the block's state.
The state holds the mutual information in each *segment*, a run of neighbouring bits of the buffer. The decoding
conditions of the channel code turn the state into a *margin*, the useful bits beyond those that the decoder needs, and
a *score*, that margin in standard deviations. Measured BLER curves then say how often a block of that score fails.
docs/model.md has the mathematics.
"""

import functools
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base.arrays import Floats, Numbers
from harqsim.codes.code import Code
from harqsim.codes.lte.code import TurboCode
from harqsim.codes.lte.rate_matching import circular_buffer
from harqsim.codes.nr.code import LdpcCode
from harqsim.link.link import CodedLink
from harqsim.optimizer.combining import buffer_kernels as kernels
from harqsim.optimizer.combining.buffer_fit import BufferFit, measured_rounds
from harqsim.optimizer.combining.conditions import all_weights
from harqsim.optimizer.combining.segments import (
    FAMILIES,
    FOOTPRINT_SHAPE,
    PARAMETER_SIZE,
    SEGMENTS,
    STATE_SIZE,
    Layout,
    Singles,
    WholeTransmissions,
    bit_levels,
    empty_footprint,
    repeat_correction,
)
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.radio.constellations import Modulation
from harqsim.radio.information import is_tabulated
from harqsim.simd.layout import Indices

__all__ = ["FOOTPRINT_SHAPE", "PARAMETER_SIZE", "STATE_SIZE", "BufferModel", "add", "bler", "footprint", "lacking_bits"]


class BufferModel(BufferFit):
    """The buffer model as fitted to one table, which gives the BLER of code blocks of any size."""

    @classmethod
    def of(cls, curves: MeasuredCurves, link: CodedLink) -> Self:
        """Fit the model to the `curves` of an AWGN table, whose own link is `link`."""
        return cls.fitted(curves, whole_transmissions(link, measured_rounds(curves)))

    def parameters(self, code: Code, b: int) -> Floats:
        """Return all that `bler` and `lacking_bits` need of code block `b`, as `PARAMETER_SIZE` numbers."""
        return self.block_parameters(layout_of(code, b), _repeat_correction(code))


def knows_link(link: CodedLink) -> bool:
    """Return whether the model covers both the link's channel code and its modulation."""
    return FAMILIES[layout_of(link.chain.code, 0).family] != "other" and is_tabulated(link.chain.modulation)


def layout_of(code: Code, b: int) -> Layout:
    """Return how the codeword of code block `b` is divided into the model's segments."""
    block, family, count = code.blocks[b], "other", SEGMENTS
    if isinstance(code, TurboCode):
        family = "lte-turbo"
    elif isinstance(code, LdpcCode) and code.graph.number:
        family, count = f"nr-ldpc-{code.graph.number}", code.graph.shape[1]
    return _layout(family, count, block.size, block.length, block.fillers)


def footprint(code: Code, b: int, positions: Indices, modulation: Modulation) -> Singles:
    """Describe a transmission of code block `b` that sends the codeword's `positions`, in the mapper's order."""
    layout, made = layout_of(code, b), empty_footprint(modulation).copy()
    positions = np.ascontiguousarray(positions, np.int32)
    kernels.cover(made, positions, bit_levels(modulation), layout.segment_of, layout.bit_share)
    return made


def whole_transmissions(link: CodedLink, rounds: int) -> WholeTransmissions:
    """Return the footprints and the layout of a link's first `rounds` transmissions, each on a whole slot."""
    code, chains = link.chain.code, enumerate(map(link.chain.of, range(rounds)))
    made = [footprint(own.code, 0, own.code.selection(own.code.blocks[0], n), own.modulation) for n, own in chains]
    return WholeTransmissions(
        layout_of(code, 0), len(code.blocks), _repeat_correction(code), np.array(made), link.chain.gain_db
    )


def add(states: Singles, rows: ArrayLike, footprints: Singles, footprint_rows: ArrayLike, snr_db: ArrayLike) -> None:
    """Add to each of `states[rows]` the transmission `footprints[footprint_rows]`, at its effective SINR in dB.

    `states` is float32, of the shape (blocks, `STATE_SIZE`), and starts as zeros. A row may be named more than once.
    """
    snr_db = np.ascontiguousarray(snr_db, np.float64)
    kernels.add_transmissions(states, _indices(rows), footprints, _indices(footprint_rows), snr_db)


def bler(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    """Return the chance that each of the blocks `states[rows]`, with `parameters[parameter_rows]`, is undecodable."""
    return bler_and_lacking_bits(states, rows, parameters, parameter_rows)[0]


def lacking_bits(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    """Return the mutual information in bits that each block lacks for a BLER of about 0.1, or 0 if it lacks none.

    A retransmission needs about that much if its bits are new, and more if it repeats some.
    """
    return np.asarray(_margins(states, rows, parameters, parameter_rows)[2])


def bler_and_lacking_bits(
    states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike
) -> tuple[Floats, Floats]:
    """Return both `bler` and `lacking_bits`, at the cost of one."""
    margins, deviations, lacking = _margins(states, rows, parameters, parameter_rows)
    return kernels.failure_chances(margins / deviations, parameters, _indices(parameter_rows)), lacking


@functools.lru_cache(512)
def _layout(family: str, count: int, size: int, length: int, fillers: range) -> Layout:
    segment_of = np.arange(length) * count // length
    if family == "lte-turbo":
        buffer = circular_buffer(size)
        segment_of[buffer[buffer >= 0]] = segment_of.copy()
    return Layout.of(family, segment_of, size, fillers)


def _repeat_correction(code: Code) -> float:
    return repeat_correction(code.options.rv_sequence, bool(code.options.scrambling), code.sizes.bits_per_symbol)


def _margins(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    return kernels.margins(states, _indices(rows), parameters, _indices(parameter_rows), all_weights())


def _indices(rows: ArrayLike) -> Numbers:
    return np.ascontiguousarray(rows, np.intp)
