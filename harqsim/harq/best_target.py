"""The target BLER with the highest throughput under a cap on the loss, found on drawn errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

from harqsim.execution.executor import Executor
from harqsim.harq.rows import Planned
from harqsim.harq.runner import tallies_of
from harqsim.harq.scenario import Extent, Scenario
from harqsim.harq.tally import Tally
from harqsim.optimizer.frames import Report

_RUNS, _LEAST_SLOTS, _MOST_SLOTS = 32, 16_000, 400_000
_LOSSES_UNDER_THE_CAP = 30


def with_best_targets(
    rows: Sequence[Planned], max_loss: float | None, executor: Executor, progress: Report | None
) -> list[Planned]:
    """The search has random numbers of its own, so its luck does not flatter the result."""
    unsettled = [
        i for i, row in enumerate(rows) if row.scenario.adaptation and len(row.scenario.adaptation.targets) > 1
    ]
    searches, settled = [_search(rows[i].scenario, max_loss) for i in unsettled], list(rows)
    for i, search, tallies in zip(unsettled, searches, tallies_of(searches, executor, progress), strict=True):
        assert search.adaptation
        merits = [_merit(tally, search, max_loss) for tally in tallies]
        best = search.adaptation._replace(targets=(search.adaptation.targets[merits.index(max(merits))],))
        settled[i] = rows[i]._replace(scenario=replace(rows[i].scenario, adaptation=best))
    return settled


def _search(scenario: Scenario, max_loss: float | None) -> Scenario:
    slots = min(max(_LEAST_SLOTS, _LOSSES_UNDER_THE_CAP / (max_loss or 1)), _MOST_SLOTS)
    extent = Extent(_RUNS, math.ceil(slots / _RUNS / scenario.processes))
    return replace(scenario, is_real=False, extent=extent, seed=(*scenario.seed, 1))


def _merit(tally: Tally, search: Scenario, max_loss: float | None) -> float:
    """The throughput, if the loss is under the cap by about a standard deviation. Else, less loss is better."""
    loss, _, high = tally.residual_loss(search.overlap)
    if max_loss and (loss + high) / 2 > max_loss:
        return -loss
    return tally.ratio("delivered", "slots")
