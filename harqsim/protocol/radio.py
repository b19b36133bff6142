"""The two ends of the real link, and the air between them, for batches of packets."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.arrays import Bits
from harqsim.codes import soft
from harqsim.codes.lte.decoder import Decoder, batch_packets
from harqsim.codes.lte.encoder import encode_words
from harqsim.harq.curves import Floats
from harqsim.link.chain import Reception
from harqsim.link.link import TurboLink, link_parts, random_words
from harqsim.radio.channel import pass_through
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, Words, from_words, groups_for, to_rows, to_words


class Crc:
    """An ideal check: it tells right bits from wrong ones, and costs no bits, as in the paper and in tables."""

    def __init__(self, link: TurboLink, messages: Bits) -> None:
        self.blocks: list[Words] = link_parts(link)[0].split(to_words(messages))


class Heard(NamedTuple):
    """One round's samples, by code block, and the √snr of each packet."""

    part: int
    samples: list[Rows]
    amplitudes: Rows

    def only(self, packets: NDArray[np.intp]) -> Self:
        group, lane = np.divmod(packets, LANES)
        samples = [to_rows(block[group, :, lane]) for block in self.samples]
        return type(self)(self.part, samples, _per_packet(self.amplitudes[group, lane]))


def add_symbols(first: Heard, second: Heard) -> Heard:
    """Two receptions of the same symbols as one, by maximal-ratio combining: their SNRs add."""
    both = np.hypot(first.amplitudes, second.amplitudes)
    a, b = (np.divide(each.amplitudes, both, out=np.zeros_like(both), where=both > 0) for each in (first, second))
    samples: list[Any] = [a[:, None] * x + b[:, None] * y for x, y in zip(first.samples, second.samples, strict=True)]
    return Heard(first.part, samples, both)


class Transmitter:
    """Holds each running cycle's message."""

    def __init__(self, link: TurboLink, cycles: int, source: np.random.Generator) -> None:
        self._link, self._source = link, source
        self._framing, self._chains, _ = link_parts(link)
        self.messages = self._new_bits(cycles)

    def send(self, part: int) -> list[Rows]:
        blocks = self._framing.split(to_words(self.messages))
        return [chain.transmit(encode_words(block), part) for chain, block in zip(self._chains, blocks, strict=True)]

    def keep(self, failed: NDArray[np.intp]) -> None:
        """Drop the cycles that were acknowledged."""
        self.messages = self.messages[failed]

    def layer(self, carried: NDArray[np.intp]) -> None:
        """Start each next message with `carried` bits of the failed one, and fill it with new bits."""
        old = np.take(self.messages, self._framing.known_order, axis=1)
        self.messages = np.where(np.arange(old.shape[1]) < carried[:, None], old, self._new_bits(len(old)))

    def _new_bits(self, packets: int) -> Bits:
        return from_words(random_words(self._source, groups_for(packets), self._link.message_bits), packets)


def air(symbols: list[Rows], part: int, snr_db: Floats, rng: np.random.Generator) -> Heard:
    amplitudes = _per_packet(10 ** (snr_db / 20))
    for block in symbols:
        pass_through(block, amplitudes, rng)
    return Heard(part, symbols, amplitudes)


def decode(
    link: TurboLink,
    rounds: Sequence[Heard],
    crc: Crc,
    packets: int,
    known: tuple[Bits, NDArray[np.intp]] | None = None,
) -> tuple[Bits, NDArray[np.bool_]]:
    """The messages that the receiver makes of `rounds`, combined, and whether each passes the check.

    `known` holds the next layer's decoded messages, and how many of their first bits were carried.
    """
    framing, chains, decoding = link_parts(link)
    later, carried = known or (np.zeros((packets, link.message_bits), np.uint8), np.zeros(packets, np.intp))
    values = framing.split(to_words(np.take(later, np.argsort(framing.known_order), axis=1) if known else later))
    counts, blocks, passed = _per_packet(carried), [], np.ones(packets, np.bool_)
    for b, (chain, ranks) in enumerate(zip(chains, framing.ranks, strict=True)):
        decoder = Decoder(len(ranks), chain.positions([r.part for r in rounds]), decoding, packets, keep_bits=True)
        step = batch_packets(len(ranks))
        for first in range(0, packets, step):
            groups = slice(first // LANES, (first + step) // LANES)
            heard = [Reception(r.part, r.samples[b][groups], r.amplitudes[groups]) for r in rounds]
            rows = chain.soften(heard, decoding.algorithm)
            if known or chain.segment.fillers:
                soft.pin(rows, ranks, counts[groups], values[b][groups], decoding.algorithm)
            decoder.feed(first, rows, crc.blocks[b][groups], np.ones(min(step, packets - first), np.bool_))
        outcome = decoder.finish()
        blocks.append(outcome.bits)
        passed &= ~outcome.failed
    return from_words(framing.join(blocks), packets), passed


def _per_packet(values: NDArray[np.number]) -> Rows:
    return to_rows(values[:, None]).reshape(-1, LANES)
