"""The options of `harqsim slots`, in a module of their own so that `--help` need not import the simulator."""

from collections.abc import Iterable
from dataclasses import dataclass

from harqsim.base.limits import MAX_SEED
from harqsim.base.options import DECIBELS, Many, Options, Switch, Whole, option


@dataclass(frozen=True)
class SlotsPlan(Options):
    title = "Slots to write"

    snr: float | Iterable[float] | None = option(None, Many(DECIBELS, 2000), "The SNRs in dB.")
    slots: int = option(100, Whole(1, 10**12), "The number of slots at each SNR.", metavar="N")
    seed: int = option(0, Whole(0, MAX_SEED), "The seed of the random numbers.", shown="0")
    stages: bool = option(False, Switch(), "Also store each stage of the transport block, up to its CRCs.")
