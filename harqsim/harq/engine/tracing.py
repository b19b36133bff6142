"""A ledger that also writes down each transmission of the first cycles."""

import functools
import math
from typing import Any

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.ledger import Ledger
from harqsim.harq.engine.stack import Stacks
from harqsim.harq.scenario import Scenario

Row = dict[str, Any]


def first_cycles(scenario: Scenario, count: int) -> list[Row]:
    """A row for each transmission of the first cycles that the scenario counts, run by run and in order of time."""
    cycles: list[list[Row]] = []
    for chunk in range(scenario.chunks):
        if len(cycles) < count:
            ledger = scenario.simulate(chunk, functools.partial(_Tracing, scenario, count - len(cycles)))
            assert isinstance(ledger, _Tracing)
            cycles += [ledger.cycles[key] for key in sorted(ledger.cycles)]
    return [{"cycle": number} | row for number, rows in enumerate(cycles[:count], 1) for row in rows]


class _Tracing(Ledger):
    def __init__(self, scenario: Scenario, count: int, stacks: Stacks, begins: Numbers) -> None:
        super().__init__(stacks, begins)
        self._scenario = scenario
        least_in_a_run = scenario.processes * max(scenario.extent.window // (4 * scenario.rounds), 1)
        self._watched = math.ceil(count / least_in_a_run) * scenario.processes
        self.cycles: dict[tuple[int, int, int], list[Row]] = {}  # by run, round trip and process
        self._open: dict[int, list[Row]] = {}  # by process
        self._stored: dict[int, Row] = {}  # by packet: the row after which it was covered

    def begin_cycles(self, now: int, processes: Numbers) -> None:
        super().begin_cycles(now, processes)
        for process in processes[(processes < self._watched) & self.is_counting[processes]].tolist():
            self._open[process] = self.cycles[process // self._scenario.processes, now, process] = []

    def transmitted(self, now: int, processes: Numbers, packets: Numbers, decoded: Flags, air: Air) -> None:
        super().transmitted(now, processes, packets, decoded, air)
        stacks = self._stacks
        for i, rows in self._rows(processes):
            packet, transport = packets[i], stacks.formats[stacks.format[packets[i]]]
            is_layer = bool(rows) and stacks.sent[packet] == 1
            if is_layer:
                rows[-1]["rho"] = stacks.carried[packet]
                self._stored[packet - stacks.processes] = rows[-1]
            if rows:
                rows[-1]["next"] = "new layer" if is_layer else "more redundancy"
            row = {
                "round": len(rows) + 1,
                "snr_db": air.effective_db(processes[i : i + 1], transport).min(),
                "decoded": bool(decoded[i]),
                "rho": math.nan,
                "backtrack": "",
                "delivered": math.nan,
                "next": "",
            }
            if self._scenario.extent.window:
                run, slot = divmod(int(processes[i]), self._scenario.processes)
                row |= {"run": run + 1, "slot": now * self._scenario.processes + slot}
            if self._scenario.adaptation:
                row |= {"mcs": transport.mcs, "transmission": int(stacks.sent[packet])}
            rows.append(row)

    def backtracked(self, processes: Numbers, packets: Numbers, decoded: Flags) -> None:
        super().backtracked(processes, packets, decoded)
        for i, _ in self._rows(processes):
            self._stored[packets[i]]["backtrack"] = "decoded" if decoded[i] else "failed"

    def deliver(self, processes: Numbers, bits: Floats, delays: Numbers) -> None:
        super().deliver(processes, bits, delays)
        for i, rows in self._rows(processes):
            rows[-1]["delivered"] = bits[i] + (0 if math.isnan(rows[-1]["delivered"]) else rows[-1]["delivered"])

    def end_cycles(self, processes: Numbers) -> None:
        super().end_cycles(processes)
        for i, rows in self._rows(processes):
            rows[-1]["delivered"] = 0.0 if math.isnan(rows[-1]["delivered"]) else rows[-1]["delivered"]
            del self._open[processes[i]]

    def _rows(self, processes: Numbers) -> list[tuple[int, list[Row]]]:
        return [(i, self._open[each]) for i, each in enumerate(processes.tolist()) if each in self._open]
