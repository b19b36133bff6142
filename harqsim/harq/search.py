"""Searches for the target BLER and partial-ir's PRB shares that give the most throughput within `--max-loss`.

A *variant* is one choice of those settings. The search draws errors from BLER curves, and decodes no real bits.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from harqsim.harq.clock import Extent
from harqsim.harq.runner import Job
from harqsim.harq.scenario import Scenario, Variant
from harqsim.harq.tally import Tally

TARGETS = (0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_ROUGH_TARGETS = (0.1, 0.3, 0.5, 0.7, 0.9)
_FIRST_SHARES, _GROWTHS = (0.15, 0.2, 0.25, 0.35, 0.5), (1.0, 1.4, 2.0)
_RUNS, _ROUGH_SLOTS, _LEAST_SLOTS, _MOST_SLOTS = 32, 6000, 16_000, 400_000
_LOSSES_UNDER_THE_CAP = 30
_FINALISTS = 3


def share_candidates(rounds: int) -> list[tuple[float, ...]]:
    """List the sequences of PRB shares that a search tries for partial-ir, with one share for each retransmission.

    In a sequence, the shares grow by a fixed factor, and the last may instead be 1: as many PRBs as the first
    transmission had. The list includes plain ir, whose shares are all 1.
    """
    count = max(rounds - 1, 1)
    growing = [
        tuple(min(round(first * growth**n, 2), 1.0) for n in range(count))
        for first in _FIRST_SHARES
        for growth in _GROWTHS
    ]
    return list(dict.fromkeys([*growing[1::3], *growing[2::3], *((*own[:-1], 1.0) for own in growing), (1.0,) * count]))


def best_variant(scenario: Scenario, max_loss: float | None, found: Callable[[Scenario, Tally], None]) -> Job[Scenario]:
    """Return the scenario with only its best variant. `found` is called with the best so far, and its tally.

    The search has its own random numbers, so that a lucky variant does not bias the final result. If there are many
    sequences of shares, short runs at a few target BLERs first pick the most promising.
    """
    variants: Sequence[Variant] = scenario.variants
    if len({each.shares for each in variants}) > _FINALISTS + 1:
        has_targets = len({each.target_bler for each in variants}) > 1
        rough = [each for each in variants if not has_targets or each.target_bler in _ROUGH_TARGETS]
        ranked = yield from _ranked(scenario, rough, _ROUGH_SLOTS, max_loss, 2, found)
        promising = list(dict.fromkeys(each.shares for each in ranked))
        safe = [shares for shares in promising if shares[-1] == 1]
        finalists = {*promising[: _FINALISTS - 1], *safe[:2], *([max(promising)] if max_loss else [])}
        variants = [each for each in variants if each.shares in finalists]
    if len(variants) > 1:
        slots = min(max(_LEAST_SLOTS, _LOSSES_UNDER_THE_CAP / (max_loss or 1)), _MOST_SLOTS)
        variants = yield from _ranked(scenario, variants, slots, max_loss, 1, found)
    return replace(scenario, variants=(variants[0],))


def all_variants(targets: Sequence[float], shares: Sequence[tuple[float, ...]]) -> tuple[Variant, ...]:
    return tuple(itertools.starmap(Variant, itertools.product(targets, shares)))


def _ranked(
    scenario: Scenario,
    variants: Sequence[Variant],
    slots: float,
    max_loss: float | None,
    stream: int,
    found: Callable[[Scenario, Tally], None],
) -> Job[list[Variant]]:
    """Simulate the variants side by side, and return them with the best first."""
    runs = min(_RUNS, scenario.clock.least_runs)
    extent = Extent(runs, math.ceil(slots / runs / scenario.clock.period))
    search = replace(scenario, is_real=False, extent=extent, seed=(*scenario.seed, stream), variants=tuple(variants))
    (tallies,) = yield [search]
    is_rough = slots == _ROUGH_SLOTS
    order = sorted(range(len(variants)), key=lambda i: -_merit(tallies[i], search, max_loss, is_rough=is_rough))
    found(replace(search, variants=(variants[order[0]],)), tallies[order[0]])
    return [variants[i] for i in order]


def _merit(tally: Tally, search: Scenario, max_loss: float | None, *, is_rough: bool) -> float:
    """Score a variant by its throughput if its loss is within `max_loss`, and otherwise by minus its loss.

    Unless `is_rough`, the loss must be under `max_loss` by about one standard error.
    """
    loss, _, high = tally.residual_loss(search.overlap)
    if max_loss and (loss if is_rough else (loss + high) / 2) > max_loss:
        return -loss
    return tally.ratio("delivered", "slots")
