"""Turns a simulation's tallies (its summed counts) into the rows of the results table."""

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
NEWEST_COLUMNS = (
    "capacity",
    "grants_per_slot",
    "mean_latency_ms",
    "latency_p99_ms",
    "processes",
    "shares",
    "mean_rank",
)
MISSED_TARGET, UNFINISHED = "misses --target-bler", "unfinished"
_MISS = 0.2  # the relative error beyond which the first BLER misses its target, unless chance explains it


class Planned(NamedTuple):
    """A row that is yet to be simulated."""

    scheme: str
    scenario: Scenario
    prediction: Performance = UNPREDICTED
    labels: Mapping[str, Any] = {}
    is_left_out: bool = False  # the row is not simulated, since no policy meets the cap on the loss
    checks_target: bool = False  # the target BLER is the user's, not one that a search found

    @property
    def key(self) -> Row:
        return {"scheme": self.scheme, "rounds": self.scenario.rounds, "mean_snr_db": self.scenario.mean_snr_db}


class Outline(NamedTuple):
    """Everything but the tally that is needed to compute a row of the results.

    It holds only plain values, since a results file stores it as JSON. A new field needs a default, so that older files
    still open.
    """

    scheme: str
    rounds: int
    mean_snr_db: float
    labels: Mapping[str, Any]
    runs: int  # the runs that the row has when it is finished
    predicted: float
    predicted_residual_loss: float
    max_loss: float | None
    is_real: bool
    greatest_throughput: float
    shares_slots: bool
    overlap: float
    burst_slots: float
    why_no_interval: str
    period: int  # in the engine's slots, from a transmission to the packet's next
    slot_ms: float | None
    step_ms: float  # the time from one of the engine's slots to the next
    symbols: int  # the modulation symbols in a slot
    processes: int | None  # the HARQ processes, or None if the tally counts them
    adapts: bool
    only_mcs: int | None  # the MCS, if link adaptation has only one to choose
    target_bler: float
    checks_target: bool
    feedback_bits: int | None
    shares: str
    follows_rank: bool = False
    repetitions: int = 1

    @property
    def key(self) -> Row:
        return {"scheme": self.scheme, "rounds": self.rounds, "mean_snr_db": self.mean_snr_db}

    def latency_ms(self, slots: float) -> float:
        """Convert a latency to ms. `slots` counts the simulated slots from first sending to delivery, both included."""
        return (slots - 1) * self.step_ms + (self.slot_ms or math.nan)


def outline_of(planned: Planned, max_loss: float | None) -> Outline:
    scenario, clock = planned.scenario, planned.scenario.clock
    transport, variant = scenario.formats[0], scenario.variants[0]
    rules, processes = transport.rules, None
    if not clock.has_feedback:
        processes = 1
    elif clock.is_lone and clock.slot_ms:
        processes = math.ceil(round(clock.round_trip_ms / clock.slot_ms, 6))
    feedback_bits = rules.policy.feedback_bits if rules.policy else None
    return Outline(
        **planned.key,
        labels=dict(planned.labels),
        runs=0 if planned.is_left_out else scenario.extent.runs,
        predicted=planned.prediction.throughput,
        predicted_residual_loss=planned.prediction.residual_loss,
        max_loss=max_loss,
        is_real=scenario.is_real,
        greatest_throughput=scenario.greatest_throughput,
        shares_slots=scenario.prbs > 1,
        overlap=scenario.overlap,
        burst_slots=scenario.burst_slots,
        why_no_interval=clock.fading.why_no_interval,
        period=clock.period,
        slot_ms=clock.slot_ms,
        step_ms=clock.round_trip_ms if clock.is_lone else clock.slot_ms or math.nan,
        symbols=transport.link.symbols if transport.link else 0,
        processes=processes,
        adapts=scenario.adaptation is not None,
        only_mcs=transport.mcs if len(scenario.formats) == 1 else None,
        target_bler=variant.target_bler,
        checks_target=planned.checks_target,
        feedback_bits=rules.code_block_groups - 1 if rules.code_block_groups else feedback_bits,
        shares=" ".join(f"{share:g}" for share in variant.shares),
        follows_rank=len({each.layers for each in scenario.formats}) > 1,
        repetitions=clock.repetitions,
    )


