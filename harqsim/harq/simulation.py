"""Runs what a planner asks for, and makes frames of it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from harqsim.base.errors import whole
from harqsim.execution.executor import Executor
from harqsim.execution.pool import WorkerPool
from harqsim.harq.at_percent import at_percent
from harqsim.harq.best_target import with_best_targets
from harqsim.harq.engine.tracing import first_cycles
from harqsim.harq.planning import Planner
from harqsim.harq.rows import LATER_COLUMNS, Planned, Row, row_of
from harqsim.harq.runner import finished
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report
from harqsim.optimizer.layout import arranged

MAX_TRACED = 1000
_NOT_TRACED = ("approximation", "note", "loss_caveat")


class Simulation:
    def __init__(self, planner: Planner, pool: WorkerPool, progress: Report | None = None) -> None:
        self._planner, self._pool, self._progress = planner, pool, progress
        self._comparison = planner.comparison
        self._rows: list[Planned] = []  # of the latest step, each with its target BLER settled
        self._tallies: dict[int, Tally] = {}

    def results(self) -> pd.DataFrame:
        rows = self._at_every_mean()
        with self._pool.executor() as executor:
            self._simulate(rows, executor)
        return self.finished()

    def finished(self) -> pd.DataFrame:
        """The rows that are done, also after an interruption."""
        done = [(self._rows[i], self._tallies[i]) for i in sorted(self._tallies)]
        if not done:
            return pd.DataFrame()
        frame = self._frame([row_of(*each, self._comparison.options.max_loss) for each in done])
        frame.attrs["delays"] = [
            [*row.key.values(), row.labels.get("table", ""), tally.delays.tolist() if tally.runs else []]
            for row, tally in done
        ]
        return frame

    def at_percent(self, percent: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The SNRs, and the rows on which they rest."""
        with self._pool.executor() as executor:
            found, points = at_percent(self._planner.curves, percent, lambda rows: self._simulate(rows, executor))
        curves = self._frame(points)
        frame = pd.DataFrame(found)
        frame.attrs = curves.attrs
        return frame, curves

    def cover(self, snrs_db: Sequence[float]) -> None:
        """Let the results show the curves round these SNRs."""
        if snrs_db:
            self._comparison.means = list(range(round(min(snrs_db)) - 8, round(max(snrs_db)) + 9, 2))

    def trace(self, cycles: int) -> pd.DataFrame:
        """The first cycles that the results count."""
        count, steps = whole("cycles", cycles, 1, MAX_TRACED), []
        if not self._rows:
            with self._pool.executor() as executor:
                self._rows = with_best_targets(self._at_every_mean(), self._comparison.options.max_loss, executor, None)
        for row in self._rows:
            labels = {name: value for name, value in row.labels.items() if name not in _NOT_TRACED}
            for step in [] if row.is_left_out else first_cycles(row.scenario, count):
                later: dict[str, Any] = {name: step.pop(name) for name in list(step)[list(step).index("next") :]}
                steps.append(row.key | step | labels | later)
        return pd.DataFrame(steps)

    def _at_every_mean(self) -> list[Planned]:
        return [curve(mean) for curve in self._planner.curves for mean in self._comparison.means]

    def _simulate(self, rows: Sequence[Planned], executor: Executor) -> list[Row]:
        max_loss, self._tallies = self._comparison.options.max_loss, {}
        self._rows = with_best_targets(rows, max_loss, executor, self._progress)
        self._tallies = {i: Tally() for i, row in enumerate(rows) if row.is_left_out}
        wanted = [i for i, row in enumerate(rows) if not row.is_left_out]
        for j, (tally,) in finished([self._rows[i].scenario for i in wanted], executor, self._progress):
            self._tallies[wanted[j]] = tally
        return [row_of(row, self._tallies[i], max_loss) for i, row in enumerate(self._rows)]

    def _frame(self, rows: list[Row]) -> pd.DataFrame:
        frame = arranged(self._comparison, pd.DataFrame(rows), LATER_COLUMNS)
        frame.attrs["correlation"] = self._rows[0].scenario.fading.correlation
        return frame
