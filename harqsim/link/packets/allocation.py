"""The sizes and the bits of a packet that gets some of a slot's PRBs."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.codes.block import coded_bits_of_blocks
from harqsim.codes.code import Code, Sizes
from harqsim.codes.mcs import Mcs, lte_transport_block_size
from harqsim.codes.options import CodeOptions
from harqsim.link.link import CodedLink
from harqsim.radio.constellations import Modulation
from harqsim.radio.grid import Grid
from harqsim.simd.layout import Indices


class BlockTransmission(NamedTuple):
    """One code block in one transmission. The `number` of the transmission, from 0, picks the redundancy version."""

    code: Code
    modulation: Modulation
    block: int
    number: int
    coded_bits: int

    def positions(self) -> Indices:
        """The positions in the codeword that are sent, in the mapper's order."""
        buffer = _buffer_positions(self.code, self.block, self.number)
        read = buffer[: self.coded_bits] if self.coded_bits <= len(buffer) else np.resize(buffer, self.coded_bits)
        return self.code.interleave(read)


def symbols_per_prb(link: CodedLink) -> Numbers:
    """Return the number of modulation symbols in one PRB, on all layers, for each OFDM symbol that has data."""
    assert link.grid
    times, _ = link.grid.places(range(link.symbols // link.grid.layers))
    return np.asarray(np.unique(times, return_counts=True)[1] * link.grid.layers // link.grid.prbs)


def code_on(link: CodedLink, prbs: int | None) -> Code:
    """Return the channel code sized for a new packet on `prbs` PRBs, where None means the whole slot.

    The MCS, or else the link's code rate, sets the packet's size.
    """
    code = link.chain.code
    if link.grid is None or prbs is None or prbs == link.grid.prbs:
        return code
    return _code_on(code, link.mcs, link.grid, prbs)


@functools.lru_cache(8192)
def _code_on(code: Code, mcs: Mcs | None, whole: Grid, prbs: int) -> Code:
    sizes, grid = code.sizes, replace(whole, prbs=prbs)
    rate = sizes.target_rate or sizes.message_bits / sizes.coded_bits
    if mcs and mcs.is_lte:
        bits = lte_transport_block_size(mcs.number, prbs)
    elif sizes.transport:
        bits = code.scheduled_payload(grid.counted_symbols, sizes.bits_per_symbol, min(rate, 1))
    else:
        bits = code.nearest_sizes(sizes.message_bits * prbs / whole.prbs)[0]
    sizes = sizes._replace(message_bits=bits, coded_bits=grid.symbols * sizes.bits_per_symbol, target_rate=rate)
    return type(code)(sizes, _options_for_other_sizes(code))


def block_transmissions(
    link: CodedLink,
    first_prbs: int | None,
    number: int,
    prbs: int | None,
    version: int | None,
    blocks: Sequence[int] | None,
) -> list[BlockTransmission]:
    """Divide the coded bits of transmission `number`, on `prbs` PRBs, among its code blocks (TS 38.212 §5.4.2.1).

    The packet's first transmission had `first_prbs` PRBs. For either count, None means the whole slot. `version` is the
    redundancy version, or None to follow the link's sequence. `blocks` lists the code blocks to send, or is None for
    all.
    """
    code, modulation = code_on(link, first_prbs), link.chain.of(number).modulation
    bits_per_symbol, sizes = modulation.bits_per_symbol, code.sizes
    if bits_per_symbol != sizes.bits_per_symbol:
        rate = sizes.target_rate or sizes.message_bits / sizes.coded_bits
        coded_bits = sizes.coded_bits // sizes.bits_per_symbol * bits_per_symbol
        sizes = sizes._replace(coded_bits=coded_bits, bits_per_symbol=bits_per_symbol, target_rate=rate)
        code = _code(type(code), sizes, code.options)
    if version is not None:
        code = _code(type(code), sizes, replace(code.options, rv_sequence=(version,), offset=None))
    blocks = range(len(code.blocks)) if blocks is None else blocks
    total = (link.symbols // link.grid.prbs * prbs if link.grid and prbs else link.symbols) * bits_per_symbol
    shares = coded_bits_of_blocks(total, bits_per_symbol * sizes.layers, len(blocks))
    return [BlockTransmission(code, modulation, b, number, bits) for b, bits in zip(blocks, shares, strict=True)]


@functools.lru_cache(64)
def _options_for_other_sizes(code: Code) -> CodeOptions:
    """Return the code's options without a base graph that the standard chose, since another size may need another."""
    if not isinstance(code.options.base_graph, int):
        return code.options
    free = replace(code.options, base_graph=None)
    return free if type(code)(code.sizes, free) == code else code.options


@functools.lru_cache(1024)
def _code(kind: type[Code], sizes: Sizes, options: CodeOptions) -> Code:
    return kind(sizes, options)


@functools.lru_cache(512)
def _buffer_positions(code: Code, block: int, number: int) -> Indices:
    return np.asarray(code.buffer_positions(code.blocks[block], number), np.int32)
