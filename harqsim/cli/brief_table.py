"""The short table that `simulate` and `optimize` print on a terminal.

It shows only the columns that matter for the kind of result: gains, required SNRs, predictions or simulations. Each
interval is printed beside its value. Caveats become footnotes, with their letters beside the values that they concern.
"""

import itertools
import math
import string
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from harqsim.analysis.units import throughput_scale
from harqsim.base.text import printable
from harqsim.cli.blank_intervals import interval_columns
from harqsim.cli.cells import cell
from harqsim.optimizer.combining.model import FORMULA, MEASURED

Row = dict[str, Any]

_MOST_COLUMNS, _LONGEST_NAME, _GAP = 9, 24, "  "
_HEADINGS = {
    "scheme": ("", "scheme"),
    "rounds": ("", "rounds"),
    "table": ("", "table"),
    "mean_snr_db": ("mean SNR", "dB"),
    "throughput": ("throughput", "bits/symbol"),
    "predicted": ("predicted", "bits/symbol"),
    "throughput_mbps": ("throughput", "Mb/s"),
    "throughput_percent": ("% of the", "greatest"),
    "gain_db": ("gain over ir", "dB"),
    "switch_db": ("best from", "dB"),
    "expected_rounds": ("mean", "rounds"),
    "loss": ("cycles", "lost"),
    "residual_loss": ("residual", "loss"),
    "first_bler": ("first", "BLER"),
    "target_bler": ("target", "BLER"),
    "mean_mcs": ("mean", "MCS"),
    "mean_rank": ("mean", "rank"),
    "grants_per_slot": ("grants", "a slot"),
    "shares": ("", "shares"),
    "mean_delay": ("mean delay", "round trips"),
    "delay_p99": ("99 % delay", "round trips"),
    "mean_latency_ms": ("mean", "latency ms"),
    "latency_p99_ms": ("99 %", "latency ms"),
    "epsilon": ("", "epsilon"),
    "xp_rates": ("xp rates", "bits/symbol"),
}
_TEXTS = ("scheme", "table", "shares", "xp_rates")
_IN_FULL = {
    MEASURED: "soft combining is modelled on the table's measured retransmissions",
    FORMULA: "soft combining is modelled by the paper's formula, which adds the rounds' capacities",
}
_DRAWN = "Approximation: errors are drawn from BLER curves, not decoded."
_NEVER = "Over 1 % of the bits never arrive."


class _Job(NamedTuple):
    """The columns of one kind of result."""

    keys: list[str]  # the columns that identify a row
    answer: str  # the column with the figure that was asked for
    others: list[str]  # further columns, the most important first, since a narrow table drops the last ones


def brief_table(frame: pd.DataFrame, width: int) -> str:
    """Format the results of `simulate` or `optimize` as a table with footnotes, dropping columns to fit `width`."""
    frame, table_names = _with_short_names(_with_mbps_interval(frame))
    job = _job_of(frame)
    rows: list[Row] = frame.astype(object).where(frame.notna(), None).to_dict("records")  # type: ignore[assignment]
    needed = list(dict.fromkeys([*job.keys, job.answer]))
    shown = [*needed, *job.others][:_MOST_COLUMNS]
    while True:
        lines, footnotes = _laid_out(rows, sorted(shown, key=list(_HEADINGS).index), job.answer)
        if max(map(len, lines)) <= width or shown == needed:
            break
        shown.pop()
    has_intervals = any("±" in line or "<" in line for line in lines)
    closing = "± and < give 95 % intervals. " * has_intervals + "--all-columns shows every column."
    beneath = [*table_names, *(f"[{letter}] {text}" for text, letter in footnotes.items()), closing]
    wrapped = [textwrap.fill(printable(text), width, subsequent_indent="    ") for text in beneath]
    return "\n".join([*lines, "", *wrapped])


def _job_of(frame: pd.DataFrame) -> _Job:
    def has(column: str) -> bool:
        return column in frame and bool((frame[column].notna() & (frame[column] != "")).any())

    keys = [key for key in ("scheme", "rounds", "table", "mean_snr_db") if has(key) or key == "mean_snr_db"]
    if "gain_db" in frame:
        answer, others = "gain_db", ["throughput"]
    elif "mean_snr_low_db" in frame:
        throughput = "throughput_mbps" if has("throughput_mbps") else "throughput"
        answer = "mean_snr_db"
        others = ["throughput_percent", throughput, "residual_loss", "mean_mcs", "mean_rank", "first_bler"]
    elif "link" not in frame:  # a prediction
        answer = "throughput"
        others = ["switch_db", "residual_loss", "epsilon", "xp_rates", "expected_rounds", "loss"]
    else:
        answer = "throughput_mbps" if has("throughput_mbps_low") and not has("predicted") else "throughput"
        others = ["predicted", "residual_loss", "throughput_mbps", *_simulated_columns(frame)]
    return _Job(keys, answer, [column for column in others if has(column) and column != answer])


