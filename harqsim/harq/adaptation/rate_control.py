"""Which MCS each new packet gets: a fixed one, or one from delayed CQI reports and an outer loop."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.base.errors import InputError
from harqsim.harq.adaptation.cqi import Reports
from harqsim.harq.engine.air import Air

_MOST_OFFSET_DB = 10.0


class RateController(ABC):
    """Subclass it, and give the class to `simulate` as `link_adaptation`. One instance serves several runs.

    `required_snr_db` has, for each MCS by rising rate, the effective SNR at which its BLER is 0.1.

    >>> class Cautious(RateController):
    ...     def choose(self, snr_db):
    ...         return self.highest_within(snr_db - 3)
    >>> Cautious(np.array([0.0, 5.0, 10.0]), runs=2).choose(np.array([1.0, 9.0])).tolist()
    [0, 1]
    """

    def __init__(self, required_snr_db: Floats, runs: int) -> None:
        self.required_snr_db, self.runs = required_snr_db, runs

    @abstractmethod
    def choose(self, snr_db: Floats) -> Numbers:
        """For one slot: each run's place in `required_snr_db`, from the SNR that its latest CQI stands for."""

    def learn(self, runs: Numbers, acked: Flags) -> None:  # noqa: B027
        """The results of these runs' first transmissions, one round trip after they were sent."""

    def highest_within(self, snr_db: Floats) -> Numbers:
        """The highest MCS that meets a BLER of 0.1 at each SNR, or else the lowest."""
        easiest_above = np.minimum.accumulate(self.required_snr_db[::-1])[::-1]
        return np.maximum(np.searchsorted(easiest_above, snr_db, side="right") - 1, 0)


class OuterLoop(RateController):
    """Adds an offset to the reported SNR, which holds the BLER of first transmissions at each run's `target`."""

    def __init__(self, required_snr_db: Floats, runs: int, targets: Floats, step_db: float) -> None:
        super().__init__(required_snr_db, runs)
        self._targets, self._step_db = np.repeat(targets, runs // len(targets)), step_db
        self.offset_db = np.zeros(runs)

    def choose(self, snr_db: Floats) -> Numbers:
        return self.highest_within(snr_db + self.offset_db)

    def learn(self, runs: Numbers, acked: Flags) -> None:
        steps = np.where(acked, self._targets[runs], self._targets[runs] - 1)
        self.offset_db[runs] = np.clip(self.offset_db[runs] + self._step_db * steps, -_MOST_OFFSET_DB, _MOST_OFFSET_DB)


MakeController: TypeAlias = Callable[[Floats, int], RateController]


class Scheduler:
    """That of a fixed MCS."""

    def __init__(self, runs: int, processes: int) -> None:
        self._formats = np.zeros((runs, processes), np.intp)

    def formats(self, now: int, air: Air) -> Numbers:
        """The format that a new packet would get, in each slot of this round trip."""
        return self._formats.ravel()

    def heard(self, processes: Numbers, is_first: Flags, acked: Flags) -> None:
        """The feedback on this round trip's transmissions."""


class AdaptiveScheduler(Scheduler):
    def __init__(self, runs: int, processes: int, controller: RateController, reports: Reports) -> None:
        super().__init__(runs, processes)
        self._controller, self._reports = controller, reports
        self._is_first = np.zeros((runs, processes), np.bool_)
        self._acked = np.zeros((runs, processes), np.bool_)

    def formats(self, now: int, air: Air) -> Numbers:
        reported = np.resize(self._reports.latest(now, air), self._formats.shape)
        for slot in range(self._formats.shape[1]):
            runs = np.flatnonzero(self._is_first[:, slot])
            self._controller.learn(runs, self._acked[runs, slot])
            self._formats[:, slot] = self._checked(self._controller.choose(reported[:, slot]))
        self._is_first[:] = False
        return self._formats.ravel()

    def heard(self, processes: Numbers, is_first: Flags, acked: Flags) -> None:
        self._is_first.flat[processes], self._acked.flat[processes] = is_first, acked

    def _checked(self, choices: Numbers) -> Numbers:
        chosen, count, runs = np.asarray(choices), len(self._controller.required_snr_db), len(self._formats)
        if (
            chosen.dtype.kind not in "iu"
            or chosen.shape not in ((), (runs,))
            or not 0 <= chosen.min() <= chosen.max() < count
        ):
            raise InputError(
                f"{type(self._controller).__name__}.choose returned {reprlib.repr(choices)}. "
                f"It must return a whole number from 0 to {count - 1} for each of the {runs} runs."
            )
        return chosen
