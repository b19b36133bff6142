"""One scheme at one mean SNR, as numbered batches of independent runs that any worker can simulate.

A scenario gives one *row* of the results. Its *variants* are the settings among which a search picks the best. A
*trace* is a recorded series of fading gains. A *lap* is a set of runs whose starts are spread evenly over the trace.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import InputError
from harqsim.execution.seeds import generator
from harqsim.harq.adaptation.plan import Adaptation, rate_control
from harqsim.harq.clock import Clock, Extent
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.engine import Engine
from harqsim.harq.engine.feedback import FeedbackErrors, Impairments
from harqsim.harq.engine.grants import Medium
from harqsim.harq.engine.ledger import Ledger, Window
from harqsim.harq.engine.stack import Stacks, TransportFormat
from harqsim.harq.media.drawn import DrawnErrors
from harqsim.harq.options import MOST_PROCESSES, AdaptationOptions
from harqsim.harq.schedulers.base import Context, OutOfProcesses
from harqsim.harq.schedulers.choice import scheduler_for
from harqsim.harq.tally import Tally
from harqsim.optimizer.policy.stack import StackPolicy

L = TypeVar("L", bound=Ledger)

_BATCH_BITS = 2**22  # the bits of a batch in a round trip: enough for retransmissions to fill the SIMD lanes
_MOST_PROCESSES = 16_384  # the HARQ processes of one batch
_MOST_CHANNEL_SLOTS = 512  # the most slots that a batch sends at once, since each keeps its channel taps in memory
_SEARCHING_RUNS = 8  # the runs in a search's batch; each is simulated for every variant
_CAPACITY_EVERY_DRAWN_STEP = 4
_LAP_BITS = 10  # up to 2**_LAP_BITS laps through a trace get distinct starts
_FADING, _CHANNEL, _MEDIUM, _FEEDBACK, _PHASES = range(5)  # the separate streams of random numbers


class Variant(NamedTuple):
    """One choice of a target BLER and of partial-ir's PRB shares. A scenario's variants see the same channels."""

    target_bler: float = math.nan
    shares: tuple[float, ...] = ()


class Division(NamedTuple):
    """The way in which a results file has cut a row into batches. It stays the same when runs are added."""

    batch_runs: int
    lap_runs: int  # the runs in one lap through a trace, which is the number that the row began with
    shard: tuple[int, int] = (0, 1)  # the batches to simulate here: the first, and the step


@dataclass(frozen=True)
class Scenario:
    formats: tuple[TransportFormat, ...]  # by falling rank, and then by rising rate
    rounds: int
    mean_snr_db: float
    clock: Clock
    extent: Extent
    seed: tuple[float, ...]  # the user's seed, and then what sets this scenario's random numbers apart
    is_real: bool = False  # whether real bits are sent, rather than errors drawn from the curves
    prbs: int = 1  # the PRBs that a slot has to give out; 1 if every transmission takes all of it
    errors: Impairments = Impairments()  # noqa: RUF009
    adaptation: Adaptation | None = None
    variants: tuple[Variant, ...] = (Variant(),)
    name: str = ""  # tells this scenario from the other schemes' scenarios in a results file
    division: Division | None = None
    report_timing: tuple[int, int] = (AdaptationOptions.cqi_period, AdaptationOptions.cqi_delay)  # in slots

    @property
    def batch_runs(self) -> int:
        if self.division:
            return self.division.batch_runs
        link, clock = max(reversed(self.formats), key=lambda each: each.rules.rate).link, self.clock
        most = _MOST_PROCESSES // max(1, self.rounds // 16)
        if link and self.is_real:
            stored_bits = max(link.message_bits, link.coded_bits) * max(1, self.rounds * clock.repetitions // 8)
            most = min(max(_BATCH_BITS * (2 if self.adaptation else 1) // stored_bits // 16, 1) * 16, most // 4)
        most = max(most // clock.round_trip, 1)
        if link and not clock.is_lone:
            most = min(most, _MOST_CHANNEL_SLOTS // clock.step_slots)
        if link and (most_slots := link.chain.propagation.most_slots):
            most = min(most, max(most_slots // clock.step_slots, 1))
        if len(self.variants) > 1:
            most = min(most, _SEARCHING_RUNS)
        if not self.extent.window:
            return most
        batches = math.ceil(self.extent.runs / most)
        return math.ceil(self.extent.runs / (batches + batches % 2 if self.is_real else batches))

    @property
    def batches(self) -> int:
        return math.ceil(self.extent.runs / self.batch_runs)

    def runs_in(self, batch: int) -> int:
        """Return the number of runs in a batch. The last batch may have fewer than the others."""
        return min(self.batch_runs, self.extent.runs - batch * self.batch_runs)

    @property
    def run_slots(self) -> int:
        """The number of slots that a run measures, or 1 if the run is a single HARQ cycle."""
        return self.extent.window * self.clock.period or 1

    @property
    def overlap(self) -> float:
        """The number of runs that count as one, since they reuse the fades of a trace or of a user's channel data."""
        link, slots = self.formats[0].link, self.extent.runs * self.run_slots
        of_realisations = 1 + slots / link.chain.channel.independent_slots if link else 1.0
        return max(self.clock.fading.overlap(self.extent.runs, self.run_slots), of_realisations)

    @property
    def burst_slots(self) -> float:
        """The number of a run's slots that one rare, deep fade could last."""
        return min(max(self.clock.fade_slots, 1), self.run_slots)

    @property
    def greatest_throughput(self) -> float:
        """The throughput if every packet decodes. Packets on fewer PRBs have rounded sizes, and may exceed it."""
        return max(each.rules.greatest_throughput for each in self.formats)

    def tallies(self, batch: int) -> list[Tally]:
        """Simulate a batch, and return a tally for each variant. Latencies are kept only if there is one variant."""
        ledger = self.simulate(batch, Ledger)
        by_latency = ledger.by_latency if len(self.variants) == 1 else np.zeros(0)
        by_variant = np.split(ledger.by_run(), len(self.variants), axis=1)
        return [Tally.of(own, by_latency, ledger.most_processes) for own in by_variant]

    def simulate(self, batch: int, make_ledger: Callable[[Stacks, Window], L]) -> L:
        """Simulate a batch, and return the ledger of its counts.

        If the scheduler runs out of HARQ processes and the user set no limit, the batch is repeated with more. The
        result does not depend on the number of processes, once there are enough.
        """
        clock = self.clock
        usual = clock.round_trip if self.prbs == 1 else min(self.rounds, 4) * clock.round_trip + 8
        processes = clock.processes or usual
        while True:
            try:
                return self._simulate(batch, min(processes, usual) if self.prbs == 1 else processes, make_ledger)
            except OutOfProcesses:
                if processes > max(MOST_PROCESSES, 16 * usual):
                    raise InputError(
                        f"The scheduler has over {processes:,} packets under way, and starts more than it finishes. "
                        "Let it serve the waiting packets first, or limit --processes."
                    ) from None
                processes *= 4

    def _simulate(self, batch: int, processes: int, make_ledger: Callable[[Stacks, Window], L]) -> L:
        rng = functools.partial(generator, int(self.seed[0]), *self.seed[1:], batch)
        clock, channel_runs, variants = self.clock, self.runs_in(batch), len(self.variants)
        runs, phases = channel_runs * variants, rng(_PHASES)

        # A whole batch's fading is drawn, so that a short simulation is the start of a long one.
        gains = clock.fading.gains(*self._trace_starts(batch), clock.step_slots, rng(_FADING))
        link, channel_rng, by_layers = self.formats[0].link, rng(_CHANNEL), {}
        if link and (self.is_real or self.formats[0].reads_sinrs):
            from harqsim.link.passage import ReportTiming  # loads numba

            for layers, transport in {each.layers: each for each in self.formats}.items():
                channel_rng = rng(_CHANNEL)  # every rank meets the same channels
                chain, timing = transport.real_link.chain, ReportTiming(*self.report_timing)
                by_layers[layers] = chain.start(channel_runs, clock.step_slots, channel_rng, timing)
        channel = ChannelState(
            self.formats, self.mean_snr_db, gains, by_layers, channel_runs, clock.step_slots, channel_rng
        )
        targets = np.repeat([each.target_bler for each in self.variants], channel_runs)
        control = rate_control(
            self.adaptation, self.formats, channel, targets, self.report_timing, learns=clock.has_feedback
        )

        def engine(stacks: Stacks, ledger: Ledger, is_real: bool, *stream: int) -> Engine:
            errors = FeedbackErrors(self.errors, rng(_FEEDBACK, *stream))
            limits, shares = clock.processes is not None, self._shares(channel_runs)
            scheduler = scheduler_for(
                Context(stacks, channel, control, errors, self.rounds, clock.repetitions, limits, shares)
            )
            medium = self._medium(stacks, channel, is_real, rng(_MEDIUM, *stream))
            return Engine(stacks, channel, scheduler, medium, errors, ledger, clock.round_trip, clock.repetitions)

        step, start, stacks = 0, 0, Stacks(runs, processes, self._deepest, self.formats, self.prbs)
        if settling := self._settling_slots:  # the outer loop settles on drawn errors, which spares most decodings
            starts, end = self._settling_starts(settling, channel_runs, phases)
            ends = np.full(runs, end)
            step = engine(stacks, Ledger(stacks, Window(ends, ends, False)), False, 1).run(0, starts, ends)
            # Every scheme is given the same time to finish its cycles, so that all are counted on the same fades.
            start = max(step * clock.step_slots, end + 2 * self.rounds * clock.period)
        window = self._window(start, channel_runs, phases)
        ledger = make_ledger(stacks, window)
        engine(stacks, ledger, self.is_real).run(step, np.full(runs, start), window.ends)
        return ledger

    def _trace_starts(self, batch: int) -> tuple[Numbers, int]:
        """Return where each run of a batch starts, as fractions of the trace: their numerators, and one denominator.

        Runs that were added later form further laps, shifted by 1/2, 1/4, 3/4, … of the gap between two starts.
        """
        lap_runs = self.division.lap_runs if self.division else self.extent.runs
        laps, places = np.divmod(batch * self.batch_runs + np.arange(self.batch_runs), lap_runs)
        for bit in range(_LAP_BITS):
            places = 2 * places + (laps >> bit & 1)
        return places, lap_runs << _LAP_BITS

    @property
    def _settling_slots(self) -> int:
        if self.adaptation is None or not self.clock.has_feedback:
            return 0
        slots = self.adaptation.settling_slots([each.target_bler for each in self.variants], self.clock.period)
        return max(slots - 2 * self.rounds * self.clock.period, slots // 2)

    def _settling_starts(self, settling: int, runs: int, rng: np.random.Generator) -> tuple[Numbers, int]:
        """Return the slot in which each run's outer loop starts, and the slot by which all have settled.

        A loop needs `settling` slots. The starts are staggered: on a constant channel the loop's offset oscillates
        regularly, so runs that started together would all be measured at the same phase.
        """
        link = self.formats[0].link
        is_steady = self.clock.fading.law.is_constant and not (link and link.chain.is_time_correlated)
        spread = 2 * settling if is_steady else settling // 4
        starts = (np.arange(runs) + rng.random(runs)) * spread / runs
        return np.tile(starts.astype(np.intp), len(self.variants)), settling + spread * is_steady

    def _window(self, start: int, runs: int, rng: np.random.Generator) -> Window:
        """Return the slots that each run measures. Its first round trips are a warm-up, and are left out."""
        clock, begins = self.clock, np.zeros(runs, np.intp)
        if self.extent.window:
            reports = sum(self.report_timing) if self.adaptation else 0
            first = math.ceil(max(start, reports) / clock.period)
            begins = (first + rng.integers(self.rounds, 2 * self.rounds, runs)) * clock.period
        begins = np.tile(begins, len(self.variants))
        has_capacity = clock.slot_ms and len(self.variants) == 1
        every = (
            _CAPACITY_EVERY_DRAWN_STEP if self.extent.window > _CAPACITY_EVERY_DRAWN_STEP and not self.is_real else 1
        )
        return Window(begins, begins + self.run_slots, not clock.is_lone, every if has_capacity else 0)

    def _shares(self, runs: int) -> Floats:
        """Return partial-ir's share of the PRBs, by run and retransmission. The last share given is repeated."""
        shares = [each.shares or (1.0,) for each in self.variants]
        filled = [
            list(itertools.islice(itertools.chain(own, itertools.repeat(own[-1])), self.rounds)) for own in shares
        ]
        return np.repeat(filled, runs, axis=0) if self.prbs > 1 else np.ones((0, 0))

    @property
    def _deepest(self) -> int:
        rules = self.formats[0].rules
        if isinstance(rules.policy, StackPolicy):
            return rules.policy.max_age
        return self.rounds if rules.carries_bits else 1

    def _medium(self, stacks: Stacks, channel: ChannelState, is_real: bool, rng: np.random.Generator) -> Medium:
        most_slots = self.rounds * self.clock.repetitions
        if is_real:
            from harqsim.harq.media.real import RealBits  # loads numba

            is_stacked = isinstance(self.formats[0].rules.policy, StackPolicy)
            return RealBits(stacks, channel, most_slots + (self._deepest - 1 if is_stacked else 0), rng)
        if self.formats[0].buffer_model:
            from harqsim.harq.media.buffer_drawn import BufferErrors  # loads numba

            return BufferErrors(stacks, channel, most_slots, rng)
        return DrawnErrors(stacks, channel, rng)


def simulate_batches(scenario: Scenario, batches: Sequence[int]) -> list[list[Tally]]:
    """A worker's task: the tallies of each of these batches."""
    return [scenario.tallies(batch) for batch in batches]
