"""The reasons why a printed value has no 95 % interval."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NO_COUNTS = "the table gives no counts of blocks and errors there"
_REASONS = {
    "per": _NO_COUNTS,
    "bler": _NO_COUNTS,
    "snr_db": "the points' own intervals do not cross the BLER within the measured SNRs, or the table has no counts",
    "mean_snr_db": "the fading trace is too short to give the throughputs an interval",
    "throughput": "in some resamplings of the table's counts, no policy meets --max-loss",
    "gain_db": "in some resamplings of the table's counts, the throughput is not reached",
}


def interval_columns(column: str) -> tuple[str, str]:
    """Return the names of the columns that hold the two ends of a column's interval."""
    stem, unit = (column.removesuffix("_db"), "_db") if column.endswith("_db") else (column, "")
    return f"{stem}_low{unit}", f"{stem}_high{unit}"


def blank_interval_reasons(frame: "pd.DataFrame") -> list[str]:
    """Return a sentence for each column with values that lack an interval. Rows whose `note` says why are skipped."""
    sentences = []
    for column, reason in _REASONS.items():
        ends = list(interval_columns(column))
        if not {column, *ends} <= set(frame):
            continue
        is_blank = frame[column].notna() & frame[ends].isna().any(axis=1)
        if "note" in frame:
            is_blank &= ~frame["note"].astype(str).str.contains("no interval")
        if is_blank.any():
            sentences.append(f"The interval of {column} is blank in {is_blank.sum()} of {len(frame)} rows: {reason}.")
    return sentences
