"""From a simulation's tallies to the rows that users read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harqsim.harq.scenario import Scenario
from harqsim.harq.tally import Tally
from harqsim.optimizer.schemes.scheme import Performance

Row = dict[str, Any]

UNPREDICTED = Performance(math.nan, math.nan, math.nan, math.nan)
# In the order in which they follow those of earlier releases.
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


class Planned(NamedTuple):
    """A row that is yet to be simulated."""

    scheme: str
    scenario: Scenario
    prediction: Performance = UNPREDICTED
    labels: Mapping[str, Any] = {}
    is_left_out: bool = False  # since no policy meets the cap on the loss

    @property
    def key(self) -> Row:
        return {"scheme": self.scheme, "rounds": self.scenario.rounds, "mean_snr_db": self.scenario.mean_snr_db}


def row_of(planned: Planned, tally: Tally, max_loss: float | None) -> Row:
    scenario, delays = planned.scenario, tally.delays
    throughput, low, high = tally.throughput(scenario.greatest_throughput, scenario.overlap)
    loss, loss_low, loss_high = tally.residual_loss(scenario.overlap)
    row = planned.key | {
        "throughput": throughput,
        "throughput_low": low,
        "throughput_high": high,
        "predicted": planned.prediction.throughput,
        "expected_rounds": tally.ratio("slots", "cycles"),
        "loss": tally.ratio("empty_cycles", "cycles"),
        "cycles": _count(tally["cycles"]),
        "decodings": _count(tally["slots"] - tally["repetitions"] + tally["backtracks"]),
        "link": "real" if scenario.is_real else "drawn",
        "residual_loss": loss,
        "predicted_residual_loss": planned.prediction.residual_loss,
        "mean_delay": float(delays @ np.arange(1, len(delays) + 1)),
        "delay_p99": tally.delay_within(0.99),
        "residual_loss_low": loss_low,
        "residual_loss_high": loss_high,
        "first_bler": tally.ratio("first_failures", "packets"),
        "throughput_percent": 100 * throughput / scenario.greatest_throughput,
        "slots": _count(tally["slots"]),
    }
    if (link := scenario.formats[0].link) and link.slot_ms:
        row["throughput_mbps"] = throughput * link.symbols / link.slot_ms / 1000
    if scenario.adaptation:
        row["mean_mcs"] = tally.ratio("mcs", "packets") if len(scenario.formats) > 1 else scenario.formats[0].mcs
        row["target_bler"] = scenario.adaptation.held_target
    if policy := scenario.formats[0].move.policy:
        row["feedback_bits"] = policy.feedback_bits
    row |= planned.labels
    if max_loss and not planned.is_left_out:
        row["note"] = "loses more than --max-loss" if loss_low > max_loss else ""
    return row


def _count(value: float) -> int:
    return 0 if math.isnan(value) else round(value)
