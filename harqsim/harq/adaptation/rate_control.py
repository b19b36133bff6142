"""The choice of each new packet's MCS: a fixed one, or one from delayed CQI reports and an outer loop.

A *format* is an MCS at one MIMO rank, given as an index into the simulation's transport formats.
"""

import itertools
import reprlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.base.errors import InputError
from harqsim.harq.adaptation.cqi import Reports
from harqsim.harq.engine.grants import RETRANSMISSION, Grants

_MOST_OFFSET_DB = 10.0


class RateController(ABC):
    """Your own link adaptation. Subclass it, and give the class to `simulate` as `link_adaptation`.

    Parameters
    ----------
    required_snr_db : array of shape (MCSs,)
        For each MCS by rising rate, the effective SNR in dB at which its BLER is 0.1.
    runs : int
        The number of independent runs that this instance serves side by side.

    Examples
    --------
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
        """Choose each run's MCS for one slot.

        Parameters
        ----------
        snr_db : real, (runs,)
            The SNR in dB that each run's latest CQI report stands for.

        Returns
        -------
        int, (runs,)
            Each run's MCS, as a position in `required_snr_db`.
        """

    def learn(self, runs: Numbers, acked: Flags) -> None:  # noqa: B027
        """Take in the feedback on first transmissions, one round trip after they were sent. Override it to use that.

        Parameters
        ----------
        runs : int, (n,)
            The runs whose feedback has arrived, counted from 0.
        acked : bool, (n,)
            Whether each of those runs heard an ACK.
        """

    def highest_within(self, snr_db: Floats) -> Numbers:
        """Find the highest MCS that meets a BLER of 0.1 at each SNR, or else the lowest MCS.

        Parameters
        ----------
        snr_db : real, (runs,)
            Effective SNRs in dB.

        Returns
        -------
        int, (runs,)
            Positions in `required_snr_db`.
        """
        easiest_above = np.minimum.accumulate(self.required_snr_db[::-1])[::-1]
        return np.maximum(np.searchsorted(easiest_above, snr_db, side="right") - 1, 0)

    def _learn_with_choices(self, runs: Numbers, acked: Flags, choices: Numbers) -> None:
        self.learn(runs, acked)


class OuterLoop(RateController):
    """The built-in link adaptation: an offset on the reported SNR holds the first BLER at each run's target."""

    def __init__(self, required_snr_db: Floats, runs: int, targets: Floats, step_db: float) -> None:
        super().__init__(required_snr_db, runs)
        self._targets, self._step_db = targets, step_db
        self.offset_db = np.zeros(runs)

    def choose(self, snr_db: Floats) -> Numbers:
        return self.highest_within(snr_db + self.offset_db)

    def _learn_with_choices(self, runs: Numbers, acked: Flags, choices: Numbers) -> None:
        """Step each run's offset up after an ACK, and down after a NACK.

        A NACK at the lowest MCS, or an ACK at the highest, leaves the offset unchanged, so that it cannot wind up.
        """
        can_follow = np.where(acked, choices < len(self.required_snr_db) - 1, choices > 0)
        steps = self._step_db * (self._targets[runs] - ~acked) * can_follow
        self.offset_db += np.bincount(runs, steps, self.runs)
        self.offset_db.clip(-_MOST_OFFSET_DB, _MOST_OFFSET_DB, out=self.offset_db)


MakeController: TypeAlias = Callable[[Floats, int], RateController]


class RateControl:
    """A rate control that gives every new packet the same MCS. It has `reports` only if a scheduler reads them."""

    def __init__(self, runs: int, reports: Reports | None) -> None:
        self._formats, self.reports = np.zeros(runs, np.intp), reports

    def formats(self, slot: int) -> Numbers:
        """Return the format that a new packet would get in each run. It must be called for every slot in turn."""
        if self.reports:
            self.reports.advance(slot)
        return self._formats

    def hear(self, runs: Numbers, grants: Grants, delay: int, acked: Flags) -> None:
        """Take in the feedback on some grants, which arrives `delay` slots after each."""


class AdaptiveRateControl(RateControl):
    """A rate control that asks a `RateController` for each MCS.

    If it `learns`, the controller is handed the feedback on first transmissions when that arrives.
    """

    def __init__(self, runs: int, reports: Reports, controller: RateController, *, learns: bool) -> None:
        super().__init__(runs, reports)
        self._reports, self._controller, self._learns = reports, controller, learns
        # The feedback on its way, by its slot of arrival.
        self._under_way: dict[int, list[tuple[Numbers, Flags, Numbers]]] = defaultdict(list)

    def formats(self, slot: int) -> Numbers:
        self._reports.advance(slot)
        for feedback in self._under_way.pop(slot, ()):
            self._controller._learn_with_choices(*feedback)
        self._formats[:] = self._checked(self._controller.choose(self._reports.latest_db.copy()))
        return self._formats

    def hear(self, runs: Numbers, grants: Grants, delay: int, acked: Flags) -> None:
        is_first = grants.formats != RETRANSMISSION
        for slot in np.unique(grants.slots[is_first]).tolist() if self._learns else ():
            own = np.flatnonzero(is_first & (grants.slots == slot))
            self._under_way[slot + delay].append((runs[own], acked[own], grants.formats[own]))

    def promised(self, rates: Floats) -> Floats:
        """Return the rate that each run's latest reported SNR supports, interpolated between the MCSs' `rates`."""
        needed_db = np.maximum.accumulate(self._controller.required_snr_db)
        return np.asarray(np.interp(self._reports.latest_db, needed_db, rates, left=0))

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


class RankControl(RateControl):
    """Chooses a new packet's MIMO rank as the one whose latest CQI gives the highest rate, and then its MCS.

    `controls` has the rate control that chooses the MCS at each rank, by falling rank as the formats are ordered.
    `rates` has the rates of each rank's formats.
    """

    def __init__(self, runs: int, controls: Sequence[AdaptiveRateControl], rates: Sequence[Floats]) -> None:
        super().__init__(runs, None)
        self._controls, self._rates = controls, rates
        self._edges = np.cumsum([0, *map(len, rates)])

    def formats(self, slot: int) -> Numbers:
        choices = np.array([control.formats(slot) for control in self._controls]) + self._edges[:-1, None]
        promised = [control.promised(rates) for control, rates in zip(self._controls, self._rates, strict=True)]
        best = len(promised) - 1 - np.argmax(promised[::-1], axis=0)  # a tie goes to the lower rank
        return np.asarray(choices[best, np.arange(len(best))])

    def hear(self, runs: Numbers, grants: Grants, delay: int, acked: Flags) -> None:
        for control, (first, end) in zip(self._controls, itertools.pairwise(self._edges), strict=True):
            is_own = (first <= grants.formats) & (grants.formats < end)
            own = grants.of(is_own)
            control.hear(runs[is_own], own._replace(formats=own.formats - first), delay, acked[is_own])
