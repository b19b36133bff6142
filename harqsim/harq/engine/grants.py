"""The engine's interfaces: what a scheduler is told, the grants that it returns, and the medium that sends them.

Each HARQ process has a *stack* of undelivered packets, with the newest on top. A packet may carry bits of the failed
packet beneath it. Once it is decoded, those bits help to decode the failed packet again, which is a *backtrack*.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers

RETRANSMISSION = -1  # in place of a new packet's format
NEXT_VERSION = -1  # in place of a redundancy version: the next one of the link's sequence


class Grants(NamedTuple):
    """A batch of grants, with an entry for each grant in every array. A grant's PRBs are contiguous."""

    processes: Numbers
    slots: Numbers
    first_prbs: Numbers
    prbs: Numbers
    formats: Numbers  # the transport format of the new packet that the grant starts, or RETRANSMISSION
    carried: Floats | None = None  # ρ: the bits per symbol that a new packet carries of the packet beneath it
    versions: Numbers | None = None  # redundancy versions, or NEXT_VERSION
    code_blocks: Flags | None = None  # (grants, code blocks): whether each block is sent. None stands for all.

    def of(self, chosen: Numbers | Flags) -> "Grants":
        return Grants._make(None if values is None else values[chosen] for values in self)


def joined(parts: Sequence[Grants]) -> Grants:
    """Concatenate batches of grants. All must have the same optional fields, as those of one scheduler do."""
    if len(parts) == 1:
        return parts[0]
    return Grants._make(None if field[0] is None else np.concatenate(field) for field in zip(*parts, strict=True))


class Turn(NamedTuple):
    """What the transmitter knows before a slot."""

    slot: int
    is_waiting: Flags  # (runs, processes): the feedback is back, and the process still has a packet to send
    is_free: Flags  # (runs, processes): the feedback is back, and the process has no packet
    is_open: Flags  # (runs,): the slot is not taken by the repetitions of earlier grants
    may_start: Flags  # (runs,): the slot is open, and the run has not ended


class BatchScheduler(Protocol):
    """Decides the grants of many runs at once, and also the feedback that the scheme's receiver sends."""

    keeps_stack: bool  # whether a packet is kept after a failed backtrack, or the loss of the packet above it

    def grants(self, turn: Turn) -> Grants:
        """Give out the PRBs of a slot."""

    def rounds_left(self, processes: Numbers) -> Numbers:
        """How many more transmissions each process's top packet may have."""

    def observe(self, grants: Grants, decoded: Flags) -> None:
        """Let the receiver note what it has just received, repetitions included."""

    def ask(self, processes: Numbers) -> None:
        """Let the receiver choose its feedback, for processes that the transmitter will serve again."""

    def hear(self, grants: Grants, delay: int, acked: Flags) -> None:
        """Give the transmitter these grants' ACKs and NACKs. It may use each `delay` slots after its grant."""


class Medium(Protocol):
    """Decides which packets arrive, by decoding real bits or by drawing errors, and updates `Stacks.failing`."""

    def start(self, packets: Numbers) -> None:
        """Make new packets, each with the bits that it carries of the packet beneath it."""

    def send(self, grants: Grants, packets: Numbers, *, decodes: bool) -> Flags:
        """Send each grant's packet, and return which packets now decode. No packet may occur twice.

        `decodes` is false for every repetition but the last, and no decoding is then tried.
        """

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        """Decode failed packets again, and return which of them now succeed.

        `carriers` are the later packets, just decoded, whose messages hold some of the failed packets' bits.
        """

    def origins(self, rhos: Floats) -> Floats:
        """Split the message bits that a decoded packet carried, by which of the failed packets beneath first sent them.

        `rhos[s, i]` is the bits per symbol that the next packet carried of packet i in stack s, counted from the
        bottom. The result has the same shape and unit.
        """
