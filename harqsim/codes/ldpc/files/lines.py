"""The lines of whole numbers in a text file, however people have saved it."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from harqsim.base.errors import InputError
from harqsim.base.text import tidy
from harqsim.codes.ldpc.files.entries import MAX_NUMBER

_COMMENT = re.compile(r"#(?![\w/]+[!?]|n/a)|%|//")  # but not a spreadsheet's error, such as #DIV/0!
_DECOR = str.maketrans(dict.fromkeys("\"'[]{}", " ") | dict.fromkeys(";|\t", ",") | dict.fromkeys("=:", " "))
_WORD = re.compile(r"[^\W\d]\w*(?:[ -][^\W\d]\w*)*")
_EMPTY_CELL = re.compile(r"(^|,) *,")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d+ *(;|$))")


class Line(NamedTuple):
    number: int  # counted from 1, as an editor does
    title: str  # the words that it starts with, joined by _; empty if it starts with a number
    cells: list[str]  # the cells after the title
    has_gap: bool  # whether an empty cell stands before a filled one
    starts_blank: bool  # whether a separator comes first
    file: object

    def error(self, text: str) -> InputError:
        return InputError(f"{self.file}, line {self.number}: {text}")

    def numbers(self) -> list[int]:
        """The cells as whole numbers. A dash alone is −1."""
        try:
            values = list(map(int, self.cells))
        except ValueError:
            values = list(map(self._whole, self.cells))
        if values and max(max(values), -min(values)) > MAX_NUMBER:
            raise self.error(f"a number is beyond {MAX_NUMBER:,}, which is the limit. Check the separators.")
        return values

    def untitled(self) -> list[int]:
        """Return the line's numbers, and raise InputError if it starts with a word."""
        if self.title:
            raise self.error(f"{self.title[:40]!r} stands where numbers must. Start a comment with #.")
        return self.numbers()

    def _whole(self, cell: str) -> int:
        try:
            value = -1.0 if cell == "-" else float(cell)
        except ValueError:
            value = 0.5
        if not value.is_integer():
            raise self.error(f"{cell[:40]!r} is not a whole number. Start a comment with #.")
        return int(value)


def lines_of(text: str, name: object) -> Iterator[Line]:
    """The lines that hold more than a comment. Spaces, tabs, commas and semicolons all separate numbers."""
    for number, raw in enumerate(io.StringIO(text), 1):
        line = _COMMENT.split(raw.lower() if raw.isascii() else tidy(raw), maxsplit=1)[0].rstrip(" \t\n,;")
        if ";" in line:
            line = _DECIMAL_COMMA.sub(".", line)
        line = line.translate(_DECOR).strip().rstrip(", ")
        if not line or (number == 1 and raw.strip('"').startswith("sep=")):  # Excel's hint
            continue
        word = _WORD.match(line)
        title, rest = (re.sub("[ -]", "_", word[0]), line[word.end() :]) if word else ("", line)
        has_gap, starts_blank = bool(_EMPTY_CELL.search(rest)), raw.lstrip('"').startswith(tuple(" \t,;|"))
        yield Line(number, title, rest.replace(",", " ").split(), has_gap, starts_blank, name)
