"""The counts of what the HARQ processes have sent, delivered and lost.

Amounts of bits are divided by the symbols of a whole slot. A *cycle* lasts from a new packet on a free HARQ process
until that process is free again. A *backtrack* decodes a failed packet again, with bits that a later packet carried.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.stack import Stacks

# The counts that the ledger sums for every run.
COUNTS = (
    "cycles",
    "slots",  # the shares of slots that the run's cycles took, and the slots that lay idle
    "taken",  # the source bits that were sent for the first time
    "delivered",
    "lost",
    "empty_cycles",  # cycles that delivered nothing
    "backtracks",
    "grants",
    "needless_grants",  # grants that followed a misread ACK
    "packets",
    "first_failures",
    "mcs",
    "layers",
    "capacity",  # in bits per symbol, summed over "capacity_slots"
    "capacity_slots",
)


class Window(NamedTuple):
    """The slots of each run within which a HARQ cycle must begin to be counted."""

    begins: Numbers
    ends: Numbers
    can_idle: bool  # whether PRBs can go unused; if not, a run is one cycle, or one process that takes every slot
    capacity_every: int = 0  # the channel's capacity is sampled once in this many engine steps; 0 is never


class Ledger:
    """The counts of every HARQ process, from the first cycle that the process begins within the slots of `window`."""

    def __init__(self, stacks: Stacks, window: Window) -> None:
        self._stacks, self._window = stacks, window
        self._sums = np.zeros((len(COUNTS), stacks.processes))
        self.sums = dict(zip(COUNTS, self._sums, strict=True))
        self.by_latency: Floats = np.zeros(0)  # the bits that were delivered within exactly 1, 2, … slots
        self._warms_up = bool(window.begins.any())
        self.is_counting = np.full(stacks.processes, not self._warms_up)
        # The bits that each process delivered before its present cycle.
        self._delivered_before = np.zeros(stacks.processes)
        self._mcs = np.array([each.mcs or 0 for each in stacks.formats])
        self._layers = np.array([each.layers for each in stacks.formats])
        self._used_prbs = np.zeros(stacks.runs)  # the PRBs that any cycle has used within the window
        self._capacity = np.zeros((2, stacks.runs))

    def begin_step(self, slots: range, channel: ChannelState) -> None:
        begins, ends, _, every = self._window
        if (
            every
            and (slots.start // len(slots)) % every == 0
            and begins.min() < slots.stop
            and slots.start < ends.max()
        ):
            is_inside = (begins[:, None] <= slots) & (slots < ends[:, None])
            self._capacity += (channel.capacities() * is_inside).sum(axis=1), is_inside.sum(axis=1)

    def begin_cycles(self, processes: Numbers, slots: Numbers) -> None:
        if self._warms_up:
            has_begun = slots >= self._window.begins[self._stacks.run_of(processes)]
            first = processes[has_begun & ~self.is_counting[processes]]
            self.is_counting[first] = True
            self._sums[:, first] = 0
        self._delivered_before[processes] = self.sums["delivered"][processes]

    def end_cycles(self, processes: Numbers) -> None:
        self.sums["cycles"][processes] += 1
        is_empty = self.sums["delivered"][processes] == self._delivered_before[processes]
        self.sums["empty_cycles"][processes[is_empty]] += 1

    def take(self, processes: Numbers, bits: Floats) -> None:
        self.sums["taken"][processes] += bits

    def used(self, grants: Grants) -> None:
        """Count the PRBs of some grants, or of one repetition of each."""
        self.sums["slots"][grants.processes] += grants.prbs
        if self._window.can_idle:
            runs = self._stacks.run_of(grants.processes)
            is_inside = (self._window.begins[runs] <= grants.slots) & (grants.slots < self._window.ends[runs])
            self._used_prbs += np.bincount(runs, grants.prbs * is_inside, self._stacks.runs)

    def transmitted(self, grants: Grants, packets: Numbers, decoded: Flags, channel: ChannelState) -> None:
        processes, is_first = grants.processes, self._stacks.sent[packets] == 1
        self.sums["grants"][processes] += 1
        self.sums["needless_grants"][processes[self._stacks.is_delivered[processes]]] += 1
        self.sums["packets"][processes[is_first]] += 1
        self.sums["first_failures"][processes[is_first & ~decoded]] += 1
        if len(self._mcs) > 1:
            formats = self._stacks.format[packets[is_first]]
            self.sums["mcs"][processes[is_first]] += self._mcs[formats]
            self.sums["layers"][processes[is_first]] += self._layers[formats]

    def backtracked(self, processes: Numbers, packets: Numbers, decoded: Flags) -> None:
        self.sums["backtracks"][processes] += 1

    def deliver(self, processes: Numbers, bits: Floats, latencies: Numbers) -> None:
        """Count bits as delivered. `latencies` are the slots from their first sending to delivery, both included."""
        self.sums["delivered"][processes] += bits
        counted = np.where(self.is_counting[processes], bits, 0) if self._warms_up else bits
        by_latency = np.bincount(latencies - 1, counted, len(self.by_latency)).astype(np.float64)
        by_latency[: len(self.by_latency)] += self.by_latency
        self.by_latency = by_latency

    def lose(self, processes: Numbers, bits: Floats) -> None:
        self.sums["lost"][processes] += bits

    @property
    def most_processes(self) -> int:
        """The most processes that a run has had in use. A scheduler takes the first one that is free."""
        was_used = self.sums["grants"].reshape(self._stacks.runs, -1).any(axis=0)
        return int(np.flatnonzero(was_used).max(initial=-1)) + 1

    def by_run(self) -> Floats:
        """The sums, of shape (`COUNTS`, runs)."""
        stacks, (begins, ends, can_idle, _) = self._stacks, self._window
        sums = self._sums * self.is_counting if self._warms_up else self._sums.copy()
        if stacks.per_run > 1:
            sums = sums.reshape(len(COUNTS), stacks.runs, -1).sum(axis=2)
        slots = sums[COUNTS.index("slots")]
        if can_idle:
            slots += (ends - begins) * stacks.prbs - self._used_prbs
        slots /= stacks.prbs
        sums[COUNTS.index("capacity") :] = self._capacity
        return sums
