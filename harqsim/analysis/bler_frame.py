"""The data frame that `harqsim.bler` returns: its columns, and how to turn its rows back into tables."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from harqsim.base.errors import InputError
from harqsim.formats.store import named
from harqsim.tables.naming import Tables
from harqsim.tables.records import NO_SEED, Ratio, RoundRun, Run
from harqsim.tables.table import Table

# The name in the BLER frame of each column of `Table.to_frame`.
COLUMNS = {
    "snr_db": "snr_db",
    "packets": "blocks",
    "errors": "errors",
    "per": "bler",
    "per_low": "bler_low",
    "per_high": "bler_high",
    "ber": "ber",
}
_RESULTS = {*COLUMNS.values(), "ebn0_db", "transmissions", "bound", "mean_iterations", "edge_updates_per_bit"}
_LINKS = "harqsim_links"  # the key in `DataFrame.attrs` under which a frame remembers its links


def curve_name(labels: Mapping[str, Any]) -> str:
    """Name a curve by the values that set it apart, such as "mcs=4"."""
    return ", ".join(f"{name}={value}" for name, value in labels.items()) or "link"


def remember_links(frame: pd.DataFrame, curves: list[tuple[dict[str, Any], Table]]) -> None:
    """Store each curve's link settings and rate in `frame.attrs`, since the rows do not hold them.

    Each item of `curves` has a curve's values of the swept options, and its table.
    """
    frame.attrs[_LINKS] = [{"labels": labels, "rate": table.rate, "link": dict(table.link)} for labels, table in curves]


def tables_and_rounds(source: Tables | pd.DataFrame, rounds: int | None) -> tuple[dict[str, Table], int | None]:
    """Return the tables in `source` by name, and the number of transmissions to show.

    That number is `rounds`. If `rounds` is None and `source` is a frame with a column "transmissions", it is that
    column's maximum.
    """
    if not isinstance(source, pd.DataFrame):
        return named(source), rounds
    if source.empty or not {"snr_db", "blocks", "errors"} <= set(source.columns):
        raise InputError(
            "The data frame needs rows with snr_db, blocks and errors, as harqsim.bler returns them. "
            "Turn any other frame into a table with harqsim.from_frame."
        )
    if rounds is None and "transmissions" in source:
        rounds = int(source["transmissions"].max())
    return _tables(source), rounds


def _tables(frame: pd.DataFrame) -> dict[str, Table]:
    """Build a table for each curve. The counts come from the rows, so a frame may be filtered or joined first."""
    links, titles = frame.attrs.get(_LINKS, []), _label_columns(frame)
    groups = frame.groupby(titles, sort=False, dropna=False, observed=True) if titles else [((), frame)]
    tables = {}
    for values, rows in groups:
        labels = dict(zip(titles, values, strict=True))
        known = next((each for each in links if each["labels"].items() <= labels.items()), None)
        tables[curve_name(labels)] = _table(rows, labels, known)
    return tables


def _label_columns(frame: pd.DataFrame) -> list[str]:
    """Find the columns that tell curves apart.

    A column of floats that mostly differ from row to row is taken for a result that the user added. It is used only if
    the other columns do not tell the curves apart.
    """
    others = [title for title in frame.columns if title not in _RESULTS]
    swept = {title for each in frame.attrs.get(_LINKS, []) for title in each["labels"]}
    labels = [
        title
        for title in others
        if title in swept or frame[title].dtype.kind != "f" or 2 * frame[title].nunique() <= len(frame)
    ]
    point = [title for title in ("snr_db", "transmissions") if title in frame]
    for titles in labels, others:
        if not frame.duplicated([*point, *titles]).any():
            return titles
    raise InputError(
        "The data frame has several rows for one SNR, and no column that tells their curves apart. "
        'Add one before you join frames, as in frame.assign(decoder="min-sum").'
    )


def _table(rows: pd.DataFrame, labels: Mapping[str, Any], known: Mapping[str, Any] | None) -> Table:
    runs, later, bers = [], [], []
    for row in rows.to_dict("records"):
        run = Run(0.0, row["snr_db"], NO_SEED, int(row["blocks"]), int(row["errors"]))
        transmissions = int(row.get("transmissions", 1))
        if transmissions > 1:
            later.append(RoundRun(transmissions, 0, *run))
            continue
        runs.append(run)
        if pd.notna(row.get("ber")):
            bers.append(Ratio(0.0, row["snr_db"], row["ber"]))
    rate, link, swept = (known["rate"], known["link"], known["labels"]) if known else (math.nan, {}, {})
    added = {title: str(value) for title, value in labels.items() if title not in swept}
    name = curve_name(labels)
    return Table(rate, 1, link, tuple(runs), name=name, later=tuple(later), bers=tuple(bers), labels=added)
