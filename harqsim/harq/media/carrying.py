"""The bits that a new packet carries of a failed one: put into its message, and taken out once it is decoded.

The new packet is called the *carrier*, which here has nothing to do with a radio carrier. The failed packet lies
*beneath* it on their HARQ process's stack. ρ is the carried bits per symbol, and R is a whole message's bits per
symbol.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Floats, Numbers
from harqsim.harq.engine.stack import Stacks, TransportFormat, groups
from harqsim.link.carried import Carried, carrying_order, message_order, runs_out_of_parity
from harqsim.link.chain import KnownBits
from harqsim.link.link import CodedLink
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Words, to_words

_UNKNOWN, _ZERO, _ONE = 0, 1, 2


class Carrying:
    """Moves carried bits between packets.

    `messages` holds the transmitter's message of each packet. The receiver reads one only after decoding that packet.
    """

    def __init__(self, stacks: Stacks, messages: Bits) -> None:
        self._stacks, self._messages = stacks, messages
        length = max(sum(block.length for block in each.real_link.chain.code.blocks) for each in stacks.formats)
        self._known = np.empty(
            (stacks.capacity - stacks.processes, length), np.uint8
        )  # by packet and position in its concatenated codewords; the highest level of the stacks needs no entry
        self._weakest = np.zeros(stacks.capacity, np.intp)  # the number of each packet's weakest transmission
        self._least = np.empty(stacks.capacity)  # the information of each packet's weakest transmission

    def note(self, packets: Numbers, information: Floats) -> None:
        """Track each packet's weakest transmission, given the mutual `information` of its latest one.

        Once no parity bits are left unsent, a carrier takes the bits of that weakest transmission.
        """
        sent = self._stacks.slots_sent[packets]
        is_weakest = (sent == 1) | (information < self._least[packets])
        self._weakest[packets[is_weakest]], self._least[packets[is_weakest]] = (
            sent[is_weakest] - 1,
            information[is_weakest],
        )

    def load(self, carriers: Numbers) -> None:
        """Start each carrier's message with the bits of the packet beneath that the receiver knows least."""
        beneath = self._stacks.beneath(carriers)
        self._known[beneath[self._stacks.helped[beneath] == 0]] = _UNKNOWN
        for link, order, own, counts in self._alike(carriers):
            code, packets = link.chain.code, self._stacks.beneath(own)
            blocks = code.split(to_words(self._messages[packets, : link.message_bits]))
            codewords = np.concatenate(list(map(code.encode, code.blocks, blocks)), axis=1)
            _load(codewords, self._known, packets, order, counts, self._messages, own)

    def unload(self, carriers: Numbers) -> None:
        for _, order, own, counts in self._alike(carriers):
            _unload(self._messages, own, order, counts, self._known, self._stacks.beneath(own))

    def known(self, packets: Numbers, link: CodedLink, b: int) -> tuple[Indices, KnownBits]:
        """Return the positions in code block b that carriers have revealed for any packet, and the bits there."""
        blocks = link.chain.code.blocks
        start = sum(block.length for block in blocks[:b])
        known = self._known[np.minimum(packets, len(self._known) - 1), start : start + blocks[b].length]
        known[self._stacks.helped[packets] == 0] = _UNKNOWN
        is_known = to_words(known != _UNKNOWN)
        positions = np.flatnonzero(is_known.any(axis=0)).astype(np.int32)
        return positions, KnownBits(is_known[:, positions], to_words(known == _ONE)[:, positions])

    def is_message(self, packets: Numbers, carriers: Numbers, transport: TransportFormat) -> NDArray[np.bool_]:
        """Whether each carrier, which must have ρ = R, holds exactly the whole message of its failed packet."""
        link = transport.real_link
        order = message_order(link.chain.code, _kind(transport, is_whole=True))
        brought = self._messages[carriers, : link.message_bits]
        return np.asarray((brought == self._messages[packets][:, order]).all(axis=1))

    def origins(self, rhos: Floats) -> Floats:
        link = self._stacks.formats[0].real_link
        order = message_order(link.chain.code, link.known_bits)
        counts = np.rint(rhos * link.symbols).astype(int)
        bits, shares = order[: counts[-1]], []
        for before in [*counts[-2::-1], 0]:
            shares.append(np.count_nonzero(bits >= before) / link.symbols)
            bits = order[bits[bits < before]]
        return np.array(shares[::-1])

    def _alike(self, carriers: Numbers) -> Iterator[tuple[CodedLink, Indices, Numbers, Numbers]]:
        """Group the carriers by the order in which they take bits from the failed packet's codeword.

        Yields the failed packets' link, that order, the carriers, and the number of bits that each carrier takes.
        """
        beneath = self._stacks.beneath(carriers)
        for transport, sent, places in self._stacks.by_shape(beneath):
            link, own = transport.real_link, carriers[places]
            code, counts = link.chain.code, np.rint(self._stacks.carried[own] * link.symbols).astype(np.intp)
            orders = np.zeros(len(own), np.intp)
            if transport.rules.carries_parity and runs_out_of_parity(code, sent):
                orders = self._weakest[beneath[places]]
            whole = sent  # the key for carriers of a whole message, which is above every transmission's number
            for key, alike in groups(np.where(counts == link.message_bits, whole, orders)):
                kind = "first" if _lacks_message(transport, sent) else _kind(transport, is_whole=key == whole)
                carried = Carried(kind, 0, sent, key) if kind == "parity" else Carried(kind, 0)
                yield link, carrying_order(code, carried), own[alike], counts[alike]


def _lacks_message(transport: TransportFormat, sent: int) -> bool:
    policy = transport.rules.policy
    return sent > 1 and isinstance(policy, StackPolicy) and policy.message_after_retransmission


def _kind(transport: TransportFormat, *, is_whole: bool) -> str:
    """Return the kind of bits that are carried. With ρ = R, they are the message bits themselves."""
    if transport.rules.carries_parity:
        return "first" if is_whole else "parity"
    return transport.real_link.known_bits


@inline
def _unknown(known: Bits, order: Indices, positions: Indices) -> Indices:
    """Fill `positions` with the first positions in `order` that a packet does not know yet."""
    taken = 0
    for position in order:
        if taken == len(positions):
            break
        if known[position] == _UNKNOWN:
            positions[taken] = position
            taken += 1
    return positions[:taken]


@kernel
def _load(
    codewords: Words, known: Bits, packets: Numbers, order: Indices, counts: Numbers, messages: Bits, carriers: Numbers
) -> None:
    positions = np.empty(len(order), np.int32)
    for i in range(len(packets)):
        for j, position in enumerate(_unknown(known[packets[i]], order, positions[: counts[i]])):
            messages[carriers[i], j] = codewords[i // LANES, position] >> i % LANES & 1


@kernel
def _unload(messages: Bits, carriers: Numbers, order: Indices, counts: Numbers, known: Bits, packets: Numbers) -> None:
    positions = np.empty(len(order), np.int32)
    for i in range(len(packets)):
        for j, position in enumerate(_unknown(known[packets[i]], order, positions[: counts[i]])):
            known[packets[i], position] = _ZERO + messages[carriers[i], j]
