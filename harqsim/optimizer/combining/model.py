"""The chance that a packet fails after several rounds, by their effective SNR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.effective_snr import EffectiveSnrModel

Function = Callable[[Floats], Floats]

FORMULA, MEASURED = "paper's formula", "measured rounds"


@dataclass(frozen=True)
class Combining:
    """A model of soft combining.

    `curves[n − 1]` is the BLER after n rounds, by their effective SNR in dB. The last curve also serves for more.
    """

    sum: EffectiveSnrModel
    curves: Sequence[Function]
    knots: Sequence[Floats] = ()  # the SNRs at which each curve bends
    alone: Sequence[Function] = ()  # for 2, 3, … rounds: maps their effective SNR to a single round's equivalent SNR

    @property
    def source(self) -> str:
        return MEASURED if self.sum.equal else FORMULA

    def per(self, rounds: int, snr_db: Floats) -> Floats:
        return self.curves[min(rounds, len(self.curves)) - 1](snr_db)

    def one_round_snr(self, rounds: int, snr_db: Floats) -> Floats:
        """Convert the effective SNR `snr_db` of `rounds` combined transmissions to the equivalent SNR of one.

        Curves of decoding with known bits describe a single transmission, so they are read at this SNR.
        """
        return self.alone[rounds - 2](snr_db) if self.alone and rounds > 1 else snr_db
