"""How a packet fares after several rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harqsim.harq.curves import Floats
from harqsim.harq.sums import Sum


@dataclass(frozen=True)
class Combining:
    """`curves[n − 1]` is the PER after n rounds, by their effective SNR in dB. The last also serves for more."""

    sum: Sum
    curves: Sequence[Callable[[Floats], Floats]]
    worth: Sequence[float] = (
        1.0,
    )  # for each n, the measure of one round that fails as often, over that of n equal ones

    def per(self, rounds: int, snr_db: Floats) -> Floats:
        return self.curves[min(rounds, len(self.curves)) - 1](snr_db)

    def one_round_snr(self, rounds: ArrayLike, snr_db: Floats) -> Floats:
        """The SNR of a single round that stands as far from its waterfall, at which Pb is read."""
        worth = np.take(self.worth, np.subtract(rounds, 1), mode="clip")
        return np.where(worth == 1, snr_db, self.sum.effective_db(1, worth * self.sum.total(1, snr_db)))
