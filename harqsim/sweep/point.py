"""The measurement of one point of a curve: its counts, and the packets that workers have been given."""

import itertools
from dataclasses import dataclass, field

from harqsim.sweep.plan import StopRule
from harqsim.sweep.sampling import Counts
from harqsim.tables.records import CurveKey, Run


@dataclass
class Point:
    """The counts at one SNR of one curve, which grow until they meet the stop rule."""

    key: CurveKey
    run: Run
    rule: StopRule
    chunk: int  # the packets in a chunk, which share one random generator
    probe: bool = False  # a probe only steers the search for the waterfall, and is not stored
    details: tuple[int, ...] = ()  # the sums of `Counts.details`
    issued: int = 0  # packets counted, or handed to workers
    waiting: dict[int, list[Counts]] = field(default_factory=dict)  # results that came out of order

    @property
    def done(self) -> bool:
        _, _, _, packets, errors = self.run
        return packets >= self.rule.packets or (errors >= self.rule.errors and packets % self.chunk == 0)

    def accept(self, start: int, counts: list[Counts]) -> None:
        """Add the `counts` of consecutive chunks of packets, the first of which begins at packet `start`.

        Results that arrive early wait, so that chunks are always added in order. Chunks after the one that meets the
        stop rule are dropped.
        """
        self.waiting[start] = counts
        while self.run.packets in self.waiting:
            for packets, errors, details in self.waiting.pop(self.run.packets):
                if self.done:
                    return
                self.run = Run(*self.run[:3], self.run.packets + packets, self.run.errors + errors)
                self.details = tuple(map(sum, itertools.zip_longest(self.details, details, fillvalue=0)))
