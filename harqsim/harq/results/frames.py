"""Makes the pandas DataFrame of result rows, whether they were just simulated or read from a results file."""

from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd

from harqsim.harq.rows import LATER_COLUMNS, NEWEST_COLUMNS, Outline, delay_shares, latency_tail, row_of
from harqsim.harq.tally import Tally
from harqsim.optimizer.layout import in_order

Counted: TypeAlias = tuple[Outline, Tally]


def frame_of(rows: Sequence[Counted]) -> pd.DataFrame:
    """Return the rows, with their distributions of delay and latency as `attrs`."""
    has_cap = any(outline.max_loss for outline, _ in rows)
    newest = NEWEST_COLUMNS if has_cap else (*NEWEST_COLUMNS, "note")  # a note has an earlier place only with a cap
    frame = in_order(pd.DataFrame([row_of(*row) for row in rows]), LATER_COLUMNS, newest)
    keyed = [([*outline.key.values(), outline.labels.get("table", "")], outline, tally) for outline, tally in rows]
    frame.attrs = {
        "delays": [[*key, delay_shares(own, tally).tolist() if tally.runs else []] for key, own, tally in keyed],
        "latencies": [[*key, *latency_tail(own, tally)] for key, own, tally in keyed if own.slot_ms],
    }
    return frame
