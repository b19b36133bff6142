"""The path that `measure` and `simulate` share: encoder, mapper, channel, receiver, soft buffer and decoder.

Each SIMD lane holds one packet. `b` is the index of a code block, and transmissions are numbered from 0. A *position*
is an index into a codeword. A *component* is one axis of a QAM symbol, or the whole of any other symbol.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags
from harqsim.channels.channel import Channel
from harqsim.codes import soft
from harqsim.codes.code import Code
from harqsim.codes.decoder import Outcome
from harqsim.link.passage import Passage, PassageProcess, Propagation, ReportTiming
from harqsim.radio.constellations import BPSK, Modulation
from harqsim.radio.demapper import WIDEST_LIMIT, demap_into
from harqsim.radio.mapper import map_words
from harqsim.radio.modem import exact_llrs
from harqsim.radio.reception import Reception
from harqsim.radio.sequences import scrambling_sequence
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, Words, empty_rows, from_rows, to_rows

NO_BITS = np.zeros(0, np.int32)


class Sent(NamedTuple):
    """One code block of some packets after sending: its codewords, and its receptions."""

    codewords: Words
    receptions: list[Reception]


class KnownBits(NamedTuple):
    """Bits of a codeword that a later packet has carried: which packets know each, and its value."""

    is_known: Words
    values: Words


class Packets(NamedTuple):
    """One code block of some packets, as the receiver has it."""

    first: int  # the number of the first packet
    receptions: Sequence[Reception]  # the receptions of the first, second, … transmission
    truth: Words  # the bits that entered the encoder, which stand in for an ideal CRC
    wanted: Flags
    known: KnownBits | None = None


class _SoftBuffer(NamedTuple):
    """The layout of a soft buffer, which is an array with one row for each codeword position in `positions`.

    `sent` and `known` give the row of each transmitted bit and of each known bit.
    """

    positions: Indices
    sent: list[Indices]  # for each transmission, (components, bits of a label)
    known: Indices


@dataclass(frozen=True)
class Chain:
    code: Code
    modulation: Modulation
    propagation: Propagation
    later: "Chain | None" = None  # the chain of retransmissions, if they have another size or modulation
    scrambling_ids: tuple[int, int] | None = None  # the RNTI and the cell ID, if NR's scrambling is on

    def of(self, transmission: int) -> "Chain":
        return self.later if transmission and self.later else self

    @property
    def channel(self) -> Channel:
        return self.propagation.channel

    @property
    def is_time_correlated(self) -> bool:
        """Whether a slot's channel depends on the channel of the slot before."""
        return self.channel.is_time_correlated

    @property
    def fade_slots(self) -> float:
        """About how many slots a deep fade lasts. It is 0 where slots are independent."""
        return self.channel.fade_slots

    @property
    def is_estimated(self) -> bool:
        """Whether the receiver estimates the channel, rather than knowing it."""
        return self.propagation.is_estimated

    @property
    def is_open(self) -> bool:
        """Whether the estimator or receiver is a user's function. The SINRs that it reports may then be wrong."""
        return self.propagation.is_open

    @property
    def gives_llrs(self) -> bool:
        """Whether a user's receiver demaps too, so that a reception has a sample for each coded bit."""
        return self.propagation.gives_llrs

    @property
    def samples_per_symbol(self) -> int:
        """The rows of `Reception.samples` that one symbol takes."""
        return self.modulation.bits_per_symbol if self.gives_llrs else len(self.modulation.axes)

    @property
    def gain_db(self) -> float:
        """The dB by which the antennas lift the SINR above the SNR, where nothing fades."""
        return self.propagation.gain_db

    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        """Start `runs` independent realisations of the channel, which advance by `slots_per_step` slots in each step.

        Lane `run · slots_per_step + i` holds slot i of that run's step.
        """
        return self.propagation.start(runs, slots_per_step, rng, reports)

    def send(
        self, messages: Words, passages: Sequence[tuple[int, Passage]], rng: np.random.Generator
    ) -> Iterator[Sent]:
        """Encode and send the messages, and yield the codewords and receptions of each code block.

        `passages` pairs the number of each transmission with the channel and receiver that it passes through.
        """
        encoded = self.encode(messages)
        if self.is_open:
            blocks = list(encoded)
            heard = [self.of(n)._receive_whole(blocks, n, passage, rng) for n, passage in passages]
            yield from (Sent(codewords, receptions) for codewords, *receptions in zip(blocks, *heard, strict=True))
            return
        for b, codewords in enumerate(encoded):
            receptions = [
                passage.receive(self.of(n).map(codewords, b, n), self.of(n).symbols[b], rng) for n, passage in passages
            ]
            yield Sent(codewords, receptions)

    def encode(self, messages: Words) -> Iterator[Words]:
        """Yield the codewords of each code block."""
        return map(self.code.encode, self.code.blocks, self.code.split(messages))

    def map(self, codewords: Words, b: int, transmission: int) -> Rows:
        """Rate match, scramble and map code block b. The result holds the coordinates of its symbols."""
        return map_words(codewords, sent_bits(self, b, transmission), _points(self.modulation))

    def scrambled(self, positions: Indices, b: int, transmission: int, first_bit: int) -> Indices:
        """Return the positions that code block b sends, with ~position for each bit that scrambling flips.

        `first_bit` is the index of the block's first coded bit in the transmission. The `scrambling` option leaves the
        first transmission alone: its bits are random anyway, so only the differences between transmissions matter.
        """
        if transmission and self.code.options.scrambling:
            sequence = np.random.SFC64([transmission, b]).random_raw(len(positions)) & 1
            positions = np.where(sequence, ~positions, positions)
        if self.scrambling_ids:
            standard = scrambling_sequence(*self.scrambling_ids, first_bit + len(positions))[first_bit:]
            positions = np.where(standard, ~positions, positions)
        return positions

    def decode(
        self, b: int, transmissions: int, count: int, batches: Iterable[Packets], known: Indices = NO_BITS
    ) -> Outcome:
        """Combine the transmissions of code block b of `count` packets, and decode it.

        The packets arrive in `batches`. `known` gives the codeword position of each bit in a batch's `KnownBits`.
        """
        block = self.code.blocks[b]
        buffer = _soft_buffer(self, b, transmissions, known.astype(np.int32).tobytes())
        decoder = self.code.decoder(block, buffer.positions, count, False)
        for batch in batches:
            values = self._soften(buffer, batch.receptions)
            values[:, block.fillers.start : block.fillers.stop] = self._soft.of_llr(self._soft.certain)
            if batch.known:
                soft.pin(values, block.size, self._soft, buffer.known, *batch.known)
            decoder.feed(batch.first, values, batch.truth, batch.wanted)
        return decoder.finish()

    @functools.cached_property
    def symbols(self) -> list[range]:
        """The places of each code block's symbols within the packet."""
        counts = (block.coded_bits // self.modulation.bits_per_symbol for block in self.code.blocks)
        return list(itertools.starmap(range, itertools.pairwise(itertools.accumulate(counts, initial=0))))

    def _receive_whole(
        self, blocks: Sequence[Words], transmission: int, passage: Passage, rng: np.random.Generator
    ) -> list[Reception]:
        """Send all the code blocks at once, and return the reception of each."""
        sent = np.concatenate([self.map(codewords, b, transmission) for b, codewords in enumerate(blocks)], axis=1)
        samples, amplitudes = passage.carrying(self.modulation).receive(sent, range(self.symbols[-1].stop), rng)
        width, parts = self.samples_per_symbol, []
        for own in self.symbols:
            known = amplitudes if self.gives_llrs else amplitudes[:, own.start : own.stop].copy()
            parts.append(Reception(samples[:, width * own.start : width * own.stop].copy(), known))
        return parts

    def _soften(self, buffer: _SoftBuffer, receptions: Sequence[Reception]) -> Rows:
        """Demap and combine transmissions of the same codewords."""
        groups, rows = len(receptions[0].samples), len(buffer.positions)
        if self._soft.form is soft.Form.LLR:
            llr = np.zeros((groups * LANES, rows))
            for n, (heard, bits) in enumerate(zip(receptions, buffer.sent, strict=True)):
                samples, amplitudes = (from_rows(each, len(llr)) for each in heard)
                values = exact_llrs(samples, amplitudes, self.of(n)._demapped)
                np.add.at(llr.T, _unflipped(bits), np.moveaxis(np.where(bits < 0, -values, values), 0, -1))
            return to_rows(llr)
        ratios = empty_rows(groups, rows)
        ratios.fill(1)
        for n, (heard, bits) in enumerate(zip(receptions, buffer.sent, strict=True)):
            demap_into(ratios, *heard, bits, _points(self.of(n)._demapped), min(self._soft.limit, WIDEST_LIMIT))
        if self._soft.form is soft.Form.LOG_RATIO:
            soft.logarithm(ratios)
        return ratios

    @property
    def _soft(self) -> soft.Soft:
        return self.code.decoding.soft

    @property
    def _demapped(self) -> Modulation:
        return BPSK if self.gives_llrs else self.modulation


@functools.lru_cache(64)
def _points(modulation: Modulation) -> Rows:
    return np.array(modulation.points, np.float32)


def bit_positions(chain: Chain, b: int, transmission: int) -> Indices:
    """Return the position of each bit that a transmission sends. A bit that scrambling flips has ~position."""
    positions = chain.code.selection(chain.code.blocks[b], transmission).astype(np.int32)
    return chain.scrambled(positions, b, transmission, chain.symbols[b].start * chain.modulation.bits_per_symbol)


@functools.lru_cache(1024)
def sent_bits(chain: Chain, b: int, transmission: int) -> Indices:
    """Return `bit_positions` as the mapper takes them: (components, bits of a label)."""
    return chain.modulation.by_component(bit_positions(chain, b, transmission))


def _unflipped(bits: Indices) -> Indices:
    return np.maximum(bits, ~bits)


@functools.lru_cache(128)
def _soft_buffer(chain: Chain, b: int, transmissions: int, known_positions: bytes) -> _SoftBuffer:
    """Lay out a code block's soft buffer. Parity bits that are neither sent nor known may be left out of it."""
    block, known = chain.code.blocks[b], np.frombuffer(known_positions, np.int32)
    sent = [chain.of(n)._demapped.by_component(bit_positions(chain.of(n), b, n)) for n in range(transmissions)]
    is_heard = np.zeros(block.length, np.bool_)
    for bits in known, *sent:
        is_heard[_unflipped(bits)] = True
    positions = chain.code.rows(block, np.flatnonzero(is_heard).astype(np.int32))
    row_of = np.zeros(2 * block.length, np.int32)  # its second half is for flipped bits, which index from the end
    row_of[positions] = np.arange(len(positions))
    row_of[~positions] = ~row_of[positions]
    return _SoftBuffer(positions, [row_of[bits] for bits in sent], row_of[known])
