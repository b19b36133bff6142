"""Periodic, delayed and quantised reports of the wideband channel quality."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.codes.mcs import Mcs, cqi_entries
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.stack import TransportFormat
from harqsim.radio.constellations import get_modulation
from harqsim.radio.information import information_of

_BELOW_RANGE_DB = 2.0  # CQI 0 stands for an SNR this far below that of CQI 1


@dataclass(frozen=True)
class CqiTable:
    modulations: tuple[str, ...]
    required_snr_db: Floats  # the SNR at which CQI 1, 2, … has a BLER of 0.1

    @classmethod
    def of(cls, family: Sequence[Mcs], required_snr_db: Floats) -> Self:
        """Find the SNR that each CQI needs, from the SNRs `required_snr_db` that the measured MCSs in `family` need.

        Each MCS needs some dB more than its modulation's capacity limit. That gap is interpolated over spectral
        efficiency, and added to each CQI's own limit.
        """
        entries = cqi_entries(family[0].table)
        efficiencies = np.array([mcs.efficiency for mcs in family])
        order = np.argsort(efficiencies)
        gaps = (required_snr_db - _limits_db(family))[order]
        needed = _limits_db(entries) + np.interp([cqi.efficiency for cqi in entries], efficiencies[order], gaps)
        return cls(tuple(cqi.modulation for cqi in entries), needed)

    def report(self, transport: TransportFormat, channel: ChannelState, lanes: Numbers) -> Floats:
        """Find the highest CQI that each slot in `lanes` supports at the rank of `transport`. Return its SNR in dB."""
        effective = {
            name: channel.wideband_db(lanes, get_modulation(name), transport) for name in set(self.modulations)
        }
        reported = np.full(len(lanes), self.required_snr_db[0] - _BELOW_RANGE_DB)
        for modulation, needed in zip(self.modulations, self.required_snr_db, strict=True):
            reported[effective[modulation] >= needed] = needed
        return reported


def _limits_db(entries: Sequence[Mcs]) -> Floats:
    return np.array([information_of(get_modulation(each.modulation)).snr_for(each.efficiency) for each in entries])


class Reports:
    """The CQI reports of some runs: every `period`-th slot is measured, and its report arrives `delay` slots later.

    `latest_db` is the SNR of the last report that has reached each run's transmitter, and `mean_db` is the mean of all
    so far. The report of slot 0 arrives at once, during the warm-up that is not counted.
    """

    def __init__(
        self,
        report: Callable[[ChannelState, Numbers], Floats],
        channel: ChannelState,
        runs: int,
        period: int,
        delay: int,
    ) -> None:
        self._report, self._channel, self._period, self._delay = report, channel, period, delay
        self._under_way: dict[int, Floats] = {}  # the reports on their way, by their slot of arrival
        self._arrived = 0
        self.latest_db, self.mean_db = np.zeros(runs), np.zeros(runs)

    def advance(self, slot: int) -> None:
        channel = self._channel
        if slot == channel.slots.start and (measured := channel.slots[-slot % self._period :: self._period]):
            lanes = np.concatenate([channel.lanes(np.arange(channel.runs), each) for each in measured])
            for each, report in zip(measured, self._report(channel, lanes).reshape(len(measured), -1), strict=True):
                self._under_way[each + self._delay if each else 0] = np.resize(report, len(self.latest_db))
        if slot in self._under_way:
            self.latest_db = self._under_way.pop(slot)
            self._arrived += 1
            self.mean_db += (self.latest_db - self.mean_db) / self._arrived
