"""All that a link needs from a channel code.

A *position* indexes a code block's whole codeword, which starts with the bits that entered the encoder. Transmissions
count from 0. A *word* holds the same bit of a *group* of 16 packets, one in each *lane* (see `simd.layout`).
"""

import functools
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Reals
from harqsim.base.errors import InputError, flag, one_of, whole
from harqsim.codes import CODES
from harqsim.codes.block import Block
from harqsim.codes.crc import CRC24A, CRC24B, Polynomial, attach_crc, attach_crc_one, crc_errors
from harqsim.codes.decoder import Algorithm, Decoder, Decoding
from harqsim.codes.options import CodeOptions
from harqsim.codes.soft import soft_rows
from harqsim.simd.layout import Indices, Words

_DEFAULTS = CodeOptions()


class Sizes(NamedTuple):
    """A packet's sizes. Its message is a transport block's payload if `transport`, else one code block with no CRC."""

    message_bits: int
    coded_bits: int
    bits_per_symbol: int = 1
    transport: bool = False
    target_rate: float | None = None  # the code rate that was asked for, if the sizes only come near it
    layers: int = 1  # MIMO layers, on each of which every code block has equally many symbols


class Code(ABC):
    """A code at fixed sizes, with its decoder's settings."""

    name: ClassVar[str]
    kind: ClassVar[str]  # the code's everyday name, for messages
    max_payload_bits: ClassVar[int]
    needs_target_rate: ClassVar[bool] = False  # whether encoder and decoder need the MCS's code rate besides the sizes
    algorithms: ClassVar[Mapping[str, Algorithm]]  # the first is the default
    defaults: ClassVar[Mapping[str, Any]] = {}  # the `CodeOptions` that it takes, with their defaults
    mcs_table: ClassVar[str | None] = None  # the default MCS table of a link that fills a slot
    crc: Polynomial = CRC24A  # the CRC of a transport block

    def __init__(self, sizes: Sizes, options: CodeOptions = _DEFAULTS) -> None:
        self.sizes, self.options = sizes, self._with_defaults(options)
        self.decoding = Decoding.of(self.algorithms, self.options)
        self.blocks = self.segment()

    @classmethod
    def _with_defaults(cls, options: CodeOptions) -> CodeOptions:
        """Fill in the code's defaults, and refuse an option that it does not take."""
        given = options.given()
        for name in given.keys() - cls.defaults.keys():
            owners = " or ".join(code for code in CODES if name in code_class(code).defaults)
            raise InputError(f"{flag(name)} is for {owners}, not {cls.name}. Drop it, or change --code.")
        return CodeOptions.of({**cls.defaults, **given})

    @classmethod
    def check_other_lengths(cls, options: CodeOptions) -> None:
        """Check that these options allow a retransmission of another length than the first, or raise InputError."""
        return

    @classmethod
    def own_sizes(cls, options: CodeOptions) -> Sizes | None:
        """The message bits and coded bits that a link has by default, if these options give the code a fixed size."""
        return None

    @classmethod
    def nearest_sizes(cls, bits: float) -> tuple[int, ...]:
        """Return the valid sizes of a single code block that are next below and next above `bits`."""
        return tuple(sorted({max(int(bits), 1), max(int(-(-bits // 1)), 1)}))

    @classmethod
    def scheduled_payload(cls, symbols: int, bits_per_symbol: int, code_rate: float) -> int:
        """Return the transport block size for an MCS on `symbols` symbols. By default it is rounded to whole bytes."""
        return 8 * max(1, int(symbols * bits_per_symbol * code_rate / 8 + 0.5))

    @classmethod
    def reported_payload(cls, symbols: int, bits_per_symbol: int, code_rate: float) -> int:
        """Return the transport block size for a CQI on `symbols` symbols. A CQI's code rate counts the CRC bits too."""
        return 8 * max(1, int((symbols * bits_per_symbol * code_rate - CRC24A[0]) / 8 + 0.5))

    def settings(self) -> dict[str, Any]:
        """Return the options that affect a simulation's results, in the form in which they are saved with those."""
        resolved = vars(self.options) | self.decoding.settings()
        return without_unset({name: resolved[name] for name in CodeOptions.declared() if name in self.defaults})

    @abstractmethod
    def segment(self) -> tuple[Block, ...]:
        """Work out the layout of the code blocks into which a message is segmented."""

    @abstractmethod
    def encode(self, block: Block, words: Words) -> Words:
        """Encode (groups, block.size) words into codewords of shape (groups, block.length)."""

    @abstractmethod
    def buffer_positions(self, block: Block, transmission: int) -> Indices:
        """The positions in the circular buffer, once round from where `transmission` starts, without fillers."""

    @abstractmethod
    def decoder(self, block: Block, positions: Indices, packets: int, keep_bits: bool) -> Decoder:
        """Make a decoder for `packets` packets whose soft values belong to `positions`, a result of `rows`.

        With `keep_bits`, its outcome also holds the decoded bits.
        """

    def interleave(self, positions: Indices) -> Indices:
        """Reorder the positions that were read from the circular buffer as the bit interleaver does, if any."""
        return positions

    def rows(self, block: Block, heard: Indices) -> Indices:
        """Return the sorted positions for which the decoder needs a soft value.

        They include the `block.size` bits that entered the encoder, and `heard`, the positions that were received.
        """
        return np.union1d(np.arange(block.size), heard).astype(np.int32)

    def edges(self, block: Block, heard: Indices) -> int | None:
        """Count the Tanner graph's edges that one iteration updates, given the received positions `heard`.

        A code that has no such graph returns None.
        """
        return None

    def message_order(self, block: Block) -> Indices:
        """The block's bits in the order in which `--known-bits first` takes them."""
        return np.arange(block.size, dtype=np.int32)

    def selection(self, block: Block, transmission: int) -> Indices:
        """The positions that a transmission sends, in the order in which it sends them."""
        return self.interleave(np.resize(self.buffer_positions(block, transmission), block.coded_bits))

    def encode_one(self, block: Block, bits: Bits) -> Bits:
        """Encode one packet's `block.size` bits, fillers included, into its `block.length` bits."""
        return self.encode(block, bits.astype(np.uint16)[None]).astype(np.uint8).ravel()

    def decode_one(self, block: Block, llrs: Reals, truth: Bits) -> bool:
        """Decode one packet, and return whether that gave the `block.size` bits of `truth`.

        `llrs` has ln P(0)/P(1) for each position: 0 if it was never received, and ±inf if it is certain.
        The fillers' values are not read.
        """
        positions = self.rows(block, np.flatnonzero(llrs).astype(np.int32))
        values = soft_rows(llrs[None, positions], block, self.decoding.soft)
        decoder = self.decoder(block, positions, 1, False)
        decoder.feed(0, values, truth.astype(np.uint16)[None], np.ones(1, np.bool_))
        return not decoder.finish().failed[0]

    def soft_output(self, block: Block, llr: Reals, iterations: Sequence[int]) -> Reals | None:
        """Return the (packets, block.size) posterior LLRs, or None if the algorithm cannot give them.

        `llr` is (packets, block.length), as `decode_one` takes it, and packet i gets `iterations[i]` iterations. An
        integer decoder's result is in its quantisation steps.
        """
        return None

    def quantised(self, block: Block, llr: Reals) -> NDArray[np.int8] | None:
        """Quantise (packets, block.length) LLRs as the decoder does. Return None if it works on floats."""
        return None

    def split(self, messages: Words) -> list[Words]:
        """Segment (groups, message bits) words into code blocks, with their CRCs and fillers."""
        if self.sizes.transport:
            messages = attach_crc(messages, self.crc)
        blocks = []
        for block in self.blocks:
            share = messages[:, block.start : block.stop]
            share = attach_crc(share, CRC24B) if len(self.blocks) > 1 else share
            after = block.size - block.first - share.shape[1]
            blocks.append(np.pad(share, ((0, 0), (block.first, after))) if block.fillers else share)
        return [np.ascontiguousarray(words) for words in blocks]

    def split_one(self, message: Bits) -> list[Bits]:
        """The code blocks of one packet's message, with their CRCs and fillers."""
        if self.sizes.transport:
            message = attach_crc_one(message, self.crc)
        blocks = [np.zeros(block.size, np.uint8) for block in self.blocks]
        for bits, block in zip(blocks, self.blocks, strict=True):
            share = message[block.start : block.stop]
            share = attach_crc_one(share, CRC24B) if len(blocks) > 1 else share
            bits[block.first : block.first + len(share)] = share
        return blocks

    def join(self, blocks: Sequence[Words]) -> Words:
        """Join code blocks into their messages, which undoes `split`."""
        return self._shares(blocks)[:, : self.sizes.message_bits]

    def crc_errors(self, blocks: Sequence[Words]) -> Words:
        """Check the transport block's CRCs. The (groups, 1) words are set in the lanes in which one fails."""
        errors = crc_errors(self._shares(blocks), self.crc)
        for words, block in zip(blocks, self.blocks, strict=True) if len(blocks) > 1 else ():
            errors |= crc_errors(words[:, block.first : block.first + block.stop - block.start + CRC24B[0]], CRC24B)
        return errors

    def _shares(self, blocks: Sequence[Words]) -> Words:
        pairs = zip(blocks, self.blocks, strict=True)
        return np.concatenate([words[:, b.first : b.first + b.stop - b.start] for words, b in pairs], axis=1)

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        return type(self), self.sizes, *self.settings().items()

    def __eq__(self, other: object) -> bool:
        """Compare two codes by their settings.

        Equal codes share their cached indices, even on a worker that is sent a copy with every task.
        """
        return isinstance(other, Code) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def code_class(name: str | None = None) -> type[Code]:
    """The class of the code that `CODES` has under this name, or of the default code."""
    found: type[Code] = pkgutil.resolve_name(CODES[one_of("--code", name or next(iter(CODES)), CODES)])
    return found


def check_soft_buffer(name: str, soft_buffer: int | None) -> int | None:
    return None if soft_buffer is None else whole(name, soft_buffer, 1, 2**31 - 1)


def without_unset(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None and value != ()}
