"""Periodic, delayed and quantised reports of the wideband channel quality."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.codes.mcs import Mcs, cqi_entries
from harqsim.harq.engine.air import Air
from harqsim.radio.constellations import get_modulation
from harqsim.radio.information import information_of

_BELOW_RANGE_DB = 2.0  # CQI 0 stands for an SNR this far below that of CQI 1


@dataclass(frozen=True)
class CqiTable:
    modulations: tuple[str, ...]
    required_snr_db: Floats  # for a BLER of 0.1, of CQI 1, 2, …

    @classmethod
    def of(cls, family: Sequence[Mcs], required_snr_db: Floats) -> Self:
        """A CQI needs as much more than its modulation's capacity limit as the MCSs nearest to its efficiency do."""
        entries = cqi_entries(family[0].table)
        efficiencies = np.array([mcs.efficiency for mcs in family])
        order = np.argsort(efficiencies)
        gaps = (required_snr_db - _limits_db(family))[order]
        needed = _limits_db(entries) + np.interp([cqi.efficiency for cqi in entries], efficiencies[order], gaps)
        return cls(tuple(cqi.modulation for cqi in entries), needed)

    def report(self, air: Air, slots: Numbers, gain_db: float | None) -> Floats:
        """The SNR that the highest CQI within reach stands for. With `gain_db`, it is read from the SINRs."""
        if gain_db is None:
            effective = dict.fromkeys(self.modulations, air.snr_db(slots))
        else:
            steps = air.sinr_steps(slots)
            tables = {name: information_of(get_modulation(name)) for name in set(self.modulations)}
            effective = {name: table.effective_db(steps) - gain_db for name, table in tables.items()}
        reported = np.full(len(slots), self.required_snr_db[0] - _BELOW_RANGE_DB)
        for modulation, needed in zip(self.modulations, self.required_snr_db, strict=True):
            reported[effective[modulation] >= needed] = needed
        return reported


def _limits_db(entries: Sequence[Mcs]) -> Floats:
    return np.array([information_of(get_modulation(each.modulation)).snr_for(each.efficiency) for each in entries])


class Reports:
    """Every `period`-th slot is measured, and its report arrives `delay` slots later."""

    def __init__(self, table: CqiTable, period: int, delay: int, processes: int, gain_db: float | None) -> None:
        self._table, self._period, self._delay, self._processes, self._gain_db = (
            table,
            period,
            delay,
            processes,
            gain_db,
        )
        self._made: list[Floats] = []

    def latest(self, now: int, air: Air) -> Floats:
        """(runs, slots of this round trip): the SNR in dB that the transmitter has last heard of."""
        slots = now * self._processes + np.arange(self._processes)
        if len(measured := np.flatnonzero(slots % self._period == 0)):
            places = measured[:, None] + np.arange(0, air.count, self._processes)
            self._made += list(self._table.report(air, places.ravel(), self._gain_db).reshape(places.shape))
        # Until a first report arrives, which is before anything is counted, it is taken as known.
        arrived = np.maximum(slots - self._delay, 0) // self._period
        return np.stack([self._made[number] for number in arrived], axis=1)
