"""The cells of text, AFF3CT, JSON and Excel files, and of data frames."""

import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from harqsim.errors import InputError
from harqsim.files import MAX_FILE_BYTES
from harqsim.formats.columns import find_columns
from harqsim.formats.importer import Hints, Sheet
from harqsim.text import Row, check_cells, decode, limited, split_rows, tidy

if TYPE_CHECKING:
    import pandas as pd

_AFF3CT_HEADER = re.compile(r"^#(.*\|\s*FRA\s*\|.*)$", re.MULTILINE | re.IGNORECASE)


def read_text(data: bytes, name: str) -> Sheet:
    text = decode(data, name)
    if name.lower().endswith(".json") or re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        return _read_json(text, name)
    if _AFF3CT_HEADER.search(text):
        return _read_aff3ct(text, name)
    return Sheet(name, split_rows(text, name))


def from_columns(columns: Mapping[str, Iterable[Any]], name: str) -> Sheet:
    """Rows are numbered from 1, below a header that is row 0."""
    rows = (Row(i, cells) for i, cells in enumerate(zip(*columns.values(), strict=True), 1))
    return Sheet(name, [Row(0, list(columns)), *limited(rows, name)])


def read_frame(frame: "pd.DataFrame") -> Sheet:
    check_cells(frame.size, "The frame")
    flat = frame.reset_index() if any(frame.index.names) else frame
    cells = flat.astype(object).where(flat.notna(), None).to_numpy().tolist()
    return Sheet("The frame", [Row(0, list(flat.columns)), *(Row(i, row) for i, row in enumerate(cells, 1))])


def _read_json(text: str, name: str) -> Sheet:
    try:
        document = json.loads(text)
        records = [dict(record) for record in (document["points"] if isinstance(document, dict) else document)]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f'{name} is not JSON with a list of "points" ({error}). See docs/formats.md.') from None
    titles = dict.fromkeys(title for record in records for title in record)
    check_cells(len(titles) * len(records), name)
    columns = {title: [record.get(title) for record in records] for title in titles}
    if isinstance(document, dict) and "harqsim" in document:
        columns["harqsim"] = [json.dumps(document["harqsim"])] * len(records)
    return from_columns(columns, name)


def _read_aff3ct(text: str, name: str) -> Sheet:
    headers = _AFF3CT_HEADER.findall(text)
    if len(headers) > 1:
        raise InputError(f"{name} holds {len(headers)} AFF3CT runs, and a table is of one link. Keep one run.")

    def cells(line: str) -> list[str]:
        return [cell.strip() for cell in re.split(r"\|+", line)]

    lines = enumerate(text.split("\n"), 1)
    rows = limited((Row(i, cells(line)) for i, line in lines if "|" in line and re.match(r"\s*[-−+\d]", line)), name)

    def setting(pattern: str) -> int | None:
        found = re.search(rf"{pattern}\s*=\s*(\d+)", text, re.IGNORECASE)
        return int(found[1]) if found else None

    k = setting(r"Info\. bits \(K_info\)") or setting(r"Info\. bits \(K\)")
    n, bits = setting(r"Frame size \(N\)"), setting("Bits per symbol")
    rate = k * bits / n if k and n and bits else None
    return Sheet(name, [Row(0, cells(headers[0])), *rows], rate, ["It is AFF3CT's output."])


def read_xlsx(data: bytes, name: str, hints: Hints) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_FILE_BYTES:
                raise InputError(f"{name} unpacks to more than the limit of 128 MB. Keep only the sheet you need.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            titles = [page.title for page in book.worksheets]
            pages = [page for page in book.worksheets if hints.sheet is None or tidy(page.title) == tidy(hints.sheet)]
            sheets = {page.title: Sheet(f"{name}, sheet {page.title}", _page_rows(page, name)) for page in pages}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{name} is no whole xlsx workbook ({error}). Save it again, as xlsx or CSV.") from None
    usable = [title for title, sheet in sheets.items() if _has_header(sheet, hints)]
    if not sheets or len(usable) > 1:
        raise InputError(f"{name} has the sheets {', '.join(titles)}. Choose one of them with --sheet.")
    return sheets[usable[0]] if usable else max(sheets.values(), key=lambda sheet: len(sheet.rows))


def _page_rows(page: Any, name: str) -> list[Row]:
    check_cells((page.max_row or 0) * (page.max_column or 0), name)
    page.reset_dimensions()  # some programs declare too few
    return limited((Row(i, cells) for i, cells in enumerate(page.iter_rows(values_only=True), 1)), name)


def _has_header(sheet: Sheet, hints: Hints) -> bool:
    try:
        find_columns(sheet.rows, hints.named, sheet.name)
    except InputError:
        return False
    return True
