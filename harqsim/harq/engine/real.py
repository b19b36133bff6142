"""Transmissions on the real link. Only the channel, the feedback and an ideal CRC pass between its two ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.codes.decoder import batch_packets
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.carrying import Carrying, link_of
from harqsim.harq.engine.soft_buffers import SoftBuffers
from harqsim.harq.engine.stack import Stacks
from harqsim.link.chain import NO_BITS, KnownBits, Packets
from harqsim.link.hopeless import capacity_of, is_hopeless
from harqsim.link.link import CodedLink, random_words
from harqsim.radio.reception import Reception, add_symbols
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Words, from_words, groups_for, to_words


class RealBits:
    """A `Medium`. A process stores up to `most_stored` transmissions at a time."""

    def __init__(self, stacks: Stacks, most_stored: int, rng: np.random.Generator) -> None:
        self._stacks, self._rng = stacks, rng
        links = [link_of(each) for each in stacks.formats]
        blocks = max(len(link.chain.code.blocks) for link in links)
        self._messages = np.empty((stacks.capacity, max(link.message_bits for link in links)), np.uint8)
        self._failing = np.empty((stacks.capacity, blocks), np.bool_)  # the code blocks that have not passed
        self._capacity = np.empty((stacks.capacity, blocks))  # the most bits that each can have gathered
        self._buffers = SoftBuffers(stacks, most_stored, links[0].symbols)
        self._carrying = Carrying(stacks, self._messages)

    def start(self, packets: Numbers) -> None:
        for transport, own in self._stacks.by_format(packets):
            bits, count = link_of(transport).message_bits, len(packets[own])
            self._messages[packets[own], :bits] = from_words(random_words(self._rng, groups_for(count), bits), count)
        self._failing[packets], self._capacity[packets] = True, 0
        self._buffers.start(packets)
        self._carrying.load(packets[packets >= self._stacks.processes])

    def send(self, packets: Numbers, processes: Numbers, air: Air) -> Flags:
        decoded = np.empty(len(packets), np.bool_)
        for transport, sent, places in self._stacks.by_shape(packets):
            link, own = link_of(transport), packets[places]
            chain, repeats = link.chain, transport.move.same_symbols
            transmission, gathered = 0 if repeats else sent - 1, np.zeros(len(own))
            slots = [(transmission, air.slot(processes[places]))]
            for b, (codewords, (heard,)) in enumerate(chain.send(self._words(own, link), slots, self._rng)):
                if repeats and sent > 1:
                    heard = add_symbols(self._recall(own, link, b, 1)[0], heard)
                    self._capacity[own, b] = 0
                capacity = capacity_of(chain.of(transmission), b, heard, len(own))
                self._capacity[own, b] += capacity
                gathered += capacity
                self._decode(own, link, b, codewords, transmission, heard)
                self._buffers.keep(own, np.flatnonzero(self._failing[own, b]), transmission, chain.symbols[b], heard)
            self._carrying.note(own, sent, gathered)
            decoded[places] = ~self._failing[own, : len(chain.code.blocks)].any(axis=1)
        return decoded

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        self._carrying.unload(carriers)
        decoded = np.empty(len(packets), np.bool_)
        for transport, sent, places in self._stacks.by_shape(packets):
            link = link_of(transport)
            # With ρ = R nothing is left to decode, not even a transport block's CRCs.
            is_whole = np.rint(self._stacks.carried[carriers[places]] * link.symbols) == link.message_bits
            whole, places = places[is_whole], places[~is_whole]
            decoded[whole] = self._carrying.is_message(packets[whole], carriers[whole], transport)
            if len(own := packets[places]):
                blocks = link.chain.code.split(self._words(own, link))
                for b, words in enumerate(blocks):
                    self._decode(own, link, b, words, sent, None)
                decoded[places] = ~self._failing[own, : len(blocks)].any(axis=1)
        return decoded

    def origins(self, rhos: Floats) -> Floats:
        return self._carrying.origins(rhos)

    def _words(self, packets: Numbers, link: CodedLink) -> Words:
        return to_words(self._messages[packets, : link.message_bits])

    def _recall(self, packets: Numbers, link: CodedLink, b: int, stored: int) -> list[Reception]:
        symbols = link.chain.symbols[b]
        return [self._buffers.recall(packets, self._failing[packets, b], n, symbols) for n in range(stored)]

    def _decode(
        self, packets: Numbers, link: CodedLink, b: int, truth: Words, stored: int, latest: Reception | None
    ) -> None:
        """Code block b, from its `stored` transmissions and the `latest`, unless it has passed or cannot."""
        chain, helped = link.chain, self._stacks.helped[packets]
        block = chain.code.blocks[b]
        known_bits = np.ceil(helped * link.symbols * block.payload / link.message_bits)
        wanted = self._failing[packets, b] & ~is_hopeless(block, self._capacity[packets, b], known_bits)
        if not wanted.any():
            return
        receptions = [*self._recall(packets, link, b, stored), *filter(None, [latest])]
        positions, known = self._carrying.known(packets, link, b) if helped.any() else (NO_BITS, None)
        batches = _batches(receptions, truth[:, : block.size], wanted, known)
        outcome = chain.decode(b, len(receptions), len(packets), batches, positions)
        self._failing[packets[wanted], b] = outcome.failed[wanted]


def _batches(
    receptions: Sequence[Reception], truth: Words, wanted: Flags, known: KnownBits | None
) -> Iterator[Packets]:
    """Few enough packets at a time for the cache."""
    step = batch_packets(truth.shape[1])
    for first in range(0, len(wanted), step):
        groups = slice(first // LANES, (first + step) // LANES)
        if wanted[first : first + step].any():
            heard = [Reception(each.samples[groups], each.amplitudes[groups]) for each in receptions]
            bits = KnownBits(known.is_known[groups], known.values[groups]) if known else None
            yield Packets(first, heard, np.ascontiguousarray(truth[groups]), wanted[first : first + step], bits)
