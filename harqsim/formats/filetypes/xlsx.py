"""Excel workbooks. Each sheet that holds a table is read."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from harqsim.base.errors import InputError, RunError
from harqsim.base.files import MAX_FILE_BYTES
from harqsim.base.text import Row, limited, tidy
from harqsim.formats import export
from harqsim.formats.cells import Unstored
from harqsim.formats.columns import find_columns
from harqsim.formats.hints import Hints
from harqsim.formats.sections import sections
from harqsim.formats.sheet import Format, Remarks, Sheet
from harqsim.tables.table import Table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _sheets(data: bytes, name: str, wanted: str | None = None) -> list[Sheet]:
    import openpyxl

    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_FILE_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of 128 MB. Keep only the sheet you need.")
            has_formulas = any(
                b"<f" in archive.read(own).replace(b"<fi", b"") for own in archive.namelist() if "worksheets/" in own
            )
        with warnings.catch_warnings(
            action="ignore"
        ):  # openpyxl warns of styles and extensions, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored, keep_links=False)
                for stored in (True, False)
            )
            titles = [page.title for page in values.worksheets]
            sheets = [
                Sheet(
                    f"{name}, sheet {title}",
                    limited(_rows(values[title], has_formulas and formulas[title], name), name),
                    {"sheet": title},
                )
                for title in titles
                if wanted is None or tidy(title) == tidy(wanted)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{name} is no whole xlsx workbook ({error}). Save it again, as xlsx or CSV.") from None
    if not sheets:
        raise InputError(f"{name} has the sheets {', '.join(titles)}. Choose one of them with --sheet.")
    return sheets


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
    sheets = _sheets(data, name, hints.sheet)
    usable = [sheet for sheet in sheets if _has_header(sheet, hints)] or [
        max(sheets, key=lambda sheet: len(sheet.rows))
    ]
    if left := [sheet.labels["sheet"] for sheet in sheets if not any(sheet is other for other in usable)]:
        remarks.add(f"Sheets with no table, left out: {', '.join(left)}.")
    return usable


def _rows(page: Any, formulas: Any, name: str) -> Iterator[Row]:
    for each in filter(None, [page, formulas]):
        each.reset_dimensions()  # some programs declare too few, and some every row that has a style
    twins = formulas.iter_rows() if formulas else None
    for number, cells in enumerate(page.iter_rows(), 1):
        yield Row(number, list(map(_value, cells, next(twins) if twins else cells)))


def _value(cell: Any, twin: Any) -> Any:
    """Return a cell's value. `twin` is the same cell, loaded with its formula if the workbook has any.

    A percentage is returned as text that ends in %, so that a % in the column's title does not divide it by 100 again.
    """
    if cell.value is None and twin.data_type == "f" and cell.data_type == "n":
        return Unstored(twin.coordinate)
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        is_scaled = "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", cell.number_format)
        return f"{cell.value * (100 if is_scaled else 1):.14e}%"
    return cell.value


def _has_header(sheet: Sheet, hints: Hints) -> bool:
    try:
        find_columns(next(sections(sheet, hints)).rows, hints, sheet.name)
    except InputError:
        return False
    return True


def _write(table: Table) -> bytes:
    return write_rows(export.rows(table))


def write_rows(rows: list[list[Any]]) -> bytes:
    import openpyxl

    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    try:
        page = book.create_sheet("points")
        for row in rows:
            page.append(row)
        book.save(buffer)
    except OSError as error:  # openpyxl keeps each sheet in a temporary file
        cause = error.strerror or error
        raise RunError(f"The workbook cannot be put together: {cause}. Free some space, or set TMPDIR.") from None
    return buffer.getvalue()


FORMAT = Format(lambda data, suffix: data.startswith((b"PK\3\4", _OLD_EXCEL)), _read, {".xlsx": _write}, _sheets)
