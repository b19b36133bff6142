"""A simulation's time: the round trip and the HARQ processes, the flat fading, and how long each run lasts.

A *row* of the results is estimated from independent *runs*. A HARQ *cycle* lasts from a new packet on a free HARQ
process until that process is free again.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from harqsim.base.errors import InputError
from harqsim.channels.in_time import FadingInTime, fading_in_time
from harqsim.channels.laws import Fading
from harqsim.harq.options import CYCLES, MOST_ROUND_TRIP_SLOTS, ROUND_TRIP_SLOTS, SLOTS_ON_A_GRID, RunOptions

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_MOST_STEP_SLOTS = 16
_ROUND_TRIPS_OF_ONE, _ROUND_TRIPS_OF_MANY = 100, 24  # a run's length with one HARQ process, and with several
_LEAST_RUNS, _LEAST_LONG_RUNS, _LONG_ROUND_TRIP = 32, 8, 64


class Extent(NamedTuple):
    """The amount to simulate for one row. Without a `window`, a run is one HARQ cycle."""

    runs: int
    window: int = 0  # a cycle is counted if it begins within this many round trips


@dataclass(frozen=True)
class Clock:
    """The timing of a simulation: its round trip, its HARQ processes and its flat fading.

    Where HARQ processes cannot affect each other, only one is simulated, and each simulated slot stands for a whole
    round trip. That is the case on flat fading, with whole slots and a fixed MCS. `round_trip` is then 1, and `is_lone`
    is true.
    """

    fading: FadingInTime
    round_trip: int = 1  # in slots, from a transmission to the first slot that can use its feedback
    is_lone: bool = True
    has_memory: bool = False  # whether a slot's channel, MCS or free PRBs depend on the slots before
    processes: int | None = None  # None allows as many HARQ processes as the scheme needs
    repetitions: int = 1
    has_feedback: bool = True
    slot_ms: float | None = None
    round_trip_ms: float = math.nan
    fade_slots: float = 0.0  # about how long a deep fade lasts

    @property
    def step_slots(self) -> int:
        return min(self.round_trip, _MOST_STEP_SLOTS)

    @property
    def period(self) -> int:
        """The number of slots from the start of a transmission to the earliest start of its retransmission."""
        return math.ceil((self.round_trip + self.repetitions - 1) / self.repetitions) * self.repetitions

    def extent(self, run: RunOptions, rounds: int, expected_rounds: float) -> Extent:
        """Divide a row into independent runs. Every scheme gets the same number of runs, and so the same fading.

        If `has_memory`, a run counts the cycles that begin within a fixed time. Runs of a fixed number of cycles would
        spend too long in the fades, where cycles are long. `expected_rounds` is a cycle's predicted mean number of
        transmissions, or NaN if there is no prediction.
        """
        unit, count = self.length(run)
        if unit == "cycles" and not self.has_memory:
            return Extent(count)
        rounds_of_a_cycle = min(rounds, 2) if math.isnan(expected_rounds) else expected_rounds
        slots = count if unit == "slots" else count * rounds_of_a_cycle * self.repetitions
        length = (_ROUND_TRIPS_OF_ONE if self.round_trip == 1 else _ROUND_TRIPS_OF_MANY) if self.has_memory else 1
        runs = max(self.least_runs, math.ceil(count / self.period / max(length, 4 * rounds)))
        return Extent(runs, max(math.ceil(slots / runs / self.period), rounds))

    @property
    def least_runs(self) -> int:
        """The fewest runs for a confidence interval. With a very long round trip, fewer do: each has many fades."""
        return max(min(_LEAST_RUNS, _LEAST_RUNS * _LONG_ROUND_TRIP // self.round_trip), _LEAST_LONG_RUNS)

    def length(self, run: RunOptions) -> tuple[str, int]:
        """Return the unit of a row's length, cycles or slots, and how many of those the row has."""
        if run.slots or (self.slot_ms and not run.cycles):
            return "slots", run.slots or SLOTS_ON_A_GRID
        return "cycles", run.cycles or CYCLES


def clock_of(
    run: RunOptions, law: Fading, doppler: float | None, link: "CodedLink | None", rounds: int, *, interact: bool
) -> Clock:
    """Make a simulation's clock from its options.

    `doppler` is the Doppler shift of the flat fading. HARQ processes `interact` if there is link adaptation, or if they
    share slots.
    """
    slot_ms = link.slot_ms if link else None
    is_time_correlated = bool(link and link.chain.is_time_correlated)
    is_lone = not (interact or is_time_correlated or run.processes or run.repetitions > 1)
    round_trip_ms = run.round_trip
    if slot_ms and round_trip_ms is None:
        round_trip_ms = ROUND_TRIP_SLOTS * slot_ms
    if not slot_ms and round_trip_ms is not None and doppler is None:
        raise InputError(
            f"--round-trip {round_trip_ms:g} is in ms, and there is no slot to count it in. Give the link one with "
            "--prbs, or add the --doppler shift of the flat fading."
        )
    round_trip = 1 if is_lone else ROUND_TRIP_SLOTS
    if slot_ms and round_trip_ms is not None and not (is_lone and doppler is not None):
        in_slots = _slots_in(round_trip_ms, slot_ms)
        round_trip = 1 if is_lone else in_slots
    fading = fading_in_time(law, rounds, run.correlation, doppler, round_trip_ms, round_trip)
    return Clock(
        fading,
        round_trip,
        is_lone,
        has_memory=not is_lone or fading.has_memory,
        processes=None if run.no_feedback else run.processes,
        repetitions=run.repetitions,
        has_feedback=not run.no_feedback,
        slot_ms=slot_ms,
        round_trip_ms=math.nan if round_trip_ms is None else round_trip_ms,
        fade_slots=max(link.chain.fade_slots if link else 0, fading.fade_slots),
    )


def _slots_in(round_trip: float, slot_ms: float) -> int:
    slots = round(round_trip / slot_ms)
    if not (1 <= slots <= MOST_ROUND_TRIP_SLOTS and math.isclose(slots * slot_ms, round_trip, rel_tol=1e-6)):
        raise InputError(
            f"--round-trip is {round_trip:g} ms. It must be 1 to {MOST_ROUND_TRIP_SLOTS} whole slots of {slot_ms:g} "
            f"ms, "
            f"such as {min(max(slots, 1), MOST_ROUND_TRIP_SLOTS) * slot_ms:g}."
        )
    return slots
