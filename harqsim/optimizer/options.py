"""The options that `optimize` and `simulate` share."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from harqsim.base.errors import InputError
from harqsim.base.limits import MAX_LEVELS, MAX_SEED
from harqsim.base.options import DECIBELS, TEXT, Chance, Choice, Many, Options, Real, Switch, Whole, option

if TYPE_CHECKING:
    from harqsim.base.files import PathLike
    from harqsim.channels.laws import Distribution

MAX_ROUNDS, MAX_SYNTHETIC_RATE = 256, 40.0
MAX_AGE = 16
MEAN_SNRS = Many(DECIBELS, 1000)


class FeedbackPolicy(Protocol):
    """Any policy that `make_policy` or `load_policy` returns."""

    @property
    def scheme(self) -> str: ...

    @property
    def rounds(self) -> int: ...

    @property
    def feedback_bits(self) -> int: ...


@dataclass(frozen=True)
class SchemeOptions(Options):
    title = "HARQ schemes"

    scheme: Any = option(
        None,
        TEXT,
        "Any of ir, partial-ir, vl-ir, cbg, chase and one-shot. With a table: stacked, layered, adaptive, "
        "aon, fixed-outage or xp.",
        metavar="LIST",
        shown="ir, and layered if possible",
        in_python="Give a list, or names with commas between. `simulate` also takes a `Scheduler` of your own.",
    )
    rounds: int | Iterable[int] | None = option(
        None, Many(Whole(1, MAX_ROUNDS), 64), "HARQ gives up after K transmissions.", shown="2,4"
    )
    mean_snr: float | Iterable[float] = option(
        range(31), MEAN_SNRS, "The mean SNRs, in dB.", shown="optimize 0:30:1; simulate 0:30:5"
    )
    levels: int | None = option(
        None,
        Whole(1, MAX_LEVELS),
        "The number of feedback values of vl-ir or a layered scheme. If layered, it must divide the table's levels.",
        metavar="T",
        shown="layered: the table's; vl-ir and synthetic: 16",
    )
    fading: "str | Distribution | None" = option(
        None,
        TEXT,
        "The law of flat fading: rayleigh, nakagami:M, rice:K (linear, or as 6dB), lognormal:SIGMA_DB, none, "
        "file:PATH or, in simulate, trace:PATH. After PATH, :unit=linear gives the unit, :column=TITLE the column, "
        "and :TITLE=VALUE the rows.",
        metavar="LAW",
        shown="rayleigh; none with a channel, several antennas or an estimator",
        in_python="It may also be a frozen scipy.stats distribution of the SNR as a plain ratio.",
    )
    epsilon: float | str | None = option(
        None,
        Chance(words=("best",)),
        "How often fixed-outage lets a packet fail again once the next has brought its bits, or best to search.",
        shown="0.1",
    )
    xp_rates: Iterable[float] | None = option(
        None,
        Many(Real(1e-3, MAX_SYNTHETIC_RATE), MAX_ROUNDS),
        "The bits per symbol that the scheme xp has sent in all, after each round.",
        shown="optimized",
    )
    combining: str | None = option(
        None,
        Choice(("measured", "paper")),
        "How soft combining is predicted: from measured retransmissions, or by Gaussian mutual information.",
        shown="measured, if the table has them",
    )
    max_age: int | None = option(
        None,
        Whole(1, MAX_AGE),
        "The scheme stacked starts no new packet once its oldest has had this many rounds.",
        shown="4",
    )
    max_loss: float | None = option(None, Real(1e-9, 1), "A cap on the share of source bits that never arrive.")
    snr_error: float | None = option(
        None,
        Real(0, 20),
        "The standard deviation of the error in the SNR estimate from which the receiver chooses its feedback.",
        metavar="DB",
        shown="0",
    )
    policy: "FeedbackPolicy | PathLike | None" = option(
        None,
        TEXT,
        in_python="A policy from `make_policy`, or its file, to follow in place of the best policy.",
    )
    confidence: bool = option(False, Switch(), "Add 95 % intervals, by resampling the table's counts.")
    seed: int = option(0, Whole(0, MAX_SEED), "The seed of the random numbers.")
    shares: Iterable[float] | str | None = option(
        None,
        Many(Real(-math.inf), MAX_ROUNDS, ("best",)),
        "The share of the first transmission's PRBs that each retransmission of partial-ir gets, or best to search.",
        shown="0.25,0.5,1",
    )
    need_multiples: Iterable[float] | None = option(
        None,
        Many(Real(0.01), MAX_ROUNDS),
        "Give each retransmission of vl-ir this multiple of the PRBs that it is expected to need, without optimizing.",
        shown="with a table, the best policy; otherwise 1, 2, 4, … and last the whole slot",
    )
    code_block_groups: int | None = option(
        None,
        Whole(2, 8),
        "The most groups of code blocks that the scheme cbg acknowledges separately.",
        metavar="2|4|6|8",
        shown="8",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for share in [] if isinstance(self.shares, str) else [each for each in self.shares or () if not 0 < each <= 1]:
            meant = f" For {share:g} %, write {share / 100:g}." if 1 < share <= 100 else ""
            raise InputError(
                f"--shares has {share:g}. A share of the first transmission's PRBs lies above 0, and at most at 1, "
                f"as in --shares 0.25,0.5,1.{meant}"
            )
        if self.code_block_groups and self.code_block_groups % 2:
            raise InputError(f"--code-block-groups is {self.code_block_groups}; NR allows 2, 4, 6 or 8.")
        for before, after in itertools.pairwise(self.xp_rates or ()):
            if after < before:
                raise InputError(
                    f"--xp-rates falls from {before:g} to {after:g}. A round only adds bits: keep them rising."
                )


def distinct(values: Any) -> list[Any]:
    """Return the values of an option that takes many, without repeats."""
    return list(dict.fromkeys(values))
