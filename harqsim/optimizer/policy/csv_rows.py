"""Reads and writes a policy as CSV: columns of numbers, with its metadata as JSON in the first data row."""

import csv
import io
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from harqsim.base.text import Row, decimal_mark, from_json_cells, is_missing, json_cells, key, parse_number


def csv_text(titles: Sequence[str], rows: Sequence[Sequence[Any]], about: Mapping[str, Any]) -> str:
    cells, text = json_cells("harqsim", about), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[*titles, *cells], [*rows[0], *cells.values()], *rows[1:]])
    return text.getvalue()


def titles_row(rows: Sequence[Row], *titles: str) -> int | None:
    """Return the place of the first row that has all the `titles`, or None if no row has."""
    return next((i for i, row in enumerate(rows) if set(map(key, titles)) <= set(map(key, row.cells))), None)


def read_numbers(
    rows: Sequence[Row], start: int, columns: Mapping[str, float | None]
) -> tuple[dict[str, Any], list[tuple[float, ...]]]:
    """Return the policy's metadata, and the numbers in each row after the header, which is `rows[start]`.

    `columns` maps each title to read to the value that an empty cell stands for, or to None if a number is required.
    """
    titles, decimal = [key(cell) for cell in rows[start].cells], decimal_mark(rows)
    about, found = dict[str, Any](), []
    for row in rows[start + 1 :]:
        cells, numbers = dict(itertools.zip_longest(titles, row.cells)), []
        about = about or ({} if is_missing(cells["harqsim"]) else from_json_cells("harqsim", cells))
        for title, empty in columns.items():
            cell = cells.get(key(title))
            value = empty if is_missing(cell) else parse_number(cell, decimal)
            if value is None:
                raise ValueError(f"row {row.number} has {cell!r} for a number")
            numbers.append(value)
        found.append(tuple(numbers))
    return about, found
