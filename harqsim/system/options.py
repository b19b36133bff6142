"""The options of `calibrate`, and the constants that it shares with `export`."""

from dataclasses import dataclass

from harqsim.base.limits import MAX_SEED
from harqsim.base.options import Options, Whole, option

MAX_ERROR_DB = 1.0  # a fit has failed if EESM is further than this from real decodings
TARGETS = ("sionna", "5g-lena")


@dataclass(frozen=True)
class CalibrationOptions(Options):
    title = "Calibration"

    slots: int = option(1024, Whole(128, 100_000), "The slots decoded for each MCS: half to fit, and half to check.")
    seed: int = option(0, Whole(0, MAX_SEED), "The seed of the random numbers.")
