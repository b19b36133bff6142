"""The options of `calibrate`, and what `export` and it share."""

from dataclasses import dataclass

from harqsim.base.limits import MAX_SEED
from harqsim.base.options import Options, Whole, option

CALIBRATION_FILE = "calibration.csv"  # in a folder of tables
TARGETS = ("sionna", "5g-lena")


@dataclass(frozen=True)
class CalibrationOptions(Options):
    title = "Calibration"

    slots: int = option(1024, Whole(128, 100_000), "For each MCS: half for the fit, and half to check it.")
    seed: int = option(0, Whole(0, MAX_SEED), "Of the random numbers.")
