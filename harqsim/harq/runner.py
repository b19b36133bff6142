"""Keeps an executor's workers busy with the batches of some jobs.

A *job* is a generator. It yields scenarios, is sent their tallies once all are done, and may then ask for more: a
search does that. Earlier jobs are served first, so that an interrupted command has whole rows to show.
"""

import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from harqsim.execution.executor import Executor
from harqsim.harq.scenario import Scenario, simulate_batches
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report

T = TypeVar("T")
Job: TypeAlias = Generator[list[Scenario], list[list[Tally]], T]  # for each scenario, a tally for each variant

_BATCH_SECONDS = 0.2  # roughly, for each round trip of a window


@dataclass
class _Work:
    """The batches of one scenario."""

    job: int
    scenario: Scenario
    issued: int = 0
    done: int = 0
    tallies: list[Tally] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.scenario.extent.runs * self.scenario.run_slots

    def add(self, by_batch: list[list[Tally]]) -> None:
        for found in by_batch:
            self.tallies = [old + new for old, new in itertools.zip_longest(self.tallies, found, fillvalue=Tally())]
        self.done += len(by_batch)


def run_jobs(jobs: Sequence[Job[T]], executor: Executor, progress: Report | None = None) -> list[T]:
    """Return what each job returns. `progress` is told of the cycles, or else the slots, of all scenarios so far."""
    results: dict[int, T] = {}
    current: dict[int, list[_Work]] = {}  # by job
    running: dict[int, _Work] = {}  # by ticket
    tickets, past = itertools.count(), 0

    def advance(job: int, tallies: Any) -> None:
        try:
            current[job] = [_Work(job, scenario) for scenario in jobs[job].send(tallies)]
        except StopIteration as end:
            results[job] = end.value
            current.pop(job, None)

    for job in range(len(jobs)):
        advance(job, None)
    while current:
        works = [work for own in current.values() for work in own]
        for work, batches in itertools.islice(_tasks(works, executor), max(executor.capacity - len(running), 0)):
            running[ticket := next(tickets)] = work
            executor.submit(ticket, simulate_batches, work.scenario, batches)
        for ticket, by_batch in executor.collect(0.1):
            (work := running.pop(ticket)).add(by_batch)
            own = current[work.job]
            if all(each.done == each.scenario.batches for each in own):
                past += sum(each.size for each in own)
                advance(work.job, [each.tallies for each in own])
        if progress:
            works = [work for own in current.values() for work in own]
            done = sum(work.size * work.done // work.scenario.batches for work in works)
            progress(past + done, past + sum(work.size for work in works))
    return [results[job] for job in range(len(jobs))]


def together(jobs: Sequence[Job[T]]) -> Job[list[T]]:
    """Make one job of several, which then go in step."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    while True:
        asked = {}
        for i, tallies in answers.items():
            try:
                asked[i] = jobs[i].send(tallies)
            except StopIteration as end:
                results[i] = end.value
        if not asked:
            return [results[i] for i in range(len(jobs))]
        found = iter((yield [scenario for own in asked.values() for scenario in own]))
        answers = {i: list(itertools.islice(found, len(own))) for i, own in asked.items()}


def _tasks(works: Sequence[_Work], executor: Executor) -> Iterator[tuple[_Work, range]]:
    """Yield the next batches to simulate. Near the end, what is left is shared out among the workers."""
    left = sum(work.scenario.batches - work.issued for work in works)
    for work in works:
        batches = work.scenario.batches
        while work.issued < batches:
            in_time = executor.task_seconds / _BATCH_SECONDS / max(work.scenario.extent.window, 1)
            start, count = work.issued, max(1, int(min(in_time, left / max(executor.workers, 1))))
            work.issued = min(start + count, batches)
            left -= work.issued - start
            yield work, range(start, work.issued)
