"""Text as people really save it: any common encoding, separator and way to write a number."""

import codecs
import csv
import io
import itertools
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from harqsim.base.errors import InputError

MAX_CELLS = 2_000_000

_SAMPLE_BYTES = 2**18  # the bytes that are decoded to detect a format; they may end in the middle of a character
_CELL_PART = 16_000  # a part of this many characters, even when escaped, fits the 32,767 of a spreadsheet's cell
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")  # as in a log saved from a terminal
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' \u2019])\d{3}(\1\d{3})*([.,]\d+)?")
_JSON_CELL = re.compile(r'" *(?:\{""|""(?=[^"\n]))(?:[^"\n]|"")*+"?')  # a quoted cell of JSON text
_SEPARATORS = ("\t", ";", ",", "|", " ")


class Row(NamedTuple):
    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: Sequence[Any]
    spaced: bool = False  # whether the row was split at spaces, which hides empty cells


def decode(data: bytes, name: object) -> str:
    """Decode a file into text with plain line ends. A legacy code page can garble words, but never numbers."""
    encoding = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=len(data) != _SAMPLE_BYTES)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as plain text.")
    return re.sub(r"\r+\n?", "\n", _COLOUR.sub("", text).replace("\ufeff", "")).rstrip("\x1a")


def starts_as_text(data: bytes) -> str:
    """Decode the start of a file, to tell its format by. The result is empty if the file is not text."""
    try:
        return decode(data[:_SAMPLE_BYTES], "")
    except InputError:
        return ""


def tidy(cell: object) -> str:
    """Return a cell's text in lower case, with ordinary digits, spaces and minus signs."""
    return "" if cell is None else unicodedata.normalize("NFKC", str(cell)).translate(_DASHES).strip().lower()


def is_missing(cell: object) -> bool:
    return tidy(cell) in _MISSING


def is_comment(row: Row) -> bool:
    """Tell whether a row starts with #, other than in a spreadsheet's error such as #DIV/0!."""
    first = next((text for text in map(tidy, row.cells) if text), "")
    return first.startswith("#") and not re.fullmatch(r"#[\w/]+[!?]|#n/a|#{3,}", first)


def parse_number(cell: object, decimal: str | None = None) -> float | None:
    """Return a cell's number, or None.

    `decimal` is the file's decimal mark, which decides whether 1,234 and 1.234 hold a fraction or a thousands
    separator.
    """
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return None if math.isnan(cell) else float(cell)
    text = tidy(cell).removeprefix("'")
    percent = text.endswith("%")
    text = text.removesuffix("%").removesuffix("db").strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and _PLAIN.fullmatch(text):
        if grouped[1] == "," and decimal is None:
            return None
        if grouped[1] != (decimal or "."):
            text = text.replace(grouped[1], "")
    elif grouped and not (grouped[3] or "").startswith(grouped[1]):
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return float(f"{value / 100:.15g}") if percent else value


def decimal_mark(rows: Iterable[Row]) -> str | None:
    """Return the decimal mark that a file's numbers show, if they agree on one."""
    marks = set()
    for row in itertools.islice(rows, 3000):
        for cell in row.cells:
            text = tidy(cell).removesuffix("%").strip() if isinstance(cell, str) else ""
            if _PLAIN.fullmatch(text) and not _GROUPED.fullmatch(text):
                marks |= {mark for mark in ".," if mark in text}
    return marks.pop() if len(marks) == 1 else None


def split_rows(text: str, name: object, separator: str | None = None) -> list[Row]:
    """Split delimited text into rows of cells. Blank rows are dropped."""
    if hint := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's line that names the separator
        separator, text = hint[1], text[hint.end() - 1 :]
    try:
        if separator is None:
            sample = _JSON_CELL.sub("", text[:100_000])
            separator = max(_SEPARATORS, key=lambda candidate: _fit(_split(sample, candidate)))
        return limited(_split(text, separator), name)
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into cells: {error}. Check its quotation marks.") from None


def limited(rows: Iterable[Row], name: object) -> list[Row]:
    """Return the rows that are not blank, and refuse a file that has too many cells."""
    kept, cells = [], 0
    for row in rows:
        cells += len(row.cells) or 1
        if cells > MAX_CELLS:
            check_cells(cells, name)
        if (row.cells and str(row.cells[0])[-1:].isdigit()) or any(
            cell is not None and str(cell).strip() for cell in row.cells
        ):
            kept.append(row)
    return kept


def check_cells(count: int, name: object) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{name} declares more than {MAX_CELLS:,} values, which is the limit. Keep fewer.")


def printable(text: str) -> str:
    """Make `text` safe for any file format. A file name that is not UTF-8 is read as cp1252."""
    readable = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return re.sub("[\0\ud800-\udfff]", "\ufffd", readable)


def json_cells(title: str, document: object) -> dict[str, str]:
    """Write a document as JSON, and return it as cells keyed by their column titles.

    There is one cell, under `title`, or several if the text is too long for one Excel cell.
    """
    text = json.dumps(document)
    if len(text) <= 2 * _CELL_PART:
        return {title: text}
    parts = [json.dumps(text[i : i + _CELL_PART]) for i in range(0, len(text), _CELL_PART)]
    return {f"{title}_part_{i}" if i > 1 else title: part for i, part in enumerate(parts, 1)}


def from_json_cells(title: str, cells: Mapping[str, Any]) -> dict[str, Any]:
    """Rebuild the document that `json_cells` wrote. `cells` maps `key(title)` of each column to a row's cell."""
    document = json.loads(cells[title])
    if isinstance(document, str):
        titles = itertools.takewhile(cells.__contains__, (f"{title}part{i}" for i in itertools.count(2)))
        document = json.loads(document + "".join(json.loads(cells[each]) for each in titles))
    return dict(document)


def key(title: object) -> str:
    """Return a column's title or an option's name, without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", tidy(title).replace("ρ", "rho"))


def _split(text: str, separator: str) -> Iterable[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
        text = re.sub(r"(?m)(?<=^[#%]) | (?=[(\[%])", "", text)  # "# SNR (dB)" is one title
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return (Row(reader.line_num, cells, separator == " ") for cells in reader)


def _fit(rows: Iterable[Row]) -> tuple[int, bool]:
    """Score how well a separator split the `rows`: numbers count for it, and other cells in their rows against it.

    The second value breaks ties at a score of 0: it says whether the separator split any row.
    """
    score, splits = 0, False
    for row in itertools.islice(rows, 300):
        filled = [cell for cell in row.cells if not is_missing(cell)]
        numbers = sum(parse_number(cell, ".") is not None and not cell.endswith(",") for cell in filled)
        score += 2 * numbers - (len(filled) - numbers) if numbers else 0
        splits |= len(row.cells) > 1
    return score, splits and not score


def duration(seconds: float) -> str:
    """Spell a duration in round figures, such as "3 min"."""
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
