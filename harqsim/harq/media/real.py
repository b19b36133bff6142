"""Transmissions on the real link. Only the channel, the feedback and an ideal CRC pass between its two ends.

Packets that take whole slots go through the link together, one in each SIMD lane, if enough of them have the same
*shape*: the same MCS and number of slots sent. All others go one at a time (`one_by_one.py`). Both paths use the same
soft buffers, so each transmission of a packet may take either path.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.codes.decoder import batch_packets
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.stack import Stacks, TransportFormat
from harqsim.harq.media.one_by_one import OneByOne
from harqsim.harq.media.packet_store import PacketStore
from harqsim.link.chain import NO_BITS, KnownBits, Packets
from harqsim.link.hopeless import capacity_of
from harqsim.link.link import CodedLink, random_words
from harqsim.link.packets.single import decodes_one_quickly
from harqsim.radio.reception import Reception, add_symbols
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Words, from_words, groups_for, to_words

_LEAST_IN_LANES = 6  # fewer packets of one shape are quicker one at a time


class RealBits:
    """A `Medium` that sends real bits through the link. A process stores up to `most_stored` receptions at a time."""

    def __init__(self, stacks: Stacks, channel: ChannelState, most_stored: int, rng: np.random.Generator) -> None:
        self._stacks, self._channel, self._rng = stacks, channel, rng
        self._store = PacketStore(stacks, most_stored)
        ranks = {each.layers: each for each in stacks.formats}
        self._one_by_one = {n: OneByOne(stacks, each, channel, self._store, rng) for n, each in ranks.items()}
        self._layers = np.array([each.layers for each in stacks.formats])

    def start(self, packets: Numbers) -> None:
        for transport, own in self._stacks.by_format(packets):
            bits, count = transport.real_link.message_bits, len(packets[own])
            words = random_words(self._rng, groups_for(count), bits)
            self._store.messages[packets[own], :bits] = from_words(words, count)
        self._store.start(packets)

    def send(self, grants: Grants, packets: Numbers, *, decodes: bool) -> Flags:
        stacks, is_usual = self._stacks, self._store.note(grants, packets)
        lanes = self._channel.lanes(stacks.run_of(grants.processes), grants.slots)
        is_alone, usual = ~is_usual, np.flatnonzero(is_usual)
        for transport, sent, places in stacks.by_shape(packets[usual]):
            if _fills_lanes(transport, len(places)):
                self._send_in_lanes(packets[usual[places]], lanes[usual[places]], transport, sent, decodes)
            else:
                is_alone[usual[places]] = True
        for layers, one_by_one in self._one_by_one.items():
            if (is_own := is_alone & (self._layers[stacks.format[packets]] == layers)).any():
                one_by_one.send(grants.of(is_own), packets[is_own], lanes[is_own], decodes=decodes)
        return np.asarray(~stacks.failing[packets].any(axis=1))

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        stacks, carrying = self._stacks, self._store.carrying
        carrying.unload(carriers)
        for transport, sent, places in stacks.by_shape(packets):
            link = transport.real_link
            # With ρ = R nothing is left to decode, not even a transport block's CRCs.
            is_whole = np.rint(stacks.carried[carriers[places]] * link.symbols) == link.message_bits
            whole, own = places[is_whole], packets[places[~is_whole]]
            stacks.failing[packets[whole]] = ~carrying.is_message(packets[whole], carriers[whole], transport)[:, None]
            if len(own) and _fills_lanes(transport, len(own)):
                for b, words in enumerate(link.chain.code.split(self._words(own, link))):
                    self._decode(own, link, b, words, sent, None)
            else:
                self._one_by_one[transport.layers].decode(own)
        return np.asarray(~stacks.failing[packets].any(axis=1))

    def origins(self, rhos: Floats) -> Floats:
        histories, which = np.unique(rhos, axis=0, return_inverse=True)
        return np.asarray(np.array([self._store.carrying.origins(history) for history in histories])[which.ravel()])

    def _send_in_lanes(
        self, packets: Numbers, lanes: Numbers, transport: TransportFormat, sent: int, decodes: bool
    ) -> None:
        link, store, repeats = transport.real_link, self._store, transport.rules.same_symbols
        number, gathered = 0 if repeats else sent - 1, np.zeros(len(packets))
        chain, passages = link.chain.of(number), [(number, self._channel.passage(transport).of(lanes))]
        for b, (codewords, (heard,)) in enumerate(link.chain.send(self._words(packets, link), passages, self._rng)):
            if repeats and sent > 1:
                heard = add_symbols(self._recall(packets, link, b, 1)[0], heard)
                store.capacity[packets, b] = 0
            capacity = capacity_of(chain, heard.amplitudes, len(chain.symbols[b])).ravel()[: len(packets)]
            store.capacity[packets, b] += capacity
            gathered += capacity
            if decodes:
                self._decode(packets, link, b, codewords, number, heard)
            store.buffers.keep(
                packets, np.flatnonzero(self._stacks.failing[packets, b]), number, chain.symbols[b], heard
            )
        store.carrying.note(packets, gathered)

    def _words(self, packets: Numbers, link: CodedLink) -> Words:
        return to_words(self._store.messages[packets, : link.message_bits])

    def _recall(self, packets: Numbers, link: CodedLink, b: int, stored: int) -> list[Reception]:
        is_kept, buffers = self._stacks.failing[packets, b], self._store.buffers
        chains = [link.chain.of(number) for number in range(stored)]
        return [
            buffers.recall(packets, is_kept, n, own.symbols[b], own.samples_per_symbol) for n, own in enumerate(chains)
        ]

    def _decode(
        self, packets: Numbers, link: CodedLink, b: int, truth: Words, stored: int, latest: Reception | None
    ) -> None:
        """Decode code block b from its first `stored` receptions and the `latest`, and update `Stacks.failing`.

        Blocks that have already decoded, or have too little information to decode, are skipped. `truth` holds the bits
        that were sent, which stand in for a CRC.
        """
        block, store = link.chain.code.blocks[b], self._store
        wanted = store.is_worth_decoding(packets, link, link.chain.code, b)
        if not wanted.any():
            return
        receptions = [*self._recall(packets, link, b, stored), *filter(None, [latest])]
        is_helped = self._stacks.helped[packets].any()
        positions, known = store.carrying.known(packets, link, b) if is_helped else (NO_BITS, None)
        batches = _batches(receptions, truth[:, : block.size], wanted, known)
        outcome = link.chain.decode(b, len(receptions), len(packets), batches, positions)
        self._stacks.failing[packets[wanted], b] = outcome.failed[wanted]


def _fills_lanes(transport: TransportFormat, packets: int) -> bool:
    """Whether to process this many packets of one shape together in SIMD lanes, rather than one at a time.

    With chase or a user's receiver, the answer is always yes.
    """
    chain = transport.real_link.chain
    must = transport.rules.same_symbols or chain.is_open
    return must or packets >= _LEAST_IN_LANES or not decodes_one_quickly(chain.code)


def _batches(
    receptions: Sequence[Reception], truth: Words, wanted: Flags, known: KnownBits | None
) -> Iterator[Packets]:
    """Yield the packets in batches that are small enough for the CPU's cache."""
    step = batch_packets(truth.shape[1])
    for first in range(0, len(wanted), step):
        own = slice(first // LANES, (first + step) // LANES)
        if wanted[first : first + step].any():
            heard = [Reception(each.samples[own], each.amplitudes[own]) for each in receptions]
            bits = KnownBits(known.is_known[own], known.values[own]) if known else None
            yield Packets(first, heard, np.ascontiguousarray(truth[own]), wanted[first : first + step], bits)
