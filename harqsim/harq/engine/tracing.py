"""A ledger that also records each transmission of the first runs, for the listing that `trace` returns."""

import math
from typing import Any, NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.ledger import Ledger, Window
from harqsim.harq.engine.stack import Stacks

Row = dict[str, Any]


class Traced(NamedTuple):
    """The number of runs whose transmissions are listed, and which optional columns the listing has."""

    runs: int
    has_time: bool
    has_mcs: bool
    has_prbs: bool


class TracingLedger(Ledger):
    def __init__(self, traced: Traced, stacks: Stacks, window: Window) -> None:
        super().__init__(stacks, window)
        self._traced = traced
        self.cycles: dict[tuple[int, int, int], list[Row]] = {}  # each cycle's rows, by run, first slot and process
        self._open: dict[int, list[Row]] = {}  # the rows of each process's unfinished cycle
        self._covered: dict[int, Row] = {}  # by packet: the row after which another packet was put on it

    def begin_cycles(self, processes: Numbers, slots: Numbers) -> None:
        super().begin_cycles(processes, slots)
        runs = self._stacks.run_of(processes)
        is_watched = (runs < self._traced.runs) & self.is_counting[processes]
        for run, slot, process in zip(*(each[is_watched].tolist() for each in (runs, slots, processes)), strict=True):
            self._open[process] = self.cycles[run, slot, process] = []

    def transmitted(self, grants: Grants, packets: Numbers, decoded: Flags, channel: ChannelState) -> None:
        super().transmitted(grants, packets, decoded, channel)
        stacks = self._stacks
        for i, rows in self._rows(grants.processes):
            packet, process = packets[i], int(grants.processes[i])
            if stacks.is_delivered[process]:
                continue
            is_layer = bool(rows) and stacks.sent[packet] == 1
            if is_layer:
                rows[-1]["rho"] = stacks.carried[packet]
                self._covered[packet - stacks.processes] = rows[-1]
            if rows:
                rows[-1]["next"] = "new layer" if is_layer else "more redundancy"
            row = {
                "round": len(rows) + 1,
                "snr_db": np.nanmin(channel.effective_db(grants.of(np.array([i])), stacks)),
                "decoded": bool(decoded[i]),
                "rho": math.nan,
                "backtrack": "",
                "delivered": math.nan,
                "next": "",
            }
            if self._traced.has_time:
                row |= {"run": process // stacks.per_run + 1, "slot": int(grants.slots[i])}
            if self._traced.has_mcs:
                row |= {"mcs": stacks.formats[stacks.format[packet]].mcs, "transmission": int(stacks.sent[packet])}
            if self._traced.has_prbs:
                row |= {"first_prb": int(grants.first_prbs[i]), "prbs": int(grants.prbs[i])}
            rows.append(row)

    def backtracked(self, processes: Numbers, packets: Numbers, decoded: Flags) -> None:
        super().backtracked(processes, packets, decoded)
        for i, _ in self._rows(processes):
            self._covered[packets[i]]["backtrack"] = "decoded" if decoded[i] else "failed"

    def deliver(self, processes: Numbers, bits: Floats, latencies: Numbers) -> None:
        super().deliver(processes, bits, latencies)
        for i, rows in self._rows(processes):
            rows[-1]["delivered"] = bits[i] + (0 if math.isnan(rows[-1]["delivered"]) else rows[-1]["delivered"])

    def end_cycles(self, processes: Numbers) -> None:
        super().end_cycles(processes)
        for i, rows in self._rows(processes):
            rows[-1]["delivered"] = 0.0 if math.isnan(rows[-1]["delivered"]) else rows[-1]["delivered"]
            del self._open[processes[i]]

    def _rows(self, processes: Numbers) -> list[tuple[int, list[Row]]]:
        return [(i, self._open[each]) for i, each in enumerate(processes.tolist()) if each in self._open]
