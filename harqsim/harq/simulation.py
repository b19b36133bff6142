"""Simulates each scheme, round count and mean SNR of one call of `simulate`, and returns pandas DataFrames.

A *row* is the result for one scheme and round count at one mean SNR. A *curve* is such rows at all mean SNRs.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from harqsim.base.errors import warn, whole
from harqsim.execution.pool import WorkerPool
from harqsim.harq.at_percent import FIRST_PROBE_DB, at_percent, unfinished_crossing
from harqsim.harq.engine.tracing import Traced, TracingLedger
from harqsim.harq.planning import Study, curves_of
from harqsim.harq.results.contents import Place, curve_key
from harqsim.harq.results.frames import frame_of
from harqsim.harq.results.keeper import Keeper
from harqsim.harq.rows import MISSED_TARGET, UNFINISHED, UNPREDICTED, Planned, Row, outline_of, row_of
from harqsim.harq.runner import Job, run_jobs
from harqsim.harq.scenario import Scenario, Variant
from harqsim.harq.search import best_variant
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report
from harqsim.optimizer.layout import attributes, warn_of_rows

MAX_TRACED = 1000
_NOT_TRACED = ("approximation", "note", "loss_caveat")
_FROM_THE_SEARCH = f"{UNFINISHED}: the best of the search so far"


class Simulation:
    def __init__(
        self, study: Study, pool: WorkerPool, progress: Report | None = None, keeper: Keeper | None = None
    ) -> None:
        self._comparison, self._curves = study.comparison, curves_of(study)
        self._pool, self._progress, self._keeper = pool, progress, keeper
        self._correlation: float | None = None  # the flat fading's correlation, known once a row is planned
        self._max_loss = self._comparison.options.max_loss
        self._known: dict[tuple[int, float], tuple[Planned, Tally]] = {}  # by curve number, and SNR or its index

    def results(self) -> pd.DataFrame:
        self._known.clear()
        self._run([self._simulated(place, planned) for place, planned in self._at_every_mean().items()])
        frame = self.finished()
        _warn_of_missed_targets(frame)
        return frame

    def finished(self) -> pd.DataFrame:
        """Return the rows that are known so far, also after an interruption.

        A row that got no further than the search for its best settings has the search's figures, and a note of that.
        """
        return self._frame([self._known[place] for place in sorted(self._known)])

    def at_percent(self, percent: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Find the mean SNR at which each curve reaches `percent` % of its greatest throughput.

        Returns those SNRs, and the rows between which they were interpolated. Each SNR to try depends on the results
        before it, so `--shard` divides the work by whole curves.
        """
        shard, shards = self._keeper.shard if self._keeper else (0, 1)

        def simulated(number: int, planned: Planned, is_probe: bool) -> Job[Row]:
            place = number, planned.scenario.mean_snr_db
            return self._simulated(place, planned, is_point=True, is_probe=is_probe)

        def searched(number: int) -> Job[tuple[Row, list[tuple[int, float]]]]:
            curve = self._curves[number]
            first = self._named(curve(FIRST_PROBE_DB)) if self._keeper else None
            if first and number % shards != shard:
                return curve_key(first) | unfinished_crossing(percent), []
            row, points = yield from at_percent(curve, percent, functools.partial(simulated, number))
            means = [point["mean_snr_db"] for point in points]
            if self._keeper and first:
                self._keeper.note_points(first.scenario.name, means)
            return row, [(number, mean) for mean in means]

        if shard >= len(self._curves):
            warn(f"With --at-percent, shards take whole curves. There are {len(self._curves)}, so this shard has none.")
        found = self._run([searched(number) for number in range(len(self._curves))])
        curves = self._frame([self._known[place] for _, places in found for place in places])
        frame = pd.DataFrame([row for row, _ in found])
        frame.attrs = curves.attrs
        return frame, curves

    def cover(self, snrs_db: Sequence[float]) -> None:
        """Add rows so that the results show each curve on both sides of these SNRs."""
        if snrs_db:
            self._comparison.means = list(range(round(min(snrs_db)) - 8, round(max(snrs_db)) + 9, 2))

    def trace(self, cycles: int) -> pd.DataFrame:
        """Return a row for each transmission in the first `cycles` HARQ cycles that each result row counts."""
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

    def _simulated(
        self, place: tuple[int, float], planned: Planned, *, is_point: bool = False, is_probe: bool = False
    ) -> Job[Row]:
        """Simulate one row, after searching for its best target BLER and PRB shares if there is a choice.

        `place` is the row's key in `_known`. `is_point` says that `--at-percent` chose the mean SNR. `is_probe` marks
        one of that option's short trial simulations, whose batches a results file keeps without listing a row.
        """

        def note_search(search: Scenario, tally: Tally) -> None:
            labels = {**planned.labels, "note": _FROM_THE_SEARCH}
            self._known[place] = planned._replace(scenario=search, prediction=UNPREDICTED, labels=labels), tally

        def note_row(scenario: Scenario) -> Planned:
            settled = scenario if len(scenario.variants) == 1 else replace(scenario, variants=(Variant(),))
            row = planned._replace(scenario=settled)
            if keeper:
                keeper.note_row(stored_at, outline_of(row, self._max_loss), scenario)
            return row

        planned, keeper = self._named(planned), None if is_probe else self._keeper
        stored_at = Place(planned.scenario.name, planned.scenario.mean_snr_db, is_point)
        scenario = keeper.divided(stored_at, planned.scenario) if keeper else planned.scenario
        row, tally = note_row(scenario), Tally()
        has_share = scenario.division is None or scenario.division.shard[0] < scenario.batches
        if not planned.is_left_out and (has_share or len(scenario.variants) == 1):
            best = yield from best_variant(planned.scenario, self._max_loss, note_search)
            row = note_row(replace(scenario, variants=best.variants))
            ((tally,),) = yield [row.scenario]
        self._known[place] = row, tally
        return row_of(outline_of(row, self._max_loss), tally)

    def _named(self, planned: Planned) -> Planned:
        """Name a row's scenario after its curve, and check the curve's settings against those in the results file."""
        name = ", ".join(f"{title} {value}" for title, value in curve_key(planned).items())
        if self._correlation is None:
            self._correlation = planned.scenario.clock.fading.correlation
            if self._keeper:
                self._keeper.note_attrs(self._attrs([]))
        if self._keeper:
            self._keeper.check_curve(name, planned)
        return planned._replace(scenario=replace(planned.scenario, name=name))

    def _run(self, jobs: Sequence[Job[Any]]) -> list[Any]:
        with self._pool.executor() as executor:
            return run_jobs(jobs, executor, self._progress, self._keeper)

    def _frame(self, rows: Sequence[tuple[Planned, Tally]]) -> pd.DataFrame:
        if not rows:
            return pd.DataFrame()
        frame = frame_of([(outline_of(planned, self._max_loss), tally) for planned, tally in rows])
        attrs = self._attrs(frame.mean_snr_db)
        frame.attrs.update(attrs)
        if self._keeper:
            self._keeper.note_attrs(attrs)
        warn_of_rows(self._comparison, frame)
        return frame

    def _attrs(self, more_means: Iterable[float]) -> dict[str, Any]:
        """Return the DataFrame's `attrs`, which plots read. `more_means` are further mean SNRs for them to cover."""
        return attributes(self._comparison, more_means) | {"correlation": self._correlation}


def _first_cycles(scenario: Scenario, count: int) -> list[Row]:
    """List the transmissions of the first `count` HARQ cycles that a scenario counts, by run and then by time."""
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
