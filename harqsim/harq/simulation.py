"""Runs the scenarios of one call of `simulate`, and makes frames of their tallies."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from harqsim.base.errors import warn, whole
from harqsim.execution.pool import WorkerPool
from harqsim.harq.at_percent import at_percent
from harqsim.harq.engine.tracing import Traced, TracingLedger
from harqsim.harq.planning import Study, curves_of
from harqsim.harq.rows import (
    LATER_COLUMNS,
    MISSED_TARGET,
    NEWEST_COLUMNS,
    UNPREDICTED,
    Planned,
    Row,
    delay_shares,
    latency_tail,
    outline_of,
    row_of,
)
from harqsim.harq.runner import Job, run_jobs
from harqsim.harq.scenario import Scenario
from harqsim.harq.search import best_variant
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report
from harqsim.optimizer.layout import arranged

MAX_TRACED = 1000
_NOT_TRACED = ("approximation", "note", "loss_caveat")
_FROM_THE_SEARCH = "unfinished: the best of the search so far"


class Simulation:
    def __init__(self, study: Study, pool: WorkerPool, progress: Report | None = None) -> None:
        self._comparison, self._curves = study.comparison, curves_of(study)
        self._pool, self._progress = pool, progress
        self._max_loss = self._comparison.options.max_loss
        self._known: dict[tuple[int, float], tuple[Planned, Tally]] = {}  # by the curve's number and the row's place

    def results(self) -> pd.DataFrame:
        self._known.clear()
        self._run([self._simulated(place, planned) for place, planned in self._at_every_mean().items()])
        frame = self.finished()
        _warn_of_missed_targets(frame)
        return frame

    def finished(self) -> pd.DataFrame:
        """The rows that are known, also after an interruption. A row whose search alone is done says so."""
        done = [(outline_of(row, self._max_loss), tally) for _, (row, tally) in sorted(self._known.items())]
        if not done:
            return pd.DataFrame()
        frame = self._frame([row_of(*each) for each in done])
        keyed = [([*row.key.values(), row.labels.get("table", "")], row, tally) for row, tally in done]
        frame.attrs["delays"] = [
            [*key, delay_shares(own, tally).tolist() if tally.runs else []] for key, own, tally in keyed
        ]
        frame.attrs["latencies"] = [[*key, *latency_tail(own, tally)] for key, own, tally in keyed if own.slot_ms]
        return frame

    def at_percent(self, percent: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the SNR of each curve for this share of its greatest throughput, and the rows on which those rest."""

        def simulated(number: int, planned: Planned) -> Job[Row]:
            return self._simulated((number, planned.scenario.mean_snr_db), planned)

        searches = [at_percent(curve, percent, functools.partial(simulated, i)) for i, curve in enumerate(self._curves)]
        found = self._run(searches)
        curves = self._frame([row for _, points in found for row in points])
        frame = pd.DataFrame([row for row, _ in found])
        frame.attrs = curves.attrs
        return frame, curves

    def cover(self, snrs_db: Sequence[float]) -> None:
        """Let the results show the curves round these SNRs."""
        if snrs_db:
            self._comparison.means = list(range(round(min(snrs_db)) - 8, round(max(snrs_db)) + 9, 2))

    def trace(self, cycles: int) -> pd.DataFrame:
        """A row for each transmission of the first cycles that the results count."""
        count, steps = whole("cycles", cycles, 1, MAX_TRACED), []
        rows = [self._known[place][0] for place in sorted(self._known)]
        if not rows:
            rows = list(self._at_every_mean().values())
            settled = self._run([best_variant(row.scenario, self._max_loss, lambda *_: None) for row in rows])
            rows = [row._replace(scenario=scenario) for row, scenario in zip(rows, settled, strict=True)]
        for row in rows:
            labels = {name: value for name, value in row.labels.items() if name not in _NOT_TRACED}
            for step in [] if row.is_left_out else _first_cycles(row.scenario, count):
                later: dict[str, Any] = {name: step.pop(name) for name in list(step)[list(step).index("next") :]}
                steps.append(row.key | step | labels | later)
        return pd.DataFrame(steps)

    def _at_every_mean(self) -> dict[tuple[int, float], Planned]:
        means = self._comparison.means
        return {(i, j): curve(mean) for i, curve in enumerate(self._curves) for j, mean in enumerate(means)}

    def _simulated(self, place: tuple[int, float], planned: Planned) -> Job[Row]:
        """The job of one row: the search for its settings, if it has one, and then its own runs."""

        def note_search(search: Scenario, tally: Tally) -> None:
            labels = {**planned.labels, "note": _FROM_THE_SEARCH}
            self._known[place] = planned._replace(scenario=search, prediction=UNPREDICTED, labels=labels), tally

        tally = Tally()
        if not planned.is_left_out:
            planned = planned._replace(
                scenario=(yield from best_variant(planned.scenario, self._max_loss, note_search))
            )
            ((tally,),) = yield [planned.scenario]
        self._known[place] = planned, tally
        return row_of(outline_of(planned, self._max_loss), tally)

    def _run(self, jobs: Sequence[Job[Any]]) -> list[Any]:
        with self._pool.executor() as executor:
            return run_jobs(jobs, executor, self._progress)

    def _frame(self, rows: list[Row]) -> pd.DataFrame:
        newest = NEWEST_COLUMNS if self._max_loss else (*NEWEST_COLUMNS, "note")  # which has its place only with a cap
        frame = arranged(self._comparison, pd.DataFrame(rows), LATER_COLUMNS, newest)
        frame.attrs["correlation"] = next(iter(self._known.values()))[0].scenario.clock.fading.correlation
        return frame


def _first_cycles(scenario: Scenario, count: int) -> list[Row]:
    """Trace the first cycles that a scenario counts, run by run and in the order of time."""
    clock, cycles = scenario.clock, list[list[Row]]()
    least_in_a_run = min(clock.processes or clock.round_trip, clock.round_trip) * max(
        scenario.extent.window // (4 * scenario.rounds), 1
    )
    for batch in range(scenario.batches):
        if len(cycles) < count:
            runs = math.ceil((count - len(cycles)) * clock.repetitions / least_in_a_run)
            traced = Traced(runs, bool(scenario.extent.window), bool(scenario.adaptation), scenario.prbs > 1)
            ledger = scenario.simulate(batch, functools.partial(TracingLedger, traced))
            cycles += [ledger.cycles[key] for key in sorted(ledger.cycles)]
    return [{"cycle": number} | row for number, rows in enumerate(cycles[:count], 1) for row in rows]


def _warn_of_missed_targets(frame: pd.DataFrame) -> None:
    if "note" in frame and len(missed := frame[frame.note.str.contains(MISSED_TARGET)]):
        row = missed.iloc[0]
        end, way_out = ("lowest", "lower") if row.first_bler > row.target_bler else ("highest", "higher")
        warn(
            f"The outer loop misses its target BLER of {row.target_bler:g} in {len(missed)} of {len(frame)} rows: "
            f"{row.scheme} has {row.first_bler:.3g} at {row.mean_snr_db:g} dB. The loop stops at the {end} MCS, and "
            f"moves the reported SNR by 10 dB at most. Add a {way_out} MCS, or go by the column first_bler."
        )
