"""The mapper, demapper and decoder for one packet at a time.

`Chain` keeps a packet in each SIMD lane, which needs many packets of one size. Packets that share slots seldom have the
same size, so here the lanes hold neighbouring symbols of one packet, and the same demapper runs over them. A
*component* is one axis of a QAM symbol, or the whole of any other symbol.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Flags
from harqsim.codes import soft
from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.radio.constellations import Modulation
from harqsim.radio.demapper import WIDEST_LIMIT, demap_into
from harqsim.radio.modem import exact_llrs
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, empty_rows, to_words

Singles: TypeAlias = NDArray[np.float32]


def encode(code: Code, message: Bits) -> list[Bits]:
    """Return the codeword of each code block of a message."""
    return [code.encode_one(block, bits) for block, bits in zip(code.blocks, code.split_one(message), strict=True)]


def map_into(coordinates: Singles, codeword: Bits, positions: Indices, modulation: Modulation) -> None:
    """Write the real coordinates of the symbols that carry a codeword's `positions`. A scrambled bit is ~position."""
    _map(codeword, positions, *_constellation(modulation), coordinates)


def work_rows(symbols: int, bits_per_symbol: int) -> Rows:
    """Allocate the `work` array that `add_llrs` needs for at most `symbols` symbols."""
    return empty_rows(1, (-(-symbols // LANES) + 1) * (4 + bits_per_symbol))


def add_llrs(
    llrs: Singles,
    samples: Singles,
    amplitudes: Singles,
    positions: Indices,
    modulation: Modulation,
    form: soft.Soft,
    work: Rows,
) -> None:
    """Demap one transmission of a code block, and add its LLRs to those of the codeword's `positions`."""
    labels, points = _constellation(modulation)
    bits, axes, components = labels.shape[1], points.shape[1], len(positions) // labels.shape[1]
    if form.form is soft.Form.LLR:
        by_component = modulation.by_component(positions)
        values = exact_llrs(samples[None], amplitudes[None], modulation)[0]
        np.add.at(llrs, np.maximum(by_component, ~by_component), np.where(by_component < 0, -values, values))
        return
    rows = -(-components // LANES)
    first_gain, first_ratio = rows * axes, rows * (axes + 1)
    received, gains = work[:, :first_gain], work[:, first_gain:first_ratio]
    ratios = work[:, first_ratio : first_ratio + rows * bits]
    _spread(samples, amplitudes, axes, received, gains, ratios)
    demap_into(ratios, received, gains, _own_rows(rows, bits), points, min(form.limit, WIDEST_LIMIT))
    soft.logarithm(ratios)
    _collect(ratios, positions, labels, llrs)


def decode(code: Code, block: Block, llrs: Sequence[Singles], truths: Sequence[Bits]) -> Flags:
    """Decode one code block of several packets, and flag the successes. `truths` holds each packet's true bits.

    If the channel code has no fast decoder for a single packet, the packets are decoded together, one in each lane.
    """
    if decodes_one_quickly(code):
        return np.array([code.decode_one(block, *pair) for pair in zip(llrs, truths, strict=True)], np.bool_)
    stacked = np.array(llrs)
    positions = code.rows(block, np.flatnonzero(stacked.any(axis=0)).astype(np.int32))
    decoder = code.decoder(block, positions, len(llrs), False)
    values = soft.soft_rows(stacked[:, positions], block, code.decoding.soft)
    decoder.feed(0, values, to_words(np.array(truths)), np.ones(len(llrs), np.bool_))
    return ~decoder.finish().failed


def decodes_one_quickly(code: Code) -> bool:
    return type(code).decode_one is not Code.decode_one


@functools.lru_cache(256)
def _own_rows(components: int, bits: int) -> Indices:
    """Return the demapper's bit indices that send each bit of each component to an output row of its own."""
    return np.arange(components * bits, dtype=np.int32).reshape(components, bits)


@functools.lru_cache(32)
def _constellation(modulation: Modulation) -> tuple[Indices, Singles]:
    """Return which of a symbol's bits form each component's label, and a component's coordinates by label."""
    return np.array(modulation.bits, np.int32), np.array(modulation.points, np.float32)


@kernel
def _map(codeword: Bits, positions: Indices, labels: Indices, points: Singles, coordinates: Singles) -> None:
    components, bits = labels.shape
    axes, out = points.shape[1], 0
    for first in range(0, len(positions), components * bits):
        for component in range(components):
            label = 0
            for bit in range(bits):
                position = positions[np.uint32(first + labels[component, bit])]
                flip = position >> 31
                label = 2 * label + ((codeword[np.uint32(position ^ flip)] ^ flip) & 1)
            for axis in range(axes):
                coordinates[np.uint32(out)] = points[np.uint32(label), axis]
                out += 1


@kernel
def _spread(samples: Singles, amplitudes: Singles, axes: int, received: Rows, gains: Rows, ratios: Rows) -> None:
    """Copy component c and its amplitude to lane c % LANES of row c // LANES, and set all `ratios` to 1.

    Unused lanes are set to 0.
    """
    components = len(samples) // axes
    y, gain = received.ravel(), gains.ravel()
    y[-axes * LANES :], gain[-LANES:] = 0, 0
    ratios.ravel()[:] = 1
    if axes == 1:
        for c in range(components):
            y[c] = samples[c]
    else:
        for c in range(components):
            place = c + c // LANES * LANES
            y[place], y[place + LANES] = samples[2 * c], samples[2 * c + 1]
    shift = 31 if len(amplitudes) == 1 else components // len(amplitudes) - 1
    for c in range(components):
        gain[c] = amplitudes[np.uint32(c >> shift)]


@kernel
def _collect(log_ratios: Rows, positions: Indices, labels: Indices, llrs: Singles) -> None:
    components, bits = labels.shape
    values, c = log_ratios.ravel(), 0
    for first in range(0, len(positions), components * bits):
        for component in range(components):
            corner = c // LANES * bits * LANES + c % LANES
            for bit in range(bits):
                position, value = (
                    positions[np.uint32(first + labels[component, bit])],
                    values[np.uint32(corner + bit * LANES)],
                )
                flip = position >> 31
                llrs[np.uint32(position ^ flip)] += value if flip else -value
            c += 1
