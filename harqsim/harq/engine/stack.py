"""The packets that each HARQ process has under way.

A packet's *format* is the index of its `TransportFormat`. Amounts of bits are divided by the symbols of a whole slot.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.grants import Grants
from harqsim.optimizer.schemes.scheme import SchemeRules

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink
    from harqsim.optimizer.combining.buffer import BufferModel


class TransportFormat(NamedTuple):
    """An MCS that a packet may have, with all that is needed to simulate it."""

    rules: SchemeRules
    link: "CodedLink | None" = None
    reads_sinrs: bool = False  # whether a packet's SNR comes from the receiver's SINRs, not the flat fading alone
    gain_db: float = 0.0  # the dB by which the effective SINR lies above the SNR axis of the curves and the policy
    buffer_model: "BufferModel | None" = None  # draws errors from the information in the circular buffer

    @property
    def mcs(self) -> int | None:
        return self.link.mcs.number if self.link and self.link.mcs else None

    @property
    def layers(self) -> int:
        return self.link.grid.layers if self.link and self.link.grid else 1

    @property
    def real_link(self) -> "CodedLink":
        assert self.link
        return self.link


class PacketSizes:
    """The bits and code blocks of a new packet, by its format and its PRBs. Each is worked out on first use."""

    def __init__(self, formats: Sequence[TransportFormat], prbs: int) -> None:
        self._formats, self._prbs = formats, prbs
        self._bits = np.full((len(formats), prbs + 1), np.nan)
        self._code_blocks = np.zeros(self._bits.shape, np.intp)
        self._bits[:, prbs] = [each.rules.rate for each in formats]
        self._code_blocks[:, prbs] = [len(each.link.chain.code.blocks) if each.link else 1 for each in formats]
        self.most_code_blocks = int(self._code_blocks.max())

    def of(self, formats: Numbers, prbs: Numbers) -> tuple[Floats, Numbers]:
        places = formats * (self._prbs + 1) + prbs
        bits = self._bits.take(places)
        if self._prbs > 1 and np.isnan(bits).any():
            from harqsim.link.packets.allocation import code_on  # loads numba

            for place in np.unique(places[np.isnan(bits)]).tolist():
                link = self._formats[place // (self._prbs + 1)].real_link
                code = code_on(link, place % (self._prbs + 1))
                self._bits.flat[place] = code.sizes.message_bits / link.symbols
                self._code_blocks.flat[place] = len(code.blocks)
            bits = self._bits.take(places)
        return bits, self._code_blocks.take(places)


class Stacks:
    """A stack of undelivered packets for each HARQ process. A packet lies on the failed packet whose bits it carries.

    Processes and packets are indices into arrays. Process `run · per_run + i` is the i-th of its run. Packet `depth ·
    processes + process` is at that depth of that process's stack, with 0 at the bottom. `deepest` is the most packets
    in a stack. `prbs` is the number of PRBs in a slot, or 1 if every transmission takes the whole slot.
    """

    def __init__(self, runs: int, per_run: int, deepest: int, formats: Sequence[TransportFormat], prbs: int) -> None:
        self.runs, self.per_run, self.processes = runs, per_run, runs * per_run
        self.capacity = self.processes * deepest
        self.formats, self.prbs, self.sizes = formats, prbs, PacketSizes(formats, prbs)

        self.depth = np.zeros(self.processes, np.intp)  # the packets in each stack
        self.began = np.zeros(self.processes, np.intp)  # the slot in which the process's cycle began
        self.age = np.zeros(self.processes, np.intp)  # the transmissions so far in each process's cycle
        # Whether the top packet has been delivered, and is resent only because its ACK was misread.
        self.is_delivered = np.zeros(self.processes, np.bool_)

        self.format = np.empty(self.capacity, np.intp)
        self.first_prbs = np.empty(self.capacity, np.intp)  # the number of PRBs of each packet's first transmission
        self.code_blocks = np.empty(self.capacity, np.intp)
        self.failing = np.empty((self.capacity, self.sizes.most_code_blocks), np.bool_)  # blocks that have not passed
        self.sent = np.empty(self.capacity, np.intp)  # each packet's transmissions so far
        self.slots_sent = np.empty(self.capacity, np.intp)  # each packet's transmissions, counting every repetition
        self.born = np.empty(self.capacity, np.intp)  # the slot of each packet's first transmission
        self.fresh = np.empty(self.capacity)  # the source bits that each packet was the first to send
        self.carried = np.empty(self.capacity)  # ρ, the bits that each packet carries of the packet beneath
        self.helped = np.empty(self.capacity)  # each packet's bits that later, decoded packets have revealed

    def push(
        self, processes: Numbers, slots: Numbers, formats: Numbers, prbs: Numbers, carried: Floats | float
    ) -> Numbers:
        """Put a new packet on each stack, and return the packets."""
        self.depth[processes] += 1
        packets = self.top(processes)
        bits, code_blocks = self.sizes.of(formats, prbs)
        self.format[packets] = formats
        self.first_prbs[packets] = prbs
        self.code_blocks[packets] = code_blocks
        self.failing[packets] = np.arange(self.failing.shape[1]) < code_blocks[:, None]
        self.sent[packets] = self.slots_sent[packets] = self.helped[packets] = 0
        self.born[packets] = slots
        self.carried[packets] = carried
        self.fresh[packets] = bits - carried
        return packets

    def keep_delivered(self, processes: Numbers, packets: Numbers) -> None:
        """Put delivered packets back on their empty stacks, since the transmitter thinks that they failed."""
        for values in self.format, self.first_prbs, self.code_blocks, self.sent, self.slots_sent, self.born:
            values[processes] = values[packets]
        self.fresh[processes] = 0
        self.failing[processes] = False
        self.depth[processes] = 1
        self.is_delivered[processes] = True

    def top(self, processes: Numbers) -> Numbers:
        if self.capacity == self.processes:
            return processes
        return (self.depth[processes] - 1) * self.processes + processes

    def beneath(self, packets: Numbers) -> Numbers:
        return packets - self.processes

    def part_of_slot(self, prbs: int) -> int | None:
        """Return a number of PRBs in the form that `link.packets` takes, where None is the whole slot."""
        return None if prbs == self.prbs else prbs

    def granted_blocks(self, grants: Grants, packets: Numbers) -> Flags:
        """Which code blocks each of the grants sends, with the shape of `failing`."""
        is_sent = np.arange(self.failing.shape[1]) < self.code_blocks[packets, None]
        return is_sent if grants.code_blocks is None else is_sent & grants.code_blocks

    def run_of(self, processes: Numbers) -> Numbers:
        return processes if self.per_run == 1 else processes // self.per_run

    def by_format(self, packets: Numbers) -> Iterator[tuple[TransportFormat, Numbers | slice]]:
        """Yield each transport format among the packets, with the indices of the packets that have it."""
        if len(self.formats) == 1:
            yield self.formats[0], slice(None)
            return
        for index, places in groups(self.format[packets]):
            yield self.formats[index], places

    def by_shape(self, packets: Numbers) -> Iterator[tuple[TransportFormat, int, Numbers]]:
        """Group the packets by transport format and by the number of slots in which they have been sent.

        Yields the format, that number, and the group's indices into `packets`.
        """
        keys = self.slots_sent[packets]
        if len(self.formats) > 1:
            keys = keys * len(self.formats) + self.format[packets]
        for key, places in groups(keys):
            sent, index = divmod(key, len(self.formats))
            yield self.formats[index], sent, places


def groups(keys: Numbers) -> Iterator[tuple[int, Numbers]]:
    """Yield each distinct value of the small whole numbers `keys`, with the indices at which it occurs."""
    for key in np.flatnonzero(np.bincount(keys)).tolist():
        yield key, np.flatnonzero(keys == key)
