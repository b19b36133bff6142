"""A policy as CSV: columns of numbers, with the policy's other facts as JSON in the cells of the first row."""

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
    """Return the policy's facts, and the numbers of each row below the titles in row `start`.

    `columns` gives each title the value that an empty cell stands for, or None if a number is needed.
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