def _simulated_columns(frame: pd.DataFrame) -> list[str]:
    """Choose what a simulation shows beside its throughput and its loss."""
    if "mean_mcs" in frame:
        columns = ["mean_mcs", "mean_rank", "first_bler"]
        if frame["target_bler"].nunique() > 1:
            columns.append("target_bler")
    else:
        columns = ["throughput_percent", "first_bler"]
    if "grants_per_slot" in frame and (frame["grants_per_slot"] > 1).any():
        columns = ["grants_per_slot", *(column for column in columns if column != "throughput_percent"), "shares"]
    has_slot = "latency_p99_ms" in frame
    return [*columns, *(["latency_p99_ms", "mean_latency_ms"] if has_slot else ["delay_p99", "mean_delay"])]


def _with_mbps_interval(frame: pd.DataFrame) -> pd.DataFrame:
    """Add columns for the throughput's interval in Mb/s, if every row that has a throughput can be converted."""
    if not {"throughput_mbps", "throughput_low"} <= set(frame):
        return frame
    scale = throughput_scale(frame, "throughput_mbps")
    if scale[frame["throughput"].notna()].isna().any():
        return frame
    return frame.assign(**{f"throughput_mbps_{end}": scale * frame[f"throughput_{end}"] for end in ("low", "high")})


def _with_short_names(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Replace the names in the column `table` with #1, #2, … if any is too long. Also return a key to the numbers."""
    names = list(dict.fromkeys(frame["table"].dropna())) if "table" in frame else []
    if all(len(str(name)) <= _LONGEST_NAME for name in names):
        return frame, []
    numbers = {name: f"#{number}" for number, name in enumerate(names, 1)}
    return frame.assign(table=frame["table"].map(numbers)), [f"{numbers[name]} is {name}" for name in names]


def _laid_out(rows: list[Row], columns: list[str], answer: str) -> tuple[list[str], dict[str, str]]:
    """Return the table's lines, and the letter of each footnote."""
    footnotes: dict[str, str] = {}
    letters = (
        "".join(each) for n in itertools.count(1) for each in itertools.product(string.ascii_lowercase, repeat=n)
    )
    marks: list[dict[str, list[str]]] = [{column: [] for column in columns} for _ in rows]
    for row, own in zip(rows, marks, strict=True):
        for column, text in _remarks(row, columns, answer):
            if text not in footnotes:
                footnotes[text] = next(letters)
            own[column].append(footnotes[text])
    blocks = [_column_lines(column, rows, [own[column] for own in marks]) for column in columns]
    return [_GAP.join(cells).rstrip() for cells in zip(*blocks, strict=True)], footnotes


def _remarks(row: Row, columns: list[str], answer: str) -> Iterator[tuple[str, str]]:
    """Yield each footnote of a row, with the column whose value it qualifies."""
    is_drawn, is_real = row.get("link") == "drawn", row.get("link") == "real"
    if is_drawn:
        yield answer, _DRAWN
    if (approximation := row.get("approximation")) and (not is_real or "predicted" in columns):
        parts = (_IN_FULL.get(part, part) for part in approximation.split("; "))
        yield "predicted" if is_real else answer, f"Approximation: {'; '.join(parts)}."
    # If real bits were decoded, the caveat applies to the predicted loss only, not to the simulated one.
    if row.get("loss_caveat") and not is_real and "residual_loss" in columns:
        yield "residual_loss", f"The residual loss {row['loss_caveat']}."
    if note := row.get("note"):
        yield answer, f"Note: {note}."
    for column in "delay_p99", "latency_p99_ms":
        if column in columns and row[column] == math.inf:
            yield column, _NEVER


def _column_lines(column: str, rows: list[Row], marks: list[list[str]]) -> list[str]:
    """Return a column's heading and cells, padded to one width. `marks` holds each row's footnote letters."""
    values, intervals = zip(*(_value_and_interval(column, row) for row in rows), strict=True)
    brackets = [f" [{','.join(letters)}]" if letters else "" for letters in marks]
    align = str.ljust if column in _TEXTS else str.rjust
    value_width, interval_width, mark_width = (max(map(len, part)) for part in (values, intervals, brackets))
    figures = [
        align(value, value_width) + interval.ljust(interval_width)
        for value, interval in zip(values, intervals, strict=True)
    ]
    texts = [*_HEADINGS[column], *figures]
    width = max(map(len, texts))
    return [align(text, width) + mark.ljust(mark_width) for text, mark in zip(texts, ["", "", *brackets], strict=True)]


def _value_and_interval(column: str, row: Row) -> tuple[str, str]:
    """Format a value and its interval, which is written as ± the distance to the farther end.

    If that distance exceeds a residual loss itself, the interval is written as its upper bound instead.
    """
    value, (low, high) = row[column], (row.get(end) for end in interval_columns(column))
    if value is None or value == "":
        return "-", ""
    is_found_snr = column == "mean_snr_db" and ("gain_db" in row or "mean_snr_low_db" in row)
    text = f"{value:.2f}" if is_found_snr else printable(cell(column, value))
    if low is None or high is None or low == high:
        return text, ""
    margin = max(high - value, value - low)
    if column == "residual_loss":
        return text, f" (< {high:.2g})" if margin > value else f" ± {margin:.2g}"
    return text, f" ± {margin:.2f}" if is_found_snr else f" ± {cell(column, float(margin))}"
