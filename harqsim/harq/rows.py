"""From a simulation's tallies to the rows that users read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.harq.scenario import Scenario
from harqsim.harq.tally import Tally
from harqsim.optimizer.schemes.scheme import Performance

Row = dict[str, Any]

UNPREDICTED = Performance(math.nan, math.nan, math.nan, math.nan)
# The columns of each release follow those of the releases before.
LATER_COLUMNS = (
    "residual_loss_low",
    "residual_loss_high",
    "first_bler",
    "throughput_percent",
    "throughput_mbps",
    "slots",
    "mean_mcs",
    "target_bler",
    "feedback_bits",
)
NEWEST_COLUMNS = ("capacity", "grants_per_slot", "mean_latency_ms", "latency_p99_ms", "processes", "shares")
MISSED_TARGET = "misses --target-bler"
_MISS = 0.2  # a first BLER that is further than this share of the target from it has missed, unless by chance


class Planned(NamedTuple):
    """A row that is yet to be simulated."""

    scheme: str
    scenario: Scenario
    prediction: Performance = UNPREDICTED
    labels: Mapping[str, Any] = {}
    is_left_out: bool = False  # since no policy meets the cap on the loss
    checks_target: bool = False  # the target BLER is the user's, not one that a search found

    @property
    def key(self) -> Row:
        return {"scheme": self.scheme, "rounds": self.scenario.rounds, "mean_snr_db": self.scenario.mean_snr_db}


def row_of(planned: Planned, tally: Tally, max_loss: float | None) -> Row:
    scenario, delays = planned.scenario, delay_shares(planned.scenario, tally)
    throughput, low, high = tally.throughput(
        scenario.greatest_throughput, scenario.overlap, scenario.burst_slots, is_bound=scenario.prbs == 1
    )
    loss, loss_low, loss_high = tally.residual_loss(scenario.overlap, scenario.burst_slots / scenario.rounds)
    notes = [planned.labels.get("note", "")]
    if no_interval := scenario.clock.fading.why_no_interval:
        low = high = loss_low = loss_high = math.nan
        notes.append(no_interval)
    row = planned.key | {
        "throughput": throughput,
        "throughput_low": low,
        "throughput_high": high,
        "predicted": planned.prediction.throughput,
        "expected_rounds": tally.ratio("grants", "cycles"),
        "loss": tally.ratio("empty_cycles", "cycles"),
        "cycles": _count(tally["cycles"]),
        "decodings": _count(tally["grants"] - tally["needless_grants"] + tally["backtracks"]),
        "link": "real" if scenario.is_real else "drawn",
        "residual_loss": loss,
        "predicted_residual_loss": planned.prediction.residual_loss,
        "mean_delay": float(delays @ np.arange(1, len(delays) + 1)),
        "delay_p99": float(np.ceil(tally.latency_within(0.99) / scenario.clock.period)),
        "residual_loss_low": loss_low,
        "residual_loss_high": loss_high,
        "first_bler": tally.ratio("first_failures", "packets"),
        "throughput_percent": 100 * throughput / scenario.greatest_throughput,
        "slots": _count(tally["slots"]),
    }
    row |= _slot_columns(scenario, tally, throughput) | _scheme_columns(scenario, tally) | dict(planned.labels)
    if max_loss and loss_low > max_loss:
        notes.append("loses more than --max-loss")
    if planned.checks_target and _misses_target(scenario, tally):
        notes.append(MISSED_TARGET)
    if max_loss or any(notes):
        row["note"] = "; ".join(filter(None, notes))
    return row


def delay_shares(scenario: Scenario, tally: Tally) -> Floats:
    """The share of the delivered bits with a delay of 1, 2, … round trips; NaN if none was delivered."""
    slots, bits = tally.latencies
    by_delay = np.bincount((slots - 1) // scenario.clock.period, bits, 1)
    return np.asarray(by_delay / (by_delay.sum() or math.nan))


def latency_tail(scenario: Scenario, tally: Tally) -> tuple[list[float], list[float]]:
    """Each latency in ms that was seen, and the share of all source bits that had not arrived by then."""
    slots, bits = tally.latencies
    later = np.append(np.cumsum(bits[::-1])[::-1][1:], 0)[: len(bits)]
    return [scenario.clock.latency_ms(each) for each in slots.tolist()], (
        (later + tally["lost"]) / tally["taken"]
    ).tolist()


def _slot_columns(scenario: Scenario, tally: Tally, throughput: float) -> Row:
    """The columns that only a link with a slot has."""
    clock, link = scenario.clock, scenario.formats[0].link
    if not (link and clock.slot_ms):
        return {}
    slots, bits = tally.latencies
    processes = math.ceil(round(clock.round_trip_ms / clock.slot_ms, 6)) if clock.is_lone else tally.processes
    return {
        "throughput_mbps": throughput * link.symbols / clock.slot_ms / 1000,
        "capacity": tally.ratio("capacity", "capacity_slots"),
        "grants_per_slot": tally.ratio("grants", "slots"),
        "mean_latency_ms": clock.latency_ms(float(slots @ bits / (bits.sum() or math.nan))),
        "latency_p99_ms": clock.latency_ms(tally.latency_within(0.99)),
        "processes": max(processes, 1) if clock.has_feedback else 1,
    }


def _scheme_columns(scenario: Scenario, tally: Tally) -> Row:
    columns: Row = {}
    (variant,), rules = scenario.variants[:1], scenario.formats[0].rules
    if scenario.adaptation:
        columns["mean_mcs"] = tally.ratio("mcs", "packets") if len(scenario.formats) > 1 else scenario.formats[0].mcs
        columns["target_bler"] = variant.target_bler
    if rules.policy:
        columns["feedback_bits"] = rules.policy.feedback_bits
    if rules.code_block_groups:
        columns["feedback_bits"] = rules.code_block_groups - 1
    if variant.shares:
        columns["shares"] = " ".join(f"{share:g}" for share in variant.shares)
    return columns


def _misses_target(scenario: Scenario, tally: Tally) -> bool:
    target = scenario.variants[0].target_bler
    gap = abs(tally.ratio("first_failures", "packets") - target)
    by_chance = 3 * max(tally.deviation("first_failures"), math.sqrt(target * (1 - target) / (tally["packets"] or 1)))
    return gap > max(_MISS * min(target, 1 - target), by_chance)


def _count(value: float) -> int:
    return 0 if math.isnan(value) else round(value)
