"""The options that only `simulate` has."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harqsim.base.errors import InputError, flag
from harqsim.base.options import Chance, Options, Real, Switch, Whole, option

if TYPE_CHECKING:
    from harqsim.harq.adaptation.rate_control import RateController

MEAN_SNRS = range(0, 31, 5)
CYCLES, SLOTS_ON_A_GRID = 10_000, 4000
PROCESSES, MOST_PROCESSES = 8, 64


@dataclass(frozen=True)
class RunOptions(Options):
    title = "Simulation"

    cycles: int | None = option(
        None, Whole(1, 10**9), "HARQ cycles for each row.", shown=str(CYCLES), usual=CYCLES, sets="extent"
    )
    slots: int | None = option(
        None, Whole(1, 10**9), "In place of --cycles.", shown=f"with --prbs, {SLOTS_ON_A_GRID}", sets="extent"
    )
    drawn: bool = option(False, Switch(), "Draw errors from the table's AWGN curves, which is much faster.")
    at_percent: float | None = option(
        None, Real(0.1, 99.9, unit="%"), "Find the SNR for this share of the greatest throughput.", metavar="70"
    )
    round_trip: float | None = option(
        None, Real(0, 1e9), "From a transmission to the next.", metavar="MS", shown=f"{PROCESSES} slots"
    )
    correlation: float | None = option(
        None, Real(-math.inf), "Of a flat fading gain, from one transmission to the next.", metavar="D", shown="0"
    )
    nack_to_ack: float = option(0.0, Real(0, 1), "The chance that a NACK is read as an ACK.", metavar="P")
    ack_to_nack: float = option(0.0, Real(0, 1), "The chance that an ACK is read as a NACK.", metavar="P")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cycles and self.slots:
            raise InputError("--cycles and --slots both say how long to simulate. Give one of them.")


@dataclass(frozen=True)
class AdaptationOptions(Options):
    title = "Link adaptation"

    link_adaptation: "bool | type[RateController]" = option(
        False, Switch(or_class=True), "Choose each packet's MCS among a folder's tables, from CQI reports."
    )
    target_bler: float | str = option(
        0.1, Chance(words=("best",)), "Of first transmissions, which the outer loop holds; or best.", metavar="P"
    )
    cqi_period: int = option(5, Whole(1, 640), "The slots from a CQI report to the next.")
    cqi_delay: int = option(4, Whole(0, 640), "The slots that a report takes to arrive.")
    olla_step: float = option(0.3, Real(0, 10), "The outer loop's step; 0 turns it off.", metavar="DB")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in [] if self.link_adaptation else self.given():
            raise InputError(f"{flag(name)} is for --link-adaptation. Add that, or drop it.")
