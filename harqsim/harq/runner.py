"""Keeps an executor's workers busy with the batches of runs that some jobs ask for.

A *job* is a generator. It yields a list of scenarios, and is sent their tallies once all are simulated. It may then
yield more, as a search does. Earlier jobs are served first, so that an interrupted command has whole rows to show.
"""

import itertools
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from harqsim.execution.executor import Executor
from harqsim.harq.scenario import Scenario, simulate_batches
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report

T = TypeVar("T")
Job: TypeAlias = Generator[list[Scenario], list[list[Tally]], T]  # for each scenario, a tally for each variant

_BATCH_SECONDS = 0.2  # roughly the time that a batch takes for each round trip of its window


class Store(Protocol):
    """Keeps finished batches from one command to the next."""

    def recall(self, scenario: Scenario) -> tuple[Sequence[int], list[Tally]]:
        """Return the numbers of the batches to simulate here, and each variant's tally of the other stored batches."""

    def keep(self, scenario: Scenario, by_number: Mapping[int, list[Tally]]) -> None: ...

    def save_if_due(self) -> None:
        """Save the batches if a save is due. This is called often, once every job has asked for its first scenarios."""


@dataclass
class _Work:
    """The batches of one scenario that are to be simulated."""

    job: int
    scenario: Scenario
    batches: Sequence[int]
    tallies: list[Tally]
    issued: int = 0
    done: int = 0

    @property
    def size(self) -> int:
        runs = min(len(self.batches) * self.scenario.batch_runs, self.scenario.extent.runs)
        return runs * self.scenario.run_slots

    def add(self, by_batch: list[list[Tally]]) -> None:
        for found in by_batch:
            self.tallies = [old + new for old, new in zip(self.tallies, found, strict=True)]
        self.done += len(by_batch)


def run_jobs(
    jobs: Sequence[Job[T]], executor: Executor, progress: Report | None = None, store: Store | None = None
) -> list[T]:
    """Run the jobs, and return what each returns.

    `progress` is called with the work done and the work asked for so far, both in HARQ cycles or in slots.
    """
    results: dict[int, T] = {}
    current: dict[int, list[_Work]] = {}  # by job
    running: dict[int, tuple[_Work, Sequence[int]]] = {}  # by ticket
    tickets, past = itertools.count(), 0

    def work_of(job: int, scenario: Scenario) -> _Work:
        batches, tallies = store.recall(scenario) if store else (range(scenario.batches), [])
        return _Work(job, scenario, batches, tallies or [Tally()] * len(scenario.variants))

    def advance(job: int, tallies: Any) -> None:
        """Let a job go on until it ends, or asks for a batch that is not stored."""
        try:
            while True:
                current[job] = [work_of(job, scenario) for scenario in jobs[job].send(tallies)]
                if any(work.batches for work in current[job]):
                    return
                tallies = [work.tallies for work in current[job]]
        except StopIteration as end:
            results[job] = end.value
            current.pop(job, None)

    for job in range(len(jobs)):
        advance(job, None)
    while True:
        if store:
            store.save_if_due()
        if not current:
            return [results[job] for job in range(len(jobs))]
        works = [work for own in current.values() for work in own]
        for work, batches in itertools.islice(_tasks(works, executor), max(executor.capacity - len(running), 0)):
            running[ticket := next(tickets)] = work, batches
            executor.submit(ticket, simulate_batches, work.scenario, batches)
        for ticket, by_batch in executor.collect(0.1):
            work, batches = running.pop(ticket)
            if store:
                store.keep(work.scenario, dict(zip(batches, by_batch, strict=True)))
            work.add(by_batch)
            own = current[work.job]
            if all(each.done == len(each.batches) for each in own):
                past += sum(each.size for each in own)
                advance(work.job, [each.tallies for each in own])
        if progress:
            works = [work for own in current.values() for work in own if work.batches]
            done = sum(work.size * work.done // len(work.batches) for work in works)
            progress(past + done, past + sum(work.size for work in works))


def together(jobs: Sequence[Job[T]]) -> Job[list[T]]:
    """Join several jobs into one job, in which they advance in step."""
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


def _tasks(works: Sequence[_Work], executor: Executor) -> Iterator[tuple[_Work, Sequence[int]]]:
    """Yield the next batches to simulate. Near the end, what is left is shared out among the workers."""
    left = sum(len(work.batches) - work.issued for work in works)
    for work in works:
        batches = len(work.batches)
        while work.issued < batches:
            in_time = executor.task_seconds / _BATCH_SECONDS / max(work.scenario.extent.window, 1)
            start, count = work.issued, max(1, int(min(in_time, left / max(executor.workers, 1))))
            work.issued = min(start + count, batches)
            left -= work.issued - start
            yield work, work.batches[start : work.issued]
