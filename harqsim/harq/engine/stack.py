"""The packets that each HARQ process has under way. Bits are counted per symbol of one transmission."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.optimizer.schemes.scheme import SchemeRules

if TYPE_CHECKING:
    from harqsim.link.effective import EffectiveSnr
    from harqsim.link.link import CodedLink


class TransportFormat(NamedTuple):
    """An MCS that a packet may have, with all that is needed to simulate it."""

    move: SchemeRules
    link: "CodedLink | None" = None
    effective: "EffectiveSnr | None" = None  # if the SNR of its curves and policy comes from the receiver's SINRs
    mcs: int | None = None


class Stacks:
    """A stack of packets for each process. A packet lies on the one whose bits it carries.

    Packet `depth · processes + process` is at that depth of that process's stack, from 0.
    """

    def __init__(self, processes: int, deepest: int, formats: Sequence[TransportFormat]) -> None:
        self.processes, self.capacity, self.formats = processes, processes * deepest, formats
        self.depth = np.zeros(processes, np.intp)  # the packets in each stack
        self.format = np.empty(self.capacity, np.intp)
        self.sent = np.empty(self.capacity, np.intp)  # its transmissions so far
        self.born = np.empty(self.capacity, np.intp)  # the round trip of the first of them
        self.fresh = np.empty(self.capacity)  # the source bits that it was the first to send
        self.carried = np.empty(self.capacity)  # ρ, the bits that it carries of the packet beneath
        self.helped = np.empty(self.capacity)  # the bits that decoded packets have brought it

    def top(self, processes: Numbers) -> Numbers:
        return (self.depth[processes] - 1) * self.processes + processes

    def beneath(self, packets: Numbers) -> Numbers:
        return packets - self.processes

    def by_format(self, packets: Numbers) -> Iterator[tuple[TransportFormat, Numbers | slice]]:
        """Each format among the packets, with the places of those that have it."""
        if len(self.formats) == 1:
            yield self.formats[0], slice(None)
            return
        for index, places in groups(self.format[packets]):
            yield self.formats[index], places

    def by_shape(self, packets: Numbers) -> Iterator[tuple[TransportFormat, int, Numbers]]:
        """The same for each format and number of transmissions: such packets can share the decoder's lanes."""
        keys = self.sent[packets]
        if len(self.formats) > 1:
            keys = keys * len(self.formats) + self.format[packets]
        for key, places in groups(keys):
            sent, index = divmod(key, len(self.formats))
            yield self.formats[index], sent, places


def groups(keys: Numbers) -> Iterator[tuple[int, Numbers]]:
    """Each of the small whole numbers in `keys`, with its places."""
    for key in np.flatnonzero(np.bincount(keys)).tolist():
        yield key, np.flatnonzero(keys == key)
