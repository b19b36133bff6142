"""What the receiver asks for after a failure, and what the transmitter hears."""

import numpy as np
from numpy.typing import NDArray

from harqsim.harq.curves import Curves, Floats
from harqsim.harq.policy import columns_for
from harqsim.harq.scheme import Move


class Feedback:
    """Follows a move's policy for a batch of cycles, keeping each one's J."""

    def __init__(self, move: Move, curves: Curves, cycles: int) -> None:
        self._move, self._curves, self._round = move, curves, 0
        self._backlog = np.full(cycles, move.rate * move.all_or_none)

    def needless_rounds(self, count: int, left: int) -> NDArray[np.intp]:
        return np.zeros(count, np.intp)

    def heard_nack(self, failed: NDArray[np.intp]) -> NDArray[np.intp]:
        return failed

    def choose(self, failed: NDArray[np.intp], snr_db: Floats) -> Floats:
        """ρ for the cycles that `failed` at these SNRs, or NaN for more of the same packet."""
        policy, self._round = self._move.policy, self._round + 1
        if policy is None:
            return np.full(len(failed), np.nan)
        index = policy.index(snr_db, self._backlog[failed], self._round)
        rho = np.array(policy.rhos)[index]
        outage = self._curves.backtrack(snr_db)[np.arange(len(failed)), columns_for(policy, self._curves, 1)[index]]
        self._backlog[failed] += policy.rate - rho
        if not self._move.all_or_none:
            self._backlog[failed] *= 1 - outage
        return rho
