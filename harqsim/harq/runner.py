"""Keeps an executor's workers busy with the chunks of some scenarios."""

import itertools
from collections.abc import Iterator, Sequence

from harqsim.execution.executor import Executor
from harqsim.harq.scenario import Scenario, simulate_chunks
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report

_CHUNK_SECONDS = 0.2  # roughly, for each round trip of a window


def finished(
    scenarios: Sequence[Scenario], executor: Executor, progress: Report | None = None
) -> Iterator[tuple[int, list[Tally]]]:
    """Each scenario's number and tallies, as soon as it is done. `progress` is told of cycles, or else of slots."""
    tallies: dict[int, list[Tally]] = {}
    done, waiting, running = [0] * len(scenarios), _tasks(scenarios, executor), 0
    sizes = [each.extent.runs * each.processes * max(each.extent.window, 1) for each in scenarios]
    while done != [scenario.chunks for scenario in scenarios]:
        for i, start, stop in itertools.islice(waiting, max(executor.capacity - running, 0)):
            executor.submit(i, simulate_chunks, scenarios[i], start, stop)
            running += 1
        for i, (found, chunks) in executor.collect(0.1):
            tallies[i] = [old + new for old, new in itertools.zip_longest(tallies.get(i, []), found, fillvalue=Tally())]
            done[i] += chunks
            running -= 1
            if done[i] == scenarios[i].chunks:
                yield i, tallies[i]
        if progress:
            shares = zip(sizes, done, scenarios, strict=True)
            progress(sum(size * chunks // each.chunks for size, chunks, each in shares), sum(sizes))


def tallies_of(scenarios: Sequence[Scenario], executor: Executor, progress: Report | None = None) -> list[list[Tally]]:
    found = dict(finished(scenarios, executor, progress))
    return [found[i] for i in range(len(scenarios))]


def _tasks(scenarios: Sequence[Scenario], executor: Executor) -> Iterator[tuple[int, int, int]]:
    for i, scenario in enumerate(scenarios):
        start, chunks = 0, scenario.chunks
        while start < chunks:
            left = (len(scenarios) - i) * chunks - start  # near the end, share it out among the workers
            in_time = executor.task_seconds / _CHUNK_SECONDS / max(scenario.extent.window, 1)
            stop = min(start + max(1, int(min(in_time, left / max(executor.workers, 1)))), chunks)
            yield i, start, stop
            start = stop
