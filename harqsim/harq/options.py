"""The options that only `simulate` has."""

import math
from dataclasses import dataclass

from harqsim.base.errors import InputError, flag, warn
from harqsim.base.files import PathLike
from harqsim.base.options import TEXT, Chance, Options, Real, Share, Switch, Whole, option

MEAN_SNRS = range(0, 31, 5)
CYCLES, SLOTS_ON_A_GRID = 10_000, 4000
ROUND_TRIP_SLOTS, MOST_ROUND_TRIP_SLOTS = 8, 4096
REPORT_OPTIONS = ("cqi_period", "cqi_delay")  # they also serve a precoder that follows the channel
MOST_PROCESSES, MOST_REPETITIONS = 16_384, 32


@dataclass(frozen=True)
class RunOptions(Options):
    title = "Simulation"

    cycles: int | None = option(
        None,
        Whole(1, 10**9),
        "The HARQ cycles to simulate for each row of the result.",
        shown=str(CYCLES),
        usual=CYCLES,
        sets="extent",
    )
    slots: int | None = option(
        None,
        Whole(1, 10**9),
        "The slots to simulate for each row, in place of --cycles.",
        shown=f"with --prbs, {SLOTS_ON_A_GRID}",
        sets="extent",
    )
    drawn: bool = option(
        False, Switch(), "Draw errors from the table's AWGN curves, which is much faster than decoding."
    )
    at_percent: float | None = option(
        None, Real(0.1, 99.9, unit="%"), "Find the SNR for this percentage of the greatest throughput.", metavar="70"
    )
    round_trip: float | None = option(
        None,
        Real(0, 1e9),
        "The time from a transmission until its feedback can be used.",
        metavar="MS",
        shown=f"{ROUND_TRIP_SLOTS} slots",
    )
    correlation: float | None = option(
        None, Real(-math.inf), "The correlation of a flat fading gain over one round trip.", metavar="D", shown="0"
    )
    nack_to_ack: float = option(0.0, Real(0, 1), "The chance that a NACK is read as an ACK.", metavar="P")
    ack_to_nack: float = option(0.0, Real(0, 1), "The chance that an ACK is read as a NACK.", metavar="P")
    processes: int | None = option(
        None,
        Whole(1, MOST_PROCESSES),
        "The number of HARQ processes. While all wait for feedback, slots stay idle.",
        metavar="N",
        shown="as many as are needed",
    )
    no_feedback: bool = option(
        False, Switch(), "Send no ACK or NACK: nothing is retransmitted, and a process is free at once."
    )
    repetitions: int = option(
        1,
        Whole(1, MOST_REPETITIONS),
        "Send each transmission in this many slots in a row, with the next redundancy versions.",
        metavar="N",
    )

    best_settings: str | None = option(
        None,
        TEXT,
        "What --target-bler best and --shares best stand for, so that they need no search. Each line, or each part "
        "between semicolons, has a scheme, a mean SNR, a target BLER and any shares.",
        metavar="TEXT",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cycles and self.slots:
            raise InputError("--cycles and --slots both say how long to simulate. Give one of them.")
        if self.at_percent and self.at_percent < 1:
            warn(
                f"--at-percent {self.at_percent:g} is {self.at_percent:g} %. For {self.at_percent:.0%}, write "
                f"{100 * self.at_percent:g}."
            )


@dataclass(frozen=True)
class AdaptationOptions(Options):
    title = "Link adaptation"

    link_adaptation: bool | type = option(
        False,
        Switch(or_class=True),
        "Choose each packet's MCS among a folder's tables, from CQI reports.",
        in_python="A subclass of `RateController` turns it on, and makes the choice.",
    )
    target_bler: float | str = option(
        0.1,
        Chance(words=("best",)),
        "The BLER of first transmissions that the outer loop holds, or best to search for it.",
        metavar="P",
    )
    cqi_period: int = option(5, Whole(1, 640), "The slots from one report of CQI, rank and precoder to the next.")
    cqi_delay: int = option(4, Whole(0, 640), "The slots that a report of CQI, rank and precoder takes to arrive.")
    olla_step: float = option(
        0.3, Real(0, 10), "The step of link adaptation's outer loop. 0 turns the loop off.", metavar="DB"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in [] if self.link_adaptation else sorted(self.given().keys() - set(REPORT_OPTIONS)):
            raise InputError(f"{flag(name)} is for --link-adaptation. Add that, or drop it.")


@dataclass(frozen=True)
class OutputOptions(Options):
    title = "Results"

    output: PathLike | None = option(
        None,
        TEXT,
        in_python="An .h5 file that keeps the results as they come. A later call resumes, and `load_results` reads it.",
    )
    shard: tuple[int, int] = option(
        (0, 1), Share(), "Split the runs into N parts, and simulate part I, from 0. It needs --output.", shown="0/1"
    )
    force: bool = option(False, Switch(), "Start the results file anew if it exists.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.given() if self.output is None else []:
            raise InputError(f"{flag(name)} is for a results file. Name one with -o RESULTS.h5, or drop it.")
