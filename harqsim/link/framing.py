"""How a message becomes code blocks, and which of its bits a backtrack decoding knows."""

import functools
from dataclasses import dataclass

import numpy as np

from harqsim.codes.lte import segmentation
from harqsim.codes.lte.rate_matching import message_order
from harqsim.codes.lte.segmentation import Segment
from harqsim.simd.layout import Indices, Words

_ALWAYS, _NEVER = -1, 2**30  # the ranks of filler bits, and of CRC bits


@dataclass(frozen=True)
class Framing:
    """A message is one plain code block or, if `transport`, the payload of a transport block."""

    message_bits: int
    coded_bits: int
    bits_per_symbol: int
    transport: bool
    side: str  # "first" or "last": the end of the circular buffer from which bits become known

    @functools.cached_property
    def segments(self) -> tuple[Segment, ...]:
        if self.transport:
            return segmentation.segment(self.message_bits, self.coded_bits, self.bits_per_symbol)
        return (Segment(self.message_bits, 0, 0, self.message_bits, self.coded_bits),)

    @property
    def known_order(self) -> Indices:
        """The message's bits in the order in which they become known."""
        return _known(self)[0]

    @property
    def ranks(self) -> list[Indices]:
        """For each code block, each bit's place in `known_order`."""
        return _known(self)[1]

    def split(self, messages: Words) -> list[Words]:
        return segmentation.split(messages, self.segments) if self.transport else [messages]

    def join(self, blocks: list[Words]) -> Words:
        return segmentation.join(blocks, self.segments)[:, : self.message_bits]


@functools.lru_cache(16)
def _known(framing: Framing) -> tuple[Indices, list[Indices]]:
    """Bits are taken in circular-buffer order, and from all code blocks at the same pace."""
    pace, spans = np.empty(framing.message_bits), []
    for s in framing.segments:
        length = min(s.stop, framing.message_bits) - s.start
        bits = message_order(s.size) - s.fillers
        pace[s.start + bits[(bits >= 0) & (bits < length)]] = (np.arange(length) + 0.5) / length
        spans.append(length)
    order = np.argsort(pace if framing.side == "first" else -pace, kind="stable").astype(np.int32)
    rank, ranks = np.argsort(order), []
    for s, length in zip(framing.segments, spans, strict=True):
        block = np.full(s.size, _NEVER, np.int32)
        block[: s.fillers] = _ALWAYS
        block[s.fillers : s.fillers + length] = rank[s.start : s.start + length]
        ranks.append(block)
    return order, ranks