def row_of(outline: Outline, tally: Tally) -> Row:
    delays = delay_shares(outline, tally)
    throughput, low, high = tally.throughput(
        outline.greatest_throughput, outline.overlap, outline.burst_slots, is_bound=not outline.shares_slots
    )
    loss, loss_low, loss_high = tally.residual_loss(
        outline.overlap, outline.burst_slots / outline.rounds / outline.repetitions
    )
    notes = [outline.labels.get("note", "")]
    if tally.runs < outline.runs:
        notes.append(f"{UNFINISHED}: {tally.runs} of {outline.runs} runs")
    if outline.why_no_interval:
        low = high = loss_low = loss_high = math.nan
        notes.append(outline.why_no_interval)
    row = outline.key | {
        "throughput": throughput,
        "throughput_low": low,
        "throughput_high": high,
        "predicted": outline.predicted,
        "expected_rounds": tally.ratio("grants", "cycles"),
        "loss": tally.ratio("empty_cycles", "cycles"),
        "cycles": _count(tally["cycles"]),
        "decodings": _count(tally["grants"] - tally["needless_grants"] + tally["backtracks"]),
        "link": "real" if outline.is_real else "drawn",
        "residual_loss": loss,
        "predicted_residual_loss": outline.predicted_residual_loss,
        "mean_delay": float(delays @ np.arange(1, len(delays) + 1)),
        "delay_p99": float(np.ceil(tally.latency_within(0.99) / outline.period)),
        "residual_loss_low": loss_low,
        "residual_loss_high": loss_high,
        "first_bler": tally.ratio("first_failures", "packets"),
        "throughput_percent": 100 * throughput / outline.greatest_throughput,
        "slots": _count(tally["slots"]),
    }
    row |= _slot_columns(outline, tally, throughput) | _scheme_columns(outline, tally) | dict(outline.labels)
    if outline.max_loss and loss_low > outline.max_loss:
        notes.append("loses more than --max-loss")
    if outline.checks_target and _misses_target(outline.target_bler, tally):
        notes.append(MISSED_TARGET)
    if outline.max_loss or any(notes):
        row["note"] = "; ".join(filter(None, notes))
    return row


def delay_shares(outline: Outline, tally: Tally) -> Floats:
    """The share of the delivered bits with a delay of 1, 2, … round trips; NaN if none was delivered."""
    slots, bits = tally.latencies
    by_delay = np.bincount((slots - 1) // outline.period, bits, 1)
    return np.asarray(by_delay / (by_delay.sum() or math.nan))


def latency_tail(outline: Outline, tally: Tally) -> tuple[list[float], list[float]]:
    """Return each latency in ms that was seen, and the share of all source bits that had not arrived by then."""
    slots, bits = tally.latencies
    later = np.append(np.cumsum(bits[::-1])[::-1][1:], 0)[: len(bits)]
    shares = (later + tally["lost"]) / tally["taken"]
    return [outline.latency_ms(each) for each in slots.tolist()], shares.tolist()


def _slot_columns(outline: Outline, tally: Tally, throughput: float) -> Row:
    """Return the columns that need a slot's duration, or none if the link has no resource grid."""
    if not outline.slot_ms:
        return {}
    slots, bits = tally.latencies
    return {
        "throughput_mbps": throughput * outline.symbols / outline.slot_ms / 1000,
        "capacity": tally.ratio("capacity", "capacity_slots"),
        "grants_per_slot": tally.ratio("grants", "slots"),
        "mean_latency_ms": outline.latency_ms(float(slots @ bits / (bits.sum() or math.nan))),
        "latency_p99_ms": outline.latency_ms(tally.latency_within(0.99)),
        "processes": max(outline.processes or tally.processes, 1),
    }


def _scheme_columns(outline: Outline, tally: Tally) -> Row:
    columns: Row = {}
    if outline.adapts:
        columns["mean_mcs"] = tally.ratio("mcs", "packets") if outline.only_mcs is None else outline.only_mcs
        columns["target_bler"] = outline.target_bler
    if outline.feedback_bits is not None:
        columns["feedback_bits"] = outline.feedback_bits
    if outline.shares:
        columns["shares"] = outline.shares
    if outline.follows_rank:
        columns["mean_rank"] = tally.ratio("layers", "packets")
    return columns


def _misses_target(target: float, tally: Tally) -> bool:
    gap = abs(tally.ratio("first_failures", "packets") - target)
    by_chance = 3 * max(tally.deviation("first_failures"), math.sqrt(target * (1 - target) / (tally["packets"] or 1)))
    return gap > max(_MISS * min(target, 1 - target), by_chance)


def _count(value: float) -> int:
    return 0 if math.isnan(value) else round(value)
