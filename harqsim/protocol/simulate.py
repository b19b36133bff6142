"""Playing the schemes, and setting the result beside the optimizer's prediction."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from harqsim.errors import InputError, warn, whole
from harqsim.harq.comparison import Case, Comparison
from harqsim.protocol.scenario import Scenario, play_chunks
from harqsim.protocol.tally import Tally
from harqsim.sweep.cluster import Cluster
from harqsim.sweep.executor import Executor
from harqsim.sweep.workers import WorkerPool
from harqsim.tables.table import is_own_link

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

MAX_CYCLES, MAX_TRACED = 10**9, 1000
MEAN_SNRS = range(0, 31, 5)
_CHUNK_SECONDS = 0.15  # roughly


class _Entry(NamedTuple):
    scenario: Scenario
    label: dict[str, Any]
    predicted: float


def simulate(
    source: Any,
    scheme: str | Iterable[str] | None = None,
    rounds: int | Iterable[int] | None = None,
    mean_snr: float | Iterable[float] = MEAN_SNRS,
    *,
    cycles: int = 10_000,
    rv_sequence: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Cluster | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Play `cycles` HARQ cycles for each row of `optimize`, whose other options it takes.

    A table that harqsim's turbo link measured is played on that link. Otherwise errors are drawn from the
    curves. `progress` is called with the cycles played and the cycles in all.

    >>> from harqsim import Synthetic
    >>> row = simulate(Synthetic(), "layered", 4, 15).iloc[0]
    >>> bool(row.throughput_low < row.predicted < row.throughput_high)
    True
    """
    cycles, pool = whole("--cycles", cycles, 1, MAX_CYCLES), WorkerPool(workers, scheduler, cluster)
    comparison = Comparison(source, scheme, rounds, mean_snr, **options)
    entries = list(_entries(comparison, rv_sequence))
    with pool.executor() as executor:
        tallies = _play([entry.scenario for entry in entries], cycles, executor, progress)
    rows = []
    for (scenario, label, predicted), tally in zip(entries, tallies, strict=True):
        throughput, low, high = tally.throughput(scenario.curves.rate)
        played = {
            "throughput": throughput,
            "throughput_low": low,
            "throughput_high": high,
            "predicted": predicted,
        }
        rest = {
            "expected_rounds": float(tally.rounds / cycles),
            "loss": float(tally.lost / cycles),
            "cycles": cycles,
        }
        how = {"decodings": int(tally.decodings), "link": "real" if scenario.link else "drawn"}
        rows.append(_key(scenario) | played | rest | how | label)
    return comparison.frame(rows)


def trace(
    source: Any,
    scheme: str | Iterable[str] | None = None,
    rounds: int | Iterable[int] | None = None,
    mean_snr: float | Iterable[float] = 15,
    *,
    cycles: int = 5,
    rv_sequence: Sequence[int] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A few cycles, one row for each round: its SNR, whether it decoded, the ρ fed back, how the later
    backtrack of its block went, and the bits per symbol that the cycle delivered."""
    cycles, rows = whole("cycles", cycles, 1, MAX_TRACED), []
    for scenario, label, _ in _entries(Comparison(source, scheme, rounds, mean_snr, **options), rv_sequence):
        for first in range(0, cycles, scenario.chunk_cycles):
            played = scenario.play(first // scenario.chunk_cycles, min(scenario.chunk_cycles, cycles - first))
            for i, k in np.argwhere(np.arange(played.most_rounds) < played.rounds[:, None]).tolist():
                last = k + 1 == played.rounds[i]
                step = {
                    "cycle": first + i + 1,
                    "round": k + 1,
                    "snr_db": played.snr_db[i, k],
                    "decoded": bool(last and played.succeeded[i]),
                    "rho": played.rho[i, k],
                    "backtrack": {1.0: "decoded", 0.0: "failed"}.get(played.backtracked[i, k], ""),
                    "delivered": played.reward[i] if last else math.nan,
                }
                rows.append(_key(scenario) | step | label)
    return pd.DataFrame(rows)


def _key(scenario: Scenario) -> dict[str, Any]:
    return {"scheme": scenario.scheme, "rounds": scenario.rounds, "mean_snr_db": scenario.mean_snr_db}


def _entries(comparison: Comparison, versions: Any) -> Iterator[_Entry]:
    if comparison.confidence:
        raise InputError("confidence is for optimize; a played throughput always has its own interval. Drop it.")
    comparison.refuse_unused(rv_sequence=versions)
    for case in comparison.cases():
        link, problem, policy = _link(case, versions), case.problem, None
        for k, (i, mean) in itertools.product(comparison.rounds, enumerate(comparison.means)):
            answer = case.scheme.solve(problem, mean, [k])[0]
            if i == 0 or case.scheme.policy_needs_mean(problem):
                policy = case.scheme.policy(problem, mean, k) if case.scheme.policy else None
            move = case.scheme.move(problem, answer, policy)
            scenario = Scenario(case.name, k, mean, comparison.fading, problem.curves, link, move, comparison.seed)
            yield _Entry(scenario, comparison.label(case.table) | dict(answer.found), answer.throughput)


def _link(case: Case, versions: Sequence[int] | None) -> "CodedLink | None":
    settings = case.problem.curves.link
    if not is_own_link(settings):
        if versions is not None:
            raise InputError(
                f"--rv-sequence needs one of harqsim's own links, and {case.table} is not of one. Drop it."
            )
        return None
    from harqsim.link.link import chain_of, link_from_settings

    link = link_from_settings(settings)
    if versions is None or "rv_sequence" not in case.scheme.options:
        return link
    changed = link_from_settings(settings, rv_sequence=versions)
    old, new = (chain_of(each).code for each in (link, changed))
    if not np.array_equal(old.selection(old.blocks[0], 0), new.selection(new.blocks[0], 0)):
        warn(f"--rv-sequence starts elsewhere in the buffer than {case.table}, so the prediction is of another link.")
    return changed


def _play(
    scenarios: Sequence[Scenario], cycles: int, executor: Executor, progress: Callable[[int, int], None] | None
) -> list[Tally]:
    def tasks() -> Iterator[tuple[int, int, int]]:
        for i, scenario in enumerate(scenarios):
            start, size = 0, scenario.chunk_cycles
            while start < cycles:
                left = (len(scenarios) - i) * cycles - start  # near the end, share it out among the workers
                chunks = min(executor.task_seconds / _CHUNK_SECONDS, left / size / max(executor.workers, 1))
                stop = min(start + max(1, int(chunks)) * size, cycles)
                yield i, start, stop
                start = stop

    tallies, waiting, running, played = [Tally()] * len(scenarios), tasks(), 0, 0
    while played < cycles * len(scenarios):
        for i, start, stop in itertools.islice(waiting, max(executor.capacity - running, 0)):
            executor.submit(i, play_chunks, scenarios[i], start, stop)
            running += 1
        for i, tally in executor.collect(0.1):
            tallies[i], running, played = tallies[i] + tally, running - 1, played + int(tally.cycles)
        if progress:
            progress(played, cycles * len(scenarios))
    return tallies
