"""What the two ends of the real link remember of the packets under way."""

import numpy as np

from harqsim.base.arrays import Bits, Flags, Numbers
from harqsim.codes.code import Code
from harqsim.harq.engine.grants import NEXT_VERSION, Grants
from harqsim.harq.engine.stack import Stacks
from harqsim.harq.media.carrying import Carrying
from harqsim.harq.media.soft_buffers import SoftBuffers
from harqsim.link.hopeless import is_hopeless
from harqsim.link.link import CodedLink


class PacketStore:
    """The packets under way: the transmitter's messages, the receiver's soft buffers, and the grants that both know."""

    def __init__(self, stacks: Stacks, most_stored: int) -> None:
        self._stacks, links = stacks, [each.real_link for each in stacks.formats]
        self.messages = np.empty((stacks.capacity, max(link.message_bits for link in links)), np.uint8)
        self.codewords: dict[int, list[Bits]] = {}  # the codewords of the packets that were encoded one at a time
        self.capacity = np.empty(stacks.failing.shape)  # the most bits that each code block can have gathered
        per_symbol = max(link.chain.of(n).samples_per_symbol for link in links for n in range(2))
        self.buffers = SoftBuffers(stacks, most_stored, links[0].symbols, per_symbol)
        self.carrying = Carrying(stacks, self.messages)
        self._is_usual = np.empty(stacks.capacity, np.bool_)
        # By packet and transmission: the PRBs, the redundancy version and the code blocks of its grant.
        self.prbs = np.empty((stacks.capacity, most_stored), np.intp)
        self.versions = np.empty(self.prbs.shape, np.intp)
        self.code_blocks = np.empty((*self.prbs.shape, stacks.failing.shape[1]), np.bool_)

    def start(self, packets: Numbers) -> None:
        self.capacity[packets] = 0
        self._is_usual[packets] = True
        self.buffers.start(packets)
        self.carrying.load(packets[packets >= self._stacks.processes])
        for packet in self.codewords.keys() & packets.tolist() if self.codewords else ():
            del self.codewords[packet]

    def note(self, grants: Grants, packets: Numbers) -> Flags:
        """Record the PRBs, redundancy version and code blocks of each packet's latest grant.

        Returns which packets have always been sent on whole slots, with all code blocks and the link's own sequence of
        redundancy versions.
        """
        stacks, numbers = self._stacks, self._stacks.slots_sent[packets] - 1
        is_sent = stacks.granted_blocks(grants, packets)
        is_usual = (grants.prbs == stacks.prbs) & (is_sent.sum(axis=1) == stacks.code_blocks[packets])
        if grants.versions is not None:
            is_usual &= grants.versions == NEXT_VERSION
        self.prbs[packets, numbers] = grants.prbs
        self.versions[packets, numbers] = NEXT_VERSION if grants.versions is None else grants.versions
        self.code_blocks[packets, numbers] = is_sent
        self._is_usual[packets] &= is_usual
        return self._is_usual[packets]

    def is_worth_decoding(self, packets: Numbers, link: CodedLink, code: Code, b: int) -> Flags:
        """Whether each packet's code block b is still undecoded, and has enough information that it might decode."""
        is_failing: Flags = self._stacks.failing[packets, b]
        block = code.blocks[b]
        if link.chain.is_open:  # the SINRs are only what a user's function claims
            return is_failing
        known_bits = np.ceil(self._stacks.helped[packets] * link.symbols * block.payload / code.sizes.message_bits)
        return is_failing & ~is_hopeless(block, self.capacity[packets, b], known_bits)
