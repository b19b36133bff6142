"""The loop that carries out grants, for any scheduler, channel and medium (real bits or drawn errors).

The scheduler is asked slot by slot. No feedback on a slot can arrive within a round trip, so the grants of up to that
many slots, a *step*, are then sent together. With many runs side by side, that gives enough packets for SIMD.

Each HARQ process has a *stack* of undelivered packets, in which a packet carries bits of the failed one beneath it. A
*cycle* lasts from a packet on an empty stack until the stack is empty again.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.base.errors import InputError
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.feedback import FeedbackErrors
from harqsim.harq.engine.grants import NEXT_VERSION, RETRANSMISSION, BatchScheduler, Grants, Medium, Turn, joined
from harqsim.harq.engine.ledger import Ledger
from harqsim.harq.engine.stack import Stacks

_MOST_IDLE_SLOTS = 20_000  # the slots that packets may go on waiting after the end of a run


class _Arrival(NamedTuple):
    processes: Numbers
    bits: Floats
    born: Numbers  # the slot in which those bits were first sent


class Engine:
    """The loop that sends a scheduler's grants through a medium, and returns the feedback to the scheduler.

    Feedback arrives `round_trip` slots after the last of a transmission's `repetitions`.
    """

    def __init__(
        self,
        stacks: Stacks,
        channel: ChannelState,
        scheduler: BatchScheduler,
        medium: Medium,
        errors: FeedbackErrors,
        ledger: Ledger,
        round_trip: int,
        repetitions: int,
    ) -> None:
        self._stacks, self._channel, self._scheduler = stacks, channel, scheduler
        self._medium, self._errors, self._ledger = medium, errors, ledger
        self._round_trip, self._repetitions = round_trip, repetitions
        self._rules = stacks.formats[0].rules  # the formats' rules differ only in their sizes and policies
        self._ready_at = np.zeros(stacks.processes, np.intp)  # the slot by which a process's feedback is back
        self._open_at = np.zeros(stacks.runs, np.intp)  # the first slot that no repetition takes
        self._last_slot = np.zeros(stacks.processes, np.intp)  # the slot of each process's latest transmission
        self._postponed: dict[int, Grants] = {}  # repetitions that fall into the next step, by their number

    def run(self, step: int, starts: Numbers, ends: Numbers) -> int:
        """Simulate the HARQ cycles that begin between each run's slots in `starts` and `ends`, until they finish.

        Returns the number of the next step.
        """
        size, end = self._channel.step_slots, int(ends.max())
        while step * size < end or self._stacks.depth.any():
            self._channel.advance(step)
            slots = range(step * size, (step + 1) * size)
            self._ledger.begin_step(slots, self._channel)
            self._carry_out(joined([self._schedule(slot, starts, ends) for slot in slots]), slots.stop)
            step += 1
            if slots.stop > end + _MOST_IDLE_SLOTS and slots.stop > self._ready_at.max() + _MOST_IDLE_SLOTS:
                raise InputError(
                    f"The scheduler has left packets waiting for {_MOST_IDLE_SLOTS:,} idle slots. "
                    "It must grant every waiting packet a retransmission in the end."
                )
        return step

    def _schedule(self, slot: int, starts: Numbers, ends: Numbers) -> Grants:
        stacks = self._stacks
        is_ready = (self._ready_at <= slot).reshape(stacks.runs, -1)
        is_waiting = is_ready & (stacks.depth > 0).reshape(is_ready.shape)
        is_open = self._open_at <= slot
        may_start = is_open & (starts <= slot) & (slot < ends)
        grants = self._scheduler.grants(Turn(slot, is_waiting, is_ready ^ is_waiting, is_open, may_start))
        self._ready_at[grants.processes] = slot + self._repetitions - 1 + self._round_trip
        if self._repetitions > 1:
            self._open_at[stacks.run_of(grants.processes)] = slot + self._repetitions
        return grants

    def _carry_out(self, grants: Grants, end_of_step: int) -> None:
        """Send the grants of a step, and then their repetitions, as far as those lie within the step."""
        self._begin_transmissions(grants)
        for repetition in range(self._repetitions):
            if repetition:
                versions = None if grants.versions is None else np.full_like(grants.versions, NEXT_VERSION)
                due = grants._replace(slots=grants.slots + 1, versions=versions)
                due = joined([self._postponed[repetition], due]) if repetition in self._postponed else due
                self._postponed[repetition] = due.of(due.slots >= end_of_step)
                grants = due.of(due.slots < end_of_step)
            if len(grants.processes):
                self._send(grants, is_last=repetition + 1 == self._repetitions)

    def _begin_transmissions(self, grants: Grants) -> None:
        stacks, processes = self._stacks, grants.processes
        is_new = grants.formats != RETRANSMISSION
        if is_new.any():
            self._start_packets(grants if is_new.all() else grants.of(is_new))
        packets = stacks.top(processes)
        stacks.sent[packets] += 1
        stacks.age[processes] += 1
        if self._rules.added:
            added = np.array([0, *self._rules.added])[stacks.sent[packets] - 1] * ~stacks.is_delivered[processes]
            self._ledger.take(processes, added)
            stacks.fresh[packets] += added

    def _start_packets(self, grants: Grants) -> None:
        stacks, processes = self._stacks, grants.processes
        is_first = stacks.depth[processes] == 0
        first, slots = processes[is_first], grants.slots[is_first]
        stacks.age[first] = 0
        stacks.began[first] = slots
        self._ledger.begin_cycles(first, slots)
        carried = 0.0 if grants.carried is None else grants.carried
        packets = stacks.push(processes, grants.slots, grants.formats, grants.prbs, carried)
        self._ledger.take(processes, stacks.fresh[packets])
        self._medium.start(packets)

    def _send(self, grants: Grants, *, is_last: bool) -> None:
        stacks, processes = self._stacks, grants.processes
        packets = stacks.top(processes)
        stacks.slots_sent[packets] += 1
        self._ledger.used(grants)
        is_needless = stacks.is_delivered[processes]
        if is_needless.any():
            decoded, needed = is_needless.copy(), ~is_needless
            if needed.any():
                decoded[needed] = self._medium.send(grants.of(needed), packets[needed], decodes=is_last)
        else:
            decoded = self._medium.send(grants, packets, decodes=is_last)
        self._scheduler.observe(grants, decoded)
        if not is_last:
            return

        self._ledger.transmitted(grants, packets, decoded, self._channel)
        rounds_left = self._scheduler.rounds_left(processes)
        self._last_slot[processes] = grants.slots
        stacks.depth[processes[is_needless]] = 0
        stacks.is_delivered[processes[is_needless]] = False
        self._unstack(processes[decoded & ~is_needless])
        self._give_up(processes[~decoded & (rounds_left == 0)], whole_stack=not self._scheduler.keeps_stack)
        acked = self._feed_back(processes, packets, decoded, rounds_left)
        self._scheduler.hear(grants, self._round_trip, acked)

    def _unstack(self, processes: Numbers) -> None:
        """Deliver the decoded packets, and decode the packets beneath with the bits that those carried.

        This goes on down each stack until a decoding fails.
        """
        stacks, arrivals = self._stacks, list[_Arrival]()
        is_broken = np.zeros(stacks.processes, np.bool_)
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
            if not self._scheduler.keeps_stack and len(failed := processes[~decoded]):
                is_broken[failed] = True
                arrivals += [] if self._rules.carries_parity else self._salvage(failed)
                self._give_up(failed, whole_stack=True)
            processes = processes[decoded]
        for processes, bits, born in arrivals:
            if self._rules.all_or_none:
                self._ledger.lose(processes, np.where(is_broken[processes], bits, 0))
                bits = np.where(is_broken[processes], 0, bits)
            self._ledger.deliver(processes, bits, self._last_slot[processes] - born + 1)

    def _contents(self, processes: Numbers, packets: Numbers) -> list[_Arrival]:
        """Split the packets' source bits by the transmission that first sent them.

        Bits that a retransmission added are dated as if the transmissions were one round trip apart.
        """
        bits, born = self._stacks.fresh[packets], self._stacks.born[packets]
        later = []
        for k, added in enumerate(self._rules.added, 1):
            sent = self._stacks.sent[packets]
            slots = born + np.minimum(k, sent - 1) * self._round_trip
            later.append(_Arrival(processes, np.where(sent > k, added, 0), slots))
        return [_Arrival(processes, bits - sum(each.bits for each in later), born), *later]

    def _salvage(self, processes: Numbers) -> list[_Arrival]:
        """Return the message bits of each stack's failed packets that arrived inside a later, decoded packet.

        They are subtracted from `Stacks.fresh`, so that they are not also counted as lost.
        """
        stacks, arrivals = self._stacks, []
        for depth in np.unique(stacks.depth[processes]).tolist():
            own = processes[stacks.depth[processes] == depth]
            packets = own[:, None] + stacks.processes * np.arange(depth)
            shares = self._medium.origins(stacks.carried[packets + stacks.processes])
            stacks.fresh[packets] -= shares
            arrivals += [_Arrival(own, shares[:, i], stacks.born[packets[:, i]]) for i in range(depth)]
        return arrivals

    def _give_up(self, processes: Numbers, *, whole_stack: bool) -> None:
        while len(processes):
            self._ledger.lose(processes, self._stacks.fresh[self._stacks.top(processes)])
            self._stacks.depth[processes] -= 1
            processes = processes[self._stacks.depth[processes] > 0] if whole_stack else processes[:0]

    def _feed_back(self, processes: Numbers, packets: Numbers, decoded: Flags, rounds_left: Numbers) -> Flags:
        """Send the ACKs and NACKs, and return for each transmission whether the transmitter reads an ACK."""
        is_nack, acked = self._stacks.depth[processes] > 0, decoded
        goes_on = is_nack
        if self._errors.can_misread:
            dropped = self._errors.misread_nacks(is_nack)
            self._give_up(processes[dropped], whole_stack=True)
            repeated = self._errors.misread_acks(decoded & ~is_nack & (rounds_left > 0))
            self._stacks.keep_delivered(processes[repeated], packets[repeated])
            goes_on, acked = (is_nack & ~dropped) | repeated, (decoded | dropped) & ~repeated
        self._ledger.end_cycles(processes[~goes_on])
        self._scheduler.ask(processes[goes_on])
        return acked
