"""One scheme at one mean SNR, as numbered chunks of independent runs that any worker can simulate."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.channels.in_time import FadingInTime
from harqsim.execution.seeds import generator
from harqsim.harq.adaptation.cqi import CqiTable, Reports
from harqsim.harq.adaptation.rate_control import AdaptiveScheduler, MakeController, OuterLoop, Scheduler
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.drawn import DrawnErrors
from harqsim.harq.engine.engine import Engine, Medium
from harqsim.harq.engine.feedback import Impairments, feedback_for
from harqsim.harq.engine.ledger import Ledger
from harqsim.harq.engine.stack import Stacks, TransportFormat
from harqsim.harq.tally import Tally
from harqsim.optimizer.policy.stack import StackPolicy

_CHUNK_BITS = 2**22  # in a round trip: enough packets that retransmissions still fill the lanes
_MOST_PROCESSES = 16_384
_MOST_WITH_CHANNEL = 512  # each of which has taps to keep
_LEAST_RUNS = 32
_SETTLING_DB = 120  # the outer loop has settled once it could have gone this far
_FADING, _CHANNEL, _MEDIUM, _FEEDBACK = range(4)  # each has its own random numbers


class Adaptation(NamedTuple):
    required_snr_db: Floats  # of each format
    cqi: CqiTable
    period: int
    delay: int
    step_db: float
    targets: tuple[float, ...]  # each is simulated on the same channels
    controller: MakeController | None = None  # in place of the outer loop

    @property
    def held_target(self) -> float:
        """NaN if no outer loop holds one."""
        return self.targets[0] if self.step_db and not self.controller else math.nan

    @property
    def settling_slots(self) -> int:
        return self.delay + self.period + (min(math.ceil(_SETTLING_DB / self.step_db), 4000) if self.step_db else 0)


class Extent(NamedTuple):
    """How much to simulate. Without a `window`, a run is one cycle of each process."""

    runs: int
    window: int = 0  # the round trips in which the cycles that count begin

    @classmethod
    def in_time(cls, cycles: int, slots: float, processes: int, length: int, rounds: int) -> "Extent":
        """Runs of about `length` cycles of each process. Their number depends on no scheme, so nor does the fading.

        Runs of a fixed number of cycles would spend too long in the fades, where cycles are long.
        """
        runs = max(_LEAST_RUNS, math.ceil(cycles / processes / max(length, 4 * rounds)))
        return cls(runs, max(math.ceil(slots / runs / processes), rounds))


@dataclass(frozen=True)
class Scenario:
    formats: tuple[TransportFormat, ...]
    rounds: int
    mean_snr_db: float
    fading: FadingInTime
    extent: Extent
    seed: tuple[float, ...]  # the user's, and then what sets this scenario's random numbers apart
    is_real: bool = False  # or errors are drawn from the curves
    processes: int = 1  # of a run, which is the slots of a round trip
    errors: Impairments = Impairments()  # noqa: RUF009
    adaptation: Adaptation | None = None

    @property
    def chunk_runs(self) -> int:
        link, most = self.formats[-1].link, _MOST_PROCESSES // max(1, self.rounds // 16)
        if link and self.is_real:
            stored_bits = max(link.message_bits, link.coded_bits) * max(1, self.rounds // 8)
            most = min(max(_CHUNK_BITS * (2 if self.adaptation else 1) // stored_bits // 16, 1) * 16, most // 4)
        if link and self.processes > 1:
            most = min(most, _MOST_WITH_CHANNEL)
        most = max(most // self.processes, 1)
        if not self.extent.window:
            return most
        chunks = math.ceil(self.extent.runs / most)
        return math.ceil(self.extent.runs / (chunks + chunks % 2 if self.is_real else chunks))

    @property
    def chunks(self) -> int:
        return math.ceil(self.extent.runs / self.chunk_runs)

    @property
    def overlap(self) -> float:
        return self.fading.overlap(self.extent.runs, self.extent.window * self.processes)

    @property
    def greatest_throughput(self) -> float:
        return max(each.move.greatest_throughput for each in self.formats)

    def tallies(self, chunk: int) -> list[Tally]:
        """One for each target BLER; only a single one has its delays."""
        ledger = self.simulate(chunk, Ledger)
        by_run = ledger.by_run(len(ledger.is_counting) // self.processes)
        by_delay = ledger.by_delay if self._targets == 1 else np.zeros(0)
        return [Tally.of(own, by_delay) for own in np.split(by_run, self._targets)]

    def simulate(self, chunk: int, make_ledger: Callable[[Stacks, Numbers], Ledger]) -> Ledger:
        rng = functools.partial(generator, int(self.seed[0]), *self.seed[1:], chunk)
        first = chunk * self.chunk_runs
        runs = min(self.chunk_runs, self.extent.runs - first)
        fading_rng = rng(_FADING)
        begins = np.tile(np.repeat(self._warm_up(runs, fading_rng), self.processes), self._targets)
        stacks = Stacks(len(begins), self._deepest, self.formats)

        # A whole chunk's fading is drawn, so that a short simulation is the start of a long one.
        gains = self.fading.gains(first + np.arange(self.chunk_runs), self.extent.runs, self.processes, fading_rng)
        air = self._air(gains, runs, rng(_CHANNEL))
        scheduler, start = self._scheduler(runs * self._targets), 0

        def engine(stacks: Stacks, medium: Medium, ledger: Ledger, *stream: int) -> Engine:
            feedback = feedback_for(stacks, self.errors, rng(_FEEDBACK, *stream))
            return Engine(stacks, air, scheduler, medium, feedback, ledger, self.rounds)

        if self.is_real and self._settling > self.rounds:  # on drawn errors, which spares most of the decodings
            drawn = Stacks(len(begins), self._deepest, self.formats)
            settling = engine(drawn, DrawnErrors(drawn, rng(_MEDIUM, 1)), Ledger(drawn, begins), 1)
            start = settling.run(0, np.full(len(begins), self._settling - self.rounds))
        ledger = make_ledger(stacks, begins)
        engine(stacks, self._medium(stacks, rng(_MEDIUM)), ledger).run(start, begins + max(self.extent.window, 1))
        return ledger

    @property
    def _settling(self) -> int:
        """The round trips that the outer loop needs."""
        return math.ceil(self.adaptation.settling_slots / self.processes) if self.adaptation else 0

    @property
    def _targets(self) -> int:
        return len(self.adaptation.targets) if self.adaptation else 1

    @property
    def _deepest(self) -> int:
        policy = self.formats[0].move.policy
        if policy is None:
            return 1
        return policy.max_age if isinstance(policy, StackPolicy) else self.rounds

    def _warm_up(self, runs: int, rng: np.random.Generator) -> Numbers:
        """A run's first cycle did not follow another, so some round trips go uncounted."""
        if not self.extent.window:
            return np.zeros(runs, np.intp)
        return self._settling + rng.integers(self.rounds, 2 * self.rounds, runs)

    def _air(self, gains: Iterator[Floats], runs: int, rng: np.random.Generator) -> Air:
        link, course = self.formats[0].link, None
        if link and (self.is_real or self.formats[0].effective):
            course = link.chain.start(runs, self.processes, rng)
        return Air(self.mean_snr_db, gains, course, runs * self.processes, rng)

    def _medium(self, stacks: Stacks, rng: np.random.Generator) -> Medium:
        if not self.is_real:
            return DrawnErrors(stacks, rng)
        from harqsim.harq.engine.real import RealBits

        is_stacked = isinstance(self.formats[0].move.policy, StackPolicy)
        return RealBits(stacks, self.rounds + (self._deepest - 1 if is_stacked else 0), rng)

    def _scheduler(self, runs: int) -> Scheduler:
        if (plan := self.adaptation) is None:
            return Scheduler(runs, self.processes)
        if plan.controller:
            controller = plan.controller(plan.required_snr_db, runs)
        else:
            controller = OuterLoop(plan.required_snr_db, runs, np.array(plan.targets), plan.step_db)
        effective = self.formats[0].effective
        reports = Reports(plan.cqi, plan.period, plan.delay, self.processes, effective.gain_db if effective else None)
        return AdaptiveScheduler(runs, self.processes, controller, reports)


def simulate_chunks(scenario: Scenario, start: int, stop: int) -> tuple[list[Tally], int]:
    """A task. Also returns the number of chunks."""
    by_chunk = [scenario.tallies(chunk) for chunk in range(start, stop)]
    return [sum(own, Tally()) for own in zip(*by_chunk, strict=True)], stop - start
