"""What a sweep measures, and when a point is done."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from harqsim.base.errors import decibels
from harqsim.base.limits import MAX_COUNT, MAX_LEVELS, MAX_MEASURED_ROUNDS, MAX_SEED
from harqsim.base.options import DECIBELS, Choice, Many, Options, Real, Share, Whole, option


class StopRule(NamedTuple):
    """The rule that ends the measurement at one SNR.

    It ends after `packets` packets, or at the end of the chunk of packets in which the errors reach `errors`.
    """

    errors: int
    packets: int


@dataclass(frozen=True)
class Plan(Options):
    """The curves that a sweep measures, their SNRs, and the rule that ends a point."""

    title = "Curves and stop rule"
    # Whether a plan with several transmissions also measures the calibration curves: see `CurveKey.calibrates`.
    calibrates: ClassVar[bool] = True

    levels: int | None = option(
        None,
        Whole(1, MAX_LEVELS),
        "Measure T curves for the layered schemes, with 0, 1/T, 2/T, … of the bits known.",
        metavar="T",
        shown="16; with an MCS or --prbs 1",
    )
    rounds: int | None = option(
        None, Whole(1, MAX_MEASURED_ROUNDS), "Also measure the BLER after 2, 3, … this many transmissions.", shown="1"
    )
    snr: str | float | Iterable[float] = option(
        "auto", Many(DECIBELS, 2000, ("auto",)), "The SNRs in dB, or auto to find them."
    )
    snr_unit: str = option(
        "esn0", Choice(("esn0", "ebn0")), "The unit of --snr and --earlier-snr. The table holds Es/N0."
    )
    errors: int = option(100, Whole(1, 10**9), "End a point at this many block errors.")
    max_packets: int | None = option(
        None, Whole(1, MAX_COUNT), "End a point at this many blocks.", shown="errors / min-bler", also="max_blocks"
    )
    min_per: float = option(1e-3, Real(1e-12, 0.5), "Follow curves down to this BLER.", also="min_bler")
    seed: int | None = option(None, Whole(0, MAX_SEED), "The seed of the random numbers.", shown="0")
    shard: tuple[int, int] = option(
        (0, 1), Share(), "Split the curves into N parts, and measure part I, from 0.", shown="0/1"
    )

    @property
    def rule(self) -> StopRule:
        deepest = min(math.ceil(round(self.errors / self.min_per, 3)), MAX_COUNT)
        return StopRule(self.errors, self.max_packets or deepest)

    def esn0(self, bits_per_element: float) -> list[float]:
        """Return the listed SNRs as Es/N0 in dB, or an empty list if `snr` is "auto".

        `bits_per_element` is the message bits per resource element, which converts from Eb/N0.
        """
        shift = 10 * math.log10(bits_per_element) if self.snr_unit == "ebn0" else 0.0
        listed = self.snr if isinstance(self.snr, tuple) else ()
        return [decibels("--snr, as Es/N0,", snr + shift) for snr in listed]


@dataclass(frozen=True)
class Threshold(Options):
    """The option that asks for the SNR at some BLERs, in place of whole curves."""

    title = "Output"

    at_per: float | Iterable[float] | None = option(
        None, Many(Real(1e-15, 0.999), 20), "Give the SNR that each curve needs for these BLERs.", also="at_bler"
    )

    @property
    def targets(self) -> tuple[float, ...]:
        return self.at_per if isinstance(self.at_per, tuple) else ()


@dataclass(frozen=True)
class BlerPlan(Plan):
    """A plan for ordinary BLER curves, without the curves with known bits that the layered HARQ schemes need."""

    calibrates = False

    levels: int | None = option(1, Whole(1, 1))
    min_per: float = option(1e-2, Real(1e-12, 0.5), "Follow each curve down to this BLER.", also="min_bler")
    shard: tuple[int, int] = option((0, 1), Share())

    def reaching(self, threshold: Threshold) -> Self:
        """Return a copy that measures down to the threshold's lowest BLER, unless the user has set `min_per`."""
        if threshold.at_per is None or "min_per" in self.given():
            return self
        return replace(self, min_per=min(*threshold.targets, self.min_per))
