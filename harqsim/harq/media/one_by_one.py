"""Sends real packets on any PRBs, and with any redundancy versions and code blocks.

Packets are mapped onto their PRBs and demapped one at a time. Their slots pass through the channel together.
"""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Bits, Numbers
from harqsim.codes.code import Code
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import NEXT_VERSION, Grants
from harqsim.harq.engine.stack import Stacks, TransportFormat
from harqsim.harq.media.packet_store import PacketStore
from harqsim.link.hopeless import capacity_of
from harqsim.link.link import CodedLink
from harqsim.link.packets import single
from harqsim.link.packets.allocation import block_transmissions, code_on, symbols_per_prb
from harqsim.link.packets.single import Singles
from harqsim.radio.constellations import Modulation
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, from_rows, to_rows

_KEPT_BITS = 2**23  # the size of the cache of recently used transmission layouts


class _Block(NamedTuple):
    """One code block in one transmission."""

    modulation: Modulation
    positions: Indices  # the codeword positions in the mapper's order; ~position if scrambling flips the bit
    symbols: range  # the block's symbols among those of the grant


class OneByOne:
    """Sends the packets whose formats have the same rank as `transport`."""

    def __init__(
        self,
        stacks: Stacks,
        transport: TransportFormat,
        channel: ChannelState,
        store: PacketStore,
        rng: np.random.Generator,
    ) -> None:
        self._stacks, self._channel, self._store, self._rng = stacks, channel, store, rng
        self._transport, link = transport, transport.real_link
        self._symbols, self._per_prb = (
            link.symbols,
            symbols_per_prb(link) if stacks.prbs > 1 else np.array([link.symbols]),
        )
        self._axes = len(link.chain.modulation.axes)
        # The caches hold no reference to `self`, so that this batch's arrays are freed as soon as the batch ends.
        links = [each.real_link for each in stacks.formats]
        most_bits = max(each.chain.of(n).modulation.bits_per_symbol for each in links for n in range(2))
        self._work = single.work_rows(link.symbols, most_bits)
        self._code = functools.cache(lambda index, prbs: code_on(links[index], stacks.part_of_slot(prbs)))
        self._shape = functools.lru_cache(max(_KEPT_BITS // link.symbols, 16))(functools.partial(_shape, links))

    def send(self, grants: Grants, packets: Numbers, lanes: Numbers, *, decodes: bool) -> None:
        """Send the grants a few slots at a time, so that their symbols stay in the CPU's cache.

        `lanes` has each grant's slot, as `ChannelState.lanes` numbers it. If `decodes`, the packets are then decoded.
        """
        distinct, places = np.unique(lanes, return_inverse=True)
        for first in range(0, len(distinct), LANES):
            own = np.flatnonzero((first <= places) & (places < first + LANES))
            self._send(grants.of(own), packets[own], distinct[first : first + LANES], places[own] - first)
        if decodes:
            self.decode(packets)

    def decode(self, packets: Numbers) -> None:
        """Decode each code block that has not passed, from all of its receptions and any carried bits."""
        stacks, alike = self._stacks, defaultdict[tuple[int, int], list[int]](list)
        for packet, index, prbs in zip(
            *(each.tolist() for each in (packets, stacks.format[packets], stacks.first_prbs[packets])), strict=True
        ):
            alike[index, prbs].append(packet)
        for (index, prbs), listed in alike.items():
            link, code, own = stacks.formats[index].real_link, self._code(index, prbs), np.array(listed)
            for b, block in enumerate(code.blocks):
                wanted = own[self._store.is_worth_decoding(own, link, code, b)].tolist()
                if wanted:
                    llrs = [self._llrs(packet, link, code, b) for packet in wanted]
                    truths = [self._codewords(packet)[b][: block.size] for packet in wanted]
                    stacks.failing[wanted, b] = ~single.decode(code, block, llrs, truths)

    def _send(self, grants: Grants, packets: Numbers, lanes: Numbers, slots: Numbers) -> None:
        """Send the grants of some slots. The grant of `packets[i]` is in the slot `lanes[slots[i]]`."""
        stacks, store, axes = self._stacks, self._store, self._axes
        sent = np.zeros((len(lanes), self._symbols * axes), np.float32)
        own = np.empty(self._symbols * axes, np.float32)
        numbers = (stacks.slots_sent[packets] - 1).tolist()
        granted = list(
            zip(
                packets.tolist(), numbers, slots.tolist(), grants.first_prbs.tolist(), grants.prbs.tolist(), strict=True
            )
        )
        for packet, number, slot, first, prbs in granted:
            codewords = self._codewords(packet)
            for b, (modulation, positions, symbols) in self._blocks(packet, number).items():
                single.map_into(own[axes * symbols.start :], codewords[b], positions, modulation)
            _copy_prbs(sent[slot], own, self._per_prb * axes, stacks.prbs, first, prbs, True)

        heard = self._channel.passage(self._transport).of(lanes).receive(to_rows(sent), range(self._symbols), self._rng)
        samples, amplitudes = (from_rows(each, len(lanes)) for each in heard)

        is_shared, gains, gathered = amplitudes.shape[1] < self._symbols, np.empty(self._symbols, np.float32), []
        for packet, number, slot, first, prbs in granted:
            _copy_prbs(samples[slot], own, self._per_prb * axes, stacks.prbs, first, prbs, False)
            if not is_shared:
                _copy_prbs(amplitudes[slot], gains, self._per_prb, stacks.prbs, first, prbs, False)
            chain = stacks.formats[stacks.format[packet]].real_link.chain.of(number)
            gathered.append(0.0)
            for b, (_, _, symbols) in self._blocks(packet, number).items():
                own_gains = amplitudes[slot] if is_shared else gains[symbols.start : symbols.stop]
                capacity = capacity_of(chain, own_gains[None], len(symbols))[0]
                store.capacity[packet, b] += capacity
                gathered[-1] += capacity
                store.buffers.keep_one(
                    packet, number, symbols, own[axes * symbols.start : axes * symbols.stop], own_gains
                )
        store.carrying.note(packets, np.array(gathered))

    def _llrs(self, packet: int, link: CodedLink, code: Code, b: int) -> Singles:
        llrs = np.zeros(code.blocks[b].length, np.float32)
        for number in range(self._stacks.slots_sent[packet]):
            if sent := self._blocks(packet, number).get(b):
                heard = self._store.buffers.recall_one(packet, number, sent.symbols, self._axes)
                single.add_llrs(llrs, *heard, sent.positions, sent.modulation, code.decoding.soft, self._work)
        if self._stacks.helped[packet]:
            positions, known = self._store.carrying.known(np.array([packet]), link, b)
            llrs[positions] = np.where(known.values[0], -np.inf, np.inf)
        return llrs

    def _codewords(self, packet: int) -> list[Bits]:
        store = self._store
        if packet not in store.codewords:
            code = self._code(int(self._stacks.format[packet]), int(self._stacks.first_prbs[packet]))
            store.codewords[packet] = single.encode(code, store.messages[packet, : code.sizes.message_bits])
        return store.codewords[packet]

    def _blocks(self, packet: int, number: int) -> dict[int, _Block]:
        stacks, store = self._stacks, self._store
        grant = store.versions.item(packet, number), store.code_blocks[packet, number].tobytes()
        first, prbs = (
            stacks.part_of_slot(stacks.first_prbs.item(packet)),
            stacks.part_of_slot(store.prbs.item(packet, number)),
        )
        return self._shape(stacks.format.item(packet), first, number, prbs, *grant)


def _shape(
    links: list[CodedLink],
    index: int,
    first_prbs: int | None,
    number: int,
    prbs: int | None,
    version: int,
    is_sent: bytes,
) -> dict[int, _Block]:
    """Lay out a transmission: what each code block that it sends puts on which of the grant's symbols."""
    link, blocks, start = links[index], {}, 0
    sent = [b for b, flag in enumerate(is_sent) if flag]
    for each in block_transmissions(link, first_prbs, number, prbs, None if version == NEXT_VERSION else version, sent):
        bits = each.modulation.bits_per_symbol
        positions = link.chain.scrambled(each.positions(), each.block, number, start * bits)
        symbols = range(start, start + each.coded_bits // bits)
        blocks[each.block], start = (
            _Block(each.modulation, np.ascontiguousarray(positions, np.int32), symbols),
            symbols.stop,
        )
    return blocks


@kernel
def _copy_prbs(
    slot: Singles, grant: Singles, per_prb: Numbers, total: int, first: int, prbs: int, to_slot: bool
) -> None:
    """Copy between the values of a slot of `total` PRBs, and those of a grant, an OFDM symbol at a time."""
    in_slot = in_grant = 0
    for width in per_prb:
        own, granted = slot[in_slot + first * width :], grant[in_grant:]
        source, target = (granted, own) if to_slot else (own, granted)
        for i in range(prbs * width):
            target[i] = source[i]
        in_slot += total * width
        in_grant += prbs * width
