"""A simulation's clock: the HARQ processes, the flat fading in time, and how long each run lasts."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from harqsim.base.errors import InputError
from harqsim.channels.in_time import FadingInTime, fading_in_time
from harqsim.channels.laws import Fading
from harqsim.harq.options import CYCLES, MOST_PROCESSES, PROCESSES, SLOTS_ON_A_GRID, RunOptions
from harqsim.harq.scenario import Extent

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_CYCLES_IN_A_RUN = 100  # of one process
_CYCLES_OF_MANY = 24  # of each, where there are several


@dataclass(frozen=True)
class Timing:
    fading: FadingInTime
    processes: int
    has_memory: bool  # a slot's channel, or its MCS, depends on those before
    cycles: int | None
    slots: int | None

    @classmethod
    def of(
        cls, run: RunOptions, law: Fading, doppler: float | None, link: "CodedLink | None", rounds: int, adapts: bool
    ) -> Self:
        """`doppler` is that of the flat fading."""
        slot_ms, is_time_correlated = link.slot_ms if link else None, _is_time_correlated(link)
        counts_slots = slot_ms is not None and (is_time_correlated or adapts)
        round_trip = None if counts_slots and doppler is None else run.round_trip
        if counts_slots and doppler is not None and round_trip is None:
            round_trip = PROCESSES * (slot_ms or 0)
        fading = fading_in_time(law, rounds, run.correlation, doppler, round_trip)
        processes = PROCESSES if is_time_correlated or adapts else 1
        if counts_slots and slot_ms and run.round_trip is not None:
            processes = _slots_in(run.round_trip, slot_ms)
        slots = run.slots or (SLOTS_ON_A_GRID if slot_ms and not run.cycles else None)
        cycles = None if slots else run.cycles or CYCLES
        return cls(fading, processes, is_time_correlated or adapts or fading.has_memory, cycles, slots)

    def extent(self, rounds: int, expected_rounds: float) -> Extent:
        """A cycle is expected to last `expected_rounds`, if that is not NaN."""
        if self.cycles and not self.has_memory:
            return Extent(self.cycles)
        count = self.slots or self.cycles or 0
        slots = self.slots or count * (min(rounds, 2) if math.isnan(expected_rounds) else expected_rounds)
        length = _CYCLES_OF_MANY if self.processes > 1 else _CYCLES_IN_A_RUN
        return Extent.in_time(count, slots, self.processes, length if self.has_memory else 1, rounds)


def _is_time_correlated(link: "CodedLink | None") -> bool:
    if link is None:
        return False

    return link.chain.is_time_correlated


def _slots_in(round_trip: float, slot_ms: float) -> int:
    slots = round(round_trip / slot_ms)
    if not (1 <= slots <= MOST_PROCESSES and math.isclose(slots * slot_ms, round_trip, rel_tol=1e-6)):
        raise InputError(
            f"--round-trip is {round_trip:g} ms. It must be 1 to {MOST_PROCESSES} whole slots of {slot_ms:g} ms, "
            f"such as {PROCESSES * slot_ms:g}."
        )
    return slots
