"""What the engine's processes have sent, delivered and lost. Bits are counted per symbol of one transmission."""

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.stack import Stacks

# Each is summed for every process.
COUNTS = (
    "cycles",
    "slots",
    "taken",
    "delivered",
    "lost",
    "empty_cycles",  # that delivered nothing
    "backtracks",
    "repetitions",  # after misread ACKs
    "packets",
    "first_failures",
    "mcs",
)


class Ledger:
    """A process's counts start with its first cycle from the round trip in `begins` on."""

    def __init__(self, stacks: Stacks, begins: Numbers) -> None:
        self._stacks, self._begins = stacks, begins
        self._sums = np.zeros((len(COUNTS), stacks.processes))
        self.sums = dict(zip(COUNTS, self._sums, strict=True))
        self.by_delay: Floats = np.zeros(0)  # the bits delivered 1, 2, … rounds after they were first sent
        self.is_counting = begins == 0
        self._warms_up = bool(begins.any())
        self._delivered_before = np.zeros(stacks.processes)  # this cycle
        self._indices = np.array([each.mcs or 0 for each in stacks.formats])

    def begin_cycles(self, now: int, processes: Numbers) -> None:
        if self._warms_up:
            first = processes[(now >= self._begins[processes]) & ~self.is_counting[processes]]
            self.is_counting[first], self._sums[:, first] = True, 0
        self._delivered_before[processes] = self.sums["delivered"][processes]

    def end_cycles(self, processes: Numbers) -> None:
        self.sums["cycles"][processes] += 1
        is_empty = self.sums["delivered"][processes] == self._delivered_before[processes]
        self.sums["empty_cycles"][processes[is_empty]] += 1

    def take(self, processes: Numbers, bits: Floats) -> None:
        self.sums["taken"][processes] += bits

    def transmitted(self, now: int, processes: Numbers, packets: Numbers, decoded: Flags, air: Air) -> None:
        self.sums["slots"][processes] += 1
        is_first = self._stacks.sent[packets] == 1
        self.sums["packets"][processes[is_first]] += 1
        self.sums["first_failures"][processes[is_first & ~decoded]] += 1
        if len(self._indices) > 1:
            self.sums["mcs"][processes[is_first]] += self._indices[self._stacks.format[packets[is_first]]]

    def repeat(self, processes: Numbers, repetitions: Numbers) -> None:
        self.sums["slots"][processes] += repetitions
        self.sums["repetitions"][processes] += repetitions

    def backtracked(self, processes: Numbers, packets: Numbers, decoded: Flags) -> None:
        self.sums["backtracks"][processes] += 1

    def deliver(self, processes: Numbers, bits: Floats, delays: Numbers) -> None:
        self.sums["delivered"][processes] += bits
        counted = np.where(self.is_counting[processes], bits, 0) if self._warms_up else bits
        by_delay = np.bincount(delays - 1, counted, len(self.by_delay)).astype(np.float64)
        by_delay[: len(self.by_delay)] += self.by_delay
        self.by_delay = by_delay

    def lose(self, processes: Numbers, bits: Floats) -> None:
        self.sums["lost"][processes] += bits

    def by_run(self, runs: int) -> Floats:
        """(runs, `COUNTS`)."""
        counted = self._sums * self.is_counting if self._warms_up else self._sums
        return np.asarray(
            counted.T if runs == counted.shape[1] else counted.reshape(len(COUNTS), runs, -1).sum(axis=2).T
        )
