"""A sheet's data rows as columns of checked numbers."""

import contextlib
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.base.limits import MAX_COUNT
from harqsim.base.text import Row, decimal_mark, is_comment, is_missing, key, parse_number, tidy
from harqsim.formats.columns import find_columns
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Remarks, Sheet

Floats: TypeAlias = NDArray[np.float64]

_OVERSHOOT = 1.05  # a BLER from 1 up to this, as read off a plot, is taken as 1


class Unstored(str):
    """The address, such as B3, of a workbook's cell that holds a formula with no stored value."""


class Cells:
    def __init__(self, sheet: Sheet, hints: Hints, remarks: Remarks) -> None:
        self.name, self._remarks = sheet.name, remarks
        self.columns, start = find_columns(sheet.rows, hints, sheet.name)
        self.rows = [row for row in sheet.rows[start:] if self._is_data(row)]
        self._decimal = decimal_mark(self.rows)

    def column(self, column: int) -> list[Any]:
        return [row.cells[column] if column < len(row.cells) else None for row in self.rows]

    def refuse(self, index: int, cause: str) -> NoReturn:
        raise InputError(f"{self.name}, row {self.rows[index].number}: {cause}")

    def refuse_where(self, wrong: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
        if wrong.any():
            self.refuse(index := int(wrong.argmax()), cause(index))

    def numbers(self, column: int | None, *, is_count: bool = False) -> Floats:
        """Read a column as numbers, with NaN where a cell is empty."""
        if column is None:
            return np.full(len(self.rows), np.nan)
        cells, decimal = self.column(column), self._decimal or ("." if is_count else None)
        if decimal != "," and not {bool, list, dict} & set(map(type, cells)):
            with contextlib.suppress(ValueError, TypeError, OverflowError):
                values = np.array(cells, np.float64)
                if not np.isinf(values).any():
                    return values
        if unstored := [cell for cell in cells if isinstance(cell, Unstored)]:
            raise InputError(
                f"{self.name}: the cells {', '.join(unstored[:10])}{' and more' * (len(unstored) > 10)} hold formulas "
                "with no stored value. Open the workbook in a spreadsheet program, and save it again."
            )
        known: dict[str, float] = {}
        for i, cell in enumerate(cells):
            if repr(cell) not in known:
                value = np.nan if is_missing(cell) else parse_number(cell, decimal)
                if value is None:
                    unsure = parse_number(cell, ".") is not None
                    cause = "could have a decimal comma or a thousands comma" if unsure else "is not a number"
                    self.refuse(
                        i,
                        f"{cell!r:.60} in column {self.columns.title(column)} {cause}. "
                        "Write it plainly, or leave the cell empty.",
                    )
                known[repr(cell)] = value
        return np.array([known[repr(cell)] for cell in cells])

    def ratios(self, column: int | None, what: str = "BLER") -> Floats:
        values = self.numbers(column)
        if column is not None and "%" in tidy(self.columns.titles[column]):
            values = np.where(["%" in tidy(cell) for cell in self.column(column)], values, values / 100)
        way_out = "put % in its title" if self.columns.has_header else "add the header snr_db,BLER (%)"
        self.refuse_where(
            (values < 0) | (values > _OVERSHOOT),
            lambda i: f"the {what} {values[i]:g} is outside 0 to 1. If it is a percentage, {way_out}.",
        )
        if len(over := np.flatnonzero(values > 1)):
            text = f"The {what} {values[over[0]]:g} in row {self.rows[over[0]].number} is taken as 1."
            self._remarks.add(text, kind="overshoot", weighty=True, count=len(over))
        return values.clip(max=1)

    def counts(self, column: int | None) -> Floats:
        values = self.numbers(column, is_count=True)
        self.refuse_where(
            (values < 0) | (values > MAX_COUNT) | (values > np.floor(values)),
            lambda i: f"the count {values[i]:g} is not a whole number from 0 to {MAX_COUNT:g}. Correct it.",
        )
        return values

    def _is_data(self, row: Row) -> bool:
        """Tell whether a row holds a point, rather than a comment, units, totals or a repeated header."""
        cells, titles = row.cells, self.columns.titles
        if len(cells) == len(titles):  # the quick way, for nearly every row
            snr, first = cells[self.columns.snr], cells[0]
            is_number = isinstance(snr, int | float) or (isinstance(snr, str) and snr.lstrip("-")[:1].isdigit())
            if is_number and not (isinstance(first, str) and first.lower().startswith(("#", "total", "sum"))):
                return True
        first = next((tidy(cell) for cell in cells if not is_missing(cell)), "")
        if is_comment(row) or list(cells) == list(titles):
            return False
        has_number = any(parse_number(cell, ".") is not None or isinstance(cell, Unstored) for cell in cells)
        if key(first) in ("total", "totals", "sum") or not has_number:
            if key(first):
                self._remarks.add(f"Row {row.number} is no point, and is left out.", kind="no point")
            return False
        where = f"{self.name}, row {row.number}"
        if any(parse_number(cell, ".") is not None for cell in cells[len(titles) :]):
            raise InputError(f"{where}: it has more numbers than the header has titles. Check for a stray separator.")
        if row.spaced and len(cells) < len(titles):
            raise InputError(
                f"{where}: it has fewer cells than the header, and spaces cannot show which is empty. Use commas."
            )
        return True
