"""Keeps an executor's workers busy across the points, curves and tables of a sweep.

A point is one SNR of one curve. A task simulates some chunks of a point's packets, where a chunk is a fixed number of
packets that share one random generator.
"""

import heapq
import itertools
import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

from harqsim.execution.executor import Executor
from harqsim.sweep.job import Job
from harqsim.sweep.point import Point
from harqsim.sweep.progress import Progress, packets_left
from harqsim.sweep.sampling import Counts, count_errors
from harqsim.tables.records import CurveKey, Run

SAVE_SECONDS = 5.0
_POLL_SECONDS, _ESTIMATE_SECONDS = 0.1, 0.25
_FAILING = 0.5  # above this BLER, decoding takes nearly all its iterations
_MOST_CHUNKS, _MOST_PACKETS = 4096, 2**22  # the limits of one task, which bound a worker's memory


@dataclass
class _Curve:
    """A curve that is being measured, with its unfinished points."""

    order: int
    job: Job
    key: CurveKey
    steps: Iterator[list[Point]]
    open_points: list[Point] = field(default_factory=list)
    chunk_seconds: float = math.inf
    is_failing: bool = True  # most of its latest packets failed, so they took all their iterations


class Driver:
    """Splits the points of a sweep into tasks, and adds up their results.

    Only the order and the size of tasks depend on timing. The counts never do: see `Point.accept`.
    """

    def __init__(self, curves: Sequence[tuple[Job, CurveKey]]) -> None:
        self._jobs = list(dict.fromkeys(job for job, _ in curves))
        self._total = len(curves)
        self._open = {i: _Curve(i, job, key, job.curve(key)) for i, (job, key) in enumerate(curves)}
        self._needing_work: list[tuple[int, int, _Curve, Point]] = []  # a heap: earlier tables finish first
        self._serial = itertools.count()
        self._running: dict[int, tuple[_Curve, Point, int]] = {}
        self._points = self._packets = 0
        self._timed_chunks, self._timed_seconds = 0, 0.0  # counts only tasks in which at most half failed
        for curve in list(self._open.values()):
            self._advance(curve)

    @property
    def finished(self) -> bool:
        return not self._open

    def run(self, executor: Executor) -> Generator[Progress, None, None]:
        """Measure all the curves, and yield the progress after each wait for results.

        The tables are saved every `SAVE_SECONDS`, and when the run ends for any reason.
        """
        began = saved = estimated = time.monotonic()
        left, runs = math.nan, tuple[Run, ...]()
        try:
            while not self.finished:
                self._hand_out(executor)
                for ticket, (counts, chunk_seconds) in executor.collect(_POLL_SECONDS):
                    self._take_in(*self._running.pop(ticket), counts, chunk_seconds)
                now = time.monotonic()
                if now - saved >= SAVE_SECONDS:
                    saved = now
                    self._save()
                done = self._total - len(self._open)
                if now - estimated >= _ESTIMATE_SECONDS or self.finished:
                    estimated, left = now, self._seconds_left() / max(executor.workers, 1)
                    runs = next((tuple(curve.job.own_runs(curve.key)) for curve in self._open.values()), ())
                yield Progress(
                    done, self._total, self._points, self._packets, executor.workers, now - began, left, runs
                )
        finally:
            self._save()

    def _seconds_left(self) -> float:
        """Estimate the seconds that one worker would need to finish the sweep.

        The chunks of all links have about as many bits, so a new curve's chunks are assumed to take the mean time.
        """
        if not self._timed_chunks:
            return 0.0 if self.finished else math.nan
        usual, seconds = self._timed_seconds / self._timed_chunks, 0.0
        for curve in self._open.values():
            packets = sum(packets_left(point.run, point.rule) for point in curve.open_points if point.run.packets)
            packets += curve.job.packets_to_come(curve.key, [point.run for point in curve.open_points])
            seconds += packets / curve.job.link.chunk_packets * (usual if curve.is_failing else curve.chunk_seconds)
        return seconds

    def _save(self) -> None:
        for job in self._jobs:
            job.save()

    def _advance(self, curve: _Curve) -> None:
        """Queue the curve's next unfinished points, or close the curve if it has none."""
        for points in curve.steps:
            curve.open_points = [point for point in points if not point.done]
            for point in curve.open_points:
                self._queue(curve, point)
            if curve.open_points:
                return
        del self._open[curve.order]

    def _queue(self, curve: _Curve, point: Point) -> None:
        heapq.heappush(self._needing_work, (curve.order, next(self._serial), curve, point))

    def _take_in(self, curve: _Curve, point: Point, start: int, counts: list[Counts], seconds: float) -> None:
        curve.chunk_seconds = max(seconds, 1e-7)
        curve.is_failing = sum(each.errors for each in counts) > _FAILING * sum(each.packets for each in counts)
        if not (curve.is_failing or point.probe):
            self._timed_chunks += len(counts)
            self._timed_seconds += len(counts) * seconds
        if point.done:
            return
        before = point.run.packets
        point.accept(start, counts)
        if not point.probe and point.run.packets > before:
            curve.job.record(point)
            self._packets += point.run.packets - before
        if not point.done:
            self._queue(curve, point)
            return
        self._points += not point.probe
        curve.open_points = [other for other in curve.open_points if other is not point]
        if not curve.open_points:
            self._advance(curve)

    def _hand_out(self, executor: Executor) -> None:
        """Submit tasks for the packets that each point will most likely need.

        If workers would still be idle, submit further packets, which a point may turn out not to need.
        """
        sharing = max(1.0, executor.workers / max(len(self._open), 1))
        while self._needing_work and len(self._running) < executor.capacity:
            _, _, curve, point = self._needing_work[0]
            needed = _likely_end(point)
            if point.done or point.issued >= needed:
                heapq.heappop(self._needing_work)
            else:
                self._submit(executor, curve, point, min(needed - point.issued, (needed - point.run.packets) / sharing))
        while len(self._running) < executor.workers:
            spare = [(c, p) for c in self._open.values() for p in c.open_points if p.issued < p.rule.packets]
            if not spare:
                return
            for curve, point in spare[: executor.workers - len(self._running)]:
                self._submit(executor, curve, point, point.issued / 8 / sharing)

    def _submit(self, executor: Executor, curve: _Curve, point: Point, packets: float) -> None:
        in_time = executor.task_seconds / curve.chunk_seconds
        chunks = min(math.ceil(packets / point.chunk), in_time, _MOST_CHUNKS, _MOST_PACKETS / point.chunk)
        start = point.issued
        point.issued = min((start // point.chunk + max(1, int(chunks))) * point.chunk, point.rule.packets)
        ticket, run = next(self._serial), point.run
        self._running[ticket] = curve, point, start
        executor.submit(ticket, count_errors, curve.job.link, run.seed, point.key, run.snr_db, start, point.issued)


def _likely_end(point: Point) -> float:
    """Estimate how many packets the point will need at least, by assuming a BLER on the high side."""
    _, _, _, packets, errors = point.run
    per = min(1.0, (errors + 2 + math.sqrt(errors)) / (packets + 1))
    return min(packets + max(1.0, (point.rule.errors - errors) / per), point.rule.packets)
