"""The one loop that steps HARQ processes through time, for any scheme, channel, rate control and medium.

A step is a round trip: each process of each run has one slot in it, and its feedback is back by the next.
A *cycle* lasts from a packet on an empty stack until the stack is empty again.
"""

from typing import NamedTuple, Protocol

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.adaptation.rate_control import Scheduler
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.feedback import Feedback
from harqsim.harq.engine.ledger import Ledger
from harqsim.harq.engine.stack import Stacks
from harqsim.optimizer.policy.stack import StackPolicy


class Medium(Protocol):
    """Where packets are sent: real bits, or errors drawn from curves. It reads their state from the stacks."""

    def start(self, packets: Numbers) -> None:
        """New packets, with the bits that they carry of those beneath."""

    def send(self, packets: Numbers, processes: Numbers, air: Air) -> Flags:
        """One more transmission, and whether each packet now decodes."""

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        """Whether the packets decode with the bits of their `carriers`, which have just been decoded."""

    def origins(self, rhos: Floats) -> Floats:
        """Of the message bits that the last of the layers `rhos` carried, how many each packet sent first."""


class _Arrival(NamedTuple):
    processes: Numbers
    bits: Floats
    born: Numbers


class Engine:
    def __init__(
        self,
        stacks: Stacks,
        air: Air,
        scheduler: Scheduler,
        medium: Medium,
        feedback: Feedback,
        ledger: Ledger,
        rounds: int,
    ) -> None:
        self._stacks, self._air, self._scheduler = stacks, air, scheduler
        self._medium, self._feedback, self._ledger = medium, feedback, ledger
        self._move = stacks.formats[0].move  # the formats' moves differ only in their sizes and rules
        self._stacking = self._move.policy if isinstance(self._move.policy, StackPolicy) else None
        self._most_rounds = self._move.most_rounds or rounds
        self._rates = np.array([each.move.rate for each in stacks.formats])
        self._age = np.zeros(stacks.processes, np.intp)  # the rounds of each process's cycle
        self._asked = np.full(stacks.processes, np.nan)  # the ρ that was fed back; NaN for a retransmission
        self._busy_until = np.zeros(stacks.processes, np.intp)  # with repetitions, after an ACK was misread
        self._now = 0

    def run(self, start: int, ends: Numbers) -> int:
        """Each process begins cycles until its round trip in `ends`, and finishes the last. Returns the next one."""
        self._now = start
        going = np.arange(self._stacks.processes)
        while len(going):
            self._air.advance(self._now)
            formats = self._scheduler.formats(self._now, self._air)
            self._step(going[self._busy_until[going] <= self._now], formats)
            self._now += 1
            going = going[(self._stacks.depth[going] > 0) | (self._now < ends[going])]
        return self._now

    def _step(self, processes: Numbers, formats: Numbers) -> None:
        stacks = self._stacks
        self._start_packets(processes, formats)
        packets = stacks.top(processes)
        sent = stacks.sent[packets] + 1
        stacks.sent[packets] = sent
        self._age[processes] += 1
        if self._move.added:
            added = np.array([0, *self._move.added])[sent - 1]
            self._ledger.take(processes, added)
            stacks.fresh[packets] += added

        decoded = self._medium.send(packets, processes, self._air)
        self._ledger.transmitted(self._now, processes, packets, decoded, self._air)
        self._unstack(processes[decoded])

        # A stacked packet has K transmissions of its own. In the other schemes, a whole cycle has K.
        rounds_left = self._most_rounds - (sent if self._stacking else self._age[processes])
        self._feedback.observe(processes[~decoded], packets[~decoded], self._air)
        self._give_up(processes[~decoded & (rounds_left == 0)], whole_stack=not self._stacking)
        acked = self._feed_back(processes, decoded, rounds_left)
        self._scheduler.heard(processes, sent == 1, acked)

    def _start_packets(self, processes: Numbers, formats: Numbers) -> None:
        """On an empty stack, and where the receiver asked for bits that the next packet can carry."""
        stacks = self._stacks
        is_empty = stacks.depth[processes] == 0
        self._age[processes[is_empty]] = 0
        self._ledger.begin_cycles(self._now, processes[is_empty])
        rho = np.where(is_empty, 0, self._asked[processes])
        starts = ~np.isnan(rho)
        if self._stacking:
            starts &= rho <= self._stacking.share * self._rates[formats[processes]]
            starts &= self._age[processes] < self._stacking.max_age
        processes, rho = processes[starts], rho[starts]
        if not len(processes):
            return
        stacks.depth[processes] += 1
        packets, own = stacks.top(processes), formats[processes]
        stacks.format[packets] = own
        stacks.sent[packets] = 0
        stacks.born[packets] = self._now
        stacks.carried[packets] = rho
        stacks.helped[packets] = 0
        stacks.fresh[packets] = fresh = self._rates[own] - rho
        self._ledger.take(processes, fresh)
        self._medium.start(packets)

    def _unstack(self, processes: Numbers) -> None:
        """Deliver the top packets, and decode those beneath with what they carried, for as long as that succeeds."""
        stacks, arrivals, broken = self._stacks, list[_Arrival](), np.zeros(self._stacks.processes, np.bool_)
        while len(processes):
            packets = stacks.top(processes)
            arrivals += self._contents(processes, packets)
            stacks.depth[processes] -= 1
            carries = packets >= stacks.processes
            processes, carriers = processes[carries], packets[carries]
            if not len(processes):
                break
            beneath = stacks.beneath(carriers)
            stacks.helped[beneath] += stacks.carried[carriers]
            decoded = self._medium.backtrack(beneath, carriers)
            self._ledger.backtracked(processes, beneath, decoded)
            if not self._stacking and len(failed := processes[~decoded]):
                broken[failed] = True
                arrivals += [] if self._move.carries_parity else self._salvage(failed)
                self._give_up(failed, whole_stack=True)
            processes = processes[decoded]
        for processes, bits, born in arrivals:
            if self._move.all_or_none:
                self._ledger.lose(processes, np.where(broken[processes], bits, 0))
                bits = np.where(broken[processes], 0, bits)
            self._ledger.deliver(processes, bits, self._now - born + 1)

    def _contents(self, processes: Numbers, packets: Numbers) -> list[_Arrival]:
        """A packet's source bits, by the round trip in which they were first sent."""
        bits, born, sent = self._stacks.fresh[packets], self._stacks.born[packets], self._stacks.sent[packets]
        later = [
            _Arrival(processes, np.where(sent > k, added, 0), born + np.minimum(k, sent - 1))
            for k, added in enumerate(self._move.added, 1)
        ]
        return [_Arrival(processes, bits - sum(each.bits for each in later), born), *later]

    def _salvage(self, processes: Numbers) -> list[_Arrival]:
        """A packet that stays lost has still delivered the message bits that it handed on."""
        stacks, arrivals = self._stacks, []
        for depth in np.unique(stacks.depth[processes]).tolist():
            own = processes[stacks.depth[processes] == depth]
            packets = own[:, None] + stacks.processes * np.arange(depth)
            histories, which = np.unique(stacks.carried[packets + stacks.processes], axis=0, return_inverse=True)
            shares = np.array([self._medium.origins(history) for history in histories])[which.ravel()]
            stacks.fresh[packets] -= shares
            arrivals += [_Arrival(own, shares[:, i], stacks.born[packets[:, i]]) for i in range(depth)]
        return arrivals

    def _give_up(self, processes: Numbers, *, whole_stack: bool) -> None:
        while len(processes):
            self._ledger.lose(processes, self._stacks.fresh[self._stacks.top(processes)])
            self._stacks.depth[processes] -= 1
            processes = processes[self._stacks.depth[processes] > 0] if whole_stack else processes[:0]

    def _feed_back(self, processes: Numbers, decoded: Flags, rounds_left: Numbers) -> Flags:
        """Returns whether the transmitter takes each transmission to have been decoded."""
        is_waiting = self._stacks.depth[processes] > 0
        misread = self._feedback.misread_nacks(is_waiting)
        self._give_up(processes[misread], whole_stack=True)
        is_waiting &= ~misread
        acked = decoded | misread
        if self._feedback.misreads_acks:
            is_ack = decoded & ~is_waiting & ~misread
            repetitions = self._feedback.needless_rounds(rounds_left[is_ack])
            self._busy_until[processes[is_ack]] = self._now + 1 + repetitions
            self._ledger.repeat(processes[is_ack], repetitions)
            acked[is_ack] = repetitions == 0
        self._ledger.end_cycles(processes[~is_waiting])
        waiting = processes[is_waiting]
        self._asked[waiting] = self._feedback.ask(waiting, self._age[waiting])
        return acked
