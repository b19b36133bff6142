"""The receiver's choice of backtrack rates."""

import numpy as np
from numpy.typing import NDArray

from harqsim.harq.curves import Curves, Floats
from harqsim.harq.policy import Policy, columns_for


class Feedback:
    """Follows a policy for a batch of cycles, keeping each one's J."""

    def __init__(self, policy: Policy, curves: Curves, cycles: int) -> None:
        self._policy, self._curves = policy, curves
        self._columns = columns_for(policy, curves, 1)
        self.all_or_none = policy.scheme == "aon"
        self._backlog = np.full(cycles, policy.rate if self.all_or_none else 0.0)

    def choose(self, k: int, failed: NDArray[np.intp], snr_db: Floats) -> tuple[Floats, Floats]:
        """ρ for the cycles that `failed` round k (from 0) at these SNRs, and the Pb that the curves expect."""
        index = self._policy.index(snr_db, self._backlog[failed], k + 1)
        rho = np.array(self._policy.rhos)[index]
        outage = self._curves.backtrack(snr_db)[np.arange(len(failed)), self._columns[index]]
        self._backlog[failed] += self._policy.rate - rho
        if not self.all_or_none:
            self._backlog[failed] *= 1 - outage
        return rho, outage
