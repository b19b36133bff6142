"""What tap files and SNR logs share: choices after the file's name, and titled columns of cells.

A choice is a suffix :NAME=VALUE. It sets the unit, the column or the sheet, or it selects rows by a column's value.
"""

import logging
import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from harqsim.base.errors import InputError, one_of, warn
from harqsim.base.text import Row, decimal_mark, is_comment, is_missing, key, parse_number, tidy
from harqsim.formats import selection
from harqsim.formats.grouping import label_text
from harqsim.formats.sheet import Sheet

_WITH_CHOICES = re.compile(r"(.+?)((?::\w[^:=\\]*=[^:]*)+)")
_UNIT = re.compile(r"[(\[]?(db[mw]?|lin(ear)?|[nuμm]?s(ec)?|m?w|deg|rad|hz)[)\]]?")
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median", "min", "max", "std", "count")
_NO_LABELS = ("unit", "column", "sheet")


class FileChoice(NamedTuple):
    """A file's path, and the choices that follow it, as in log.csv:rnti=1:unit=linear."""

    path: str
    choices: dict[str, list[str]]

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _WITH_CHOICES.fullmatch(text)
        if match is None or os.path.exists(text):  # noqa: PTH110, as Path.exists raises for a name that is too long
            return cls(text, {})
        return cls(match[1], selection.wishes(match[2].split(":")[1:]))

    def units(self, known: Collection[str]) -> list[str]:
        return [one_of(f"{self.path}: the unit", unit, known) for unit in self.choices.get("unit", [])]

    def sheet(
        self, is_usable: Callable[[Sheet], bool], separator_of: Callable[[str], str | None] = lambda text: None
    ) -> Sheet:
        """Read the file, and return its one sheet that `is_usable`. If none is usable, return the longest.

        `separator_of` takes a text file's content, and returns its separator, or None to have it detected.
        """
        from harqsim.formats.store import read_sheets

        sheets = read_sheets(Path(self.path).expanduser(), separator_of)
        if wanted := self.choices.get("sheet"):
            names = [sheet.labels.get("sheet", "") for sheet in sheets]
            sheets = [sheet for sheet, name in zip(sheets, names, strict=True) if tidy(name) in map(tidy, wanted)]
            if not sheets:
                raise InputError(f"{self.path} has no sheet {wanted[0]!r}. It has {selection.listing(names) or 'one'}.")
        usable = list(filter(is_usable, sheets))
        if len(usable) > 1:
            names = [sheet.labels["sheet"] for sheet in usable]
            raise InputError(
                f"{self.path} holds several tables: {selection.listing(names)}. {self.way_to_choose('sheet', names[0])}"
            )
        return max(usable or sheets, key=lambda sheet: len(sheet.rows), default=Sheet(self.path, []))

    def way_to_choose(self, label: str, value: str) -> str:
        earlier = "".join(f":{name}={each}" for name, values in self.choices.items() for each in values)
        return f'Choose by writing the file as "{self.path}{earlier}:{key(label)}={value}".'


@dataclass(frozen=True)
class TitledRows:
    """The data rows of a channel file, below their titles."""

    file: FileChoice
    titles: list[str]
    rows: list[Row]
    decimal: str | None

    @classmethod
    def below(cls, file: FileChoice, header: Row, rows: Sequence[Row]) -> Self:
        """Take `rows` as the data under `header`, without comments, totals and repeated headers.

        If the first row holds only units, they are appended to the titles.
        """
        titles = ["" if is_missing(cell) else str(cell).strip() for cell in header.cells]
        data = [row for row in rows if not is_comment(row) and list(row.cells) != list(header.cells)]
        while data and key(next(iter(data[-1].cells), "")) in _SUMMARIES:
            warn(f"{file.path}: row {data.pop().number} sums up the others, and is left out.")
        if data and all(is_missing(cell) or _UNIT.fullmatch(tidy(cell)) for cell in data[0].cells):
            for i, unit in enumerate(data.pop(0).cells[: len(titles)]):
                titles[i] += "" if is_missing(unit) else f" {unit}"
        return cls(file, titles, data, decimal_mark(data))

    def title(self, column: int) -> str:
        return self.titles[column] or f"column {column + 1}"

    def cells(self, column: int) -> list[Any]:
        return [row.cells[column] if column < len(row.cells) else None for row in self.rows]

    def labels(self, column: int) -> list[str]:
        """Return a column as text. An empty cell repeats the one above, as in a sheet with merged cells."""
        cells = self.cells(column)
        texts, labels = {cell: label_text(cell) for cell in set(cells)}, [""]
        for cell in cells:
            labels.append(texts[cell] or labels[-1])
        return labels[1:]

    def number(self, row: Row, cell: object) -> float:
        value = parse_number(cell, self.decimal)
        if value is None:
            is_unsure = parse_number(cell, ".") is not None
            cause = "could have a decimal comma or a thousands comma" if is_unsure else "is no number"
            raise InputError(f"{self.file.path}, row {row.number}: {cell or ''!r:.60} {cause}. Correct or remove it.")
        return value

    def named_columns(self) -> list[int]:
        """Return the columns that :column= names, by their title or by their number from 1."""
        keys, columns = [key(title) for title in self.titles], []
        for wanted in map(key, self.file.choices.get("column", [])):
            if wanted in keys:
                columns.append(keys.index(wanted))
            elif wanted.isdecimal() and 1 <= int(wanted) <= len(keys):
                columns.append(int(wanted) - 1)
            else:
                raise InputError(f"{self.file.path} has no column {wanted!r}. {self._known_titles()}")
        return columns

    def one_column(self, candidates: Sequence[int], quantity: str) -> int:
        """Return the only column among `candidates`, or the one that :column= names.

        `quantity` says what the columns hold, for the error that asks the user to choose.
        """
        columns = [column for column in self.named_columns() if column in candidates] or candidates
        if len(columns) > 1:
            titles = [self.title(column) for column in columns]
            first = key(titles[0]) if titles.count(titles[0]) == 1 else str(columns[0] + 1)
            raise InputError(
                f"{self.file.path} has several columns of {quantity}: {selection.listing(titles)}. "
                f"{self.file.way_to_choose('column', first)}"
            )
        return columns[0]

    def selected(self) -> Self:
        """Keep the rows that match each choice :TITLE=VALUE. The value "all" keeps every row."""
        kept, keys = list(range(len(self.rows))), [key(title) for title in self.titles]
        for label, values in self.file.choices.items():
            if label in _NO_LABELS:
                continue
            if label not in keys:
                raise InputError(f"{self.file.path} has no column {label!r} to choose rows by. {self._known_titles()}")
            if "all" in map(tidy, values):
                continue
            texts, wanted = self.labels(keys.index(label)), {tidy(label_text(value)) for value in values}
            present = dict.fromkeys(texts[i] for i in kept)
            kept = [i for i in kept if tidy(texts[i]) in wanted]
            if not kept:
                raise InputError(
                    f"{self.file.path} has no row with {label}={' or '.join(values)}. "
                    f"The values are {selection.listing(present)}."
                )
        return replace(self, rows=[self.rows[i] for i in kept])

    def unchosen_columns(self, used: Collection[int | None]) -> list[int]:
        """Return the columns that hold something, and are neither `used` nor named in a choice of rows."""
        free = [i for i, title in enumerate(self.titles) if i not in used and key(title) not in self.file.choices]
        return [i for i in free if not all(map(is_missing, self.cells(i)))]

    def question(self, column: int, what: str) -> str:
        """Return the message that asks the user to choose one of a column's values, which stand for `what`."""
        title, values = self.title(column), list(dict.fromkeys(self.labels(column)))
        way_out = f"{self.file.way_to_choose(title, values[0])} To take all rows as one, write {key(title)}=all."
        return (
            f"{self.file.path} holds {len(values):,} {what}, which its column {title!r} tells apart: "
            f"{selection.listing(values)}. {way_out if self.titles[column] else 'Give that column a title.'}"
        )

    def report(self, text: str) -> None:
        """Say how the file was read."""
        logging.getLogger("harqsim").info(f"{self.file.path}: {text}")

    def _known_titles(self) -> str:
        return f"Its titles are {selection.listing(filter(None, self.titles), 30) or 'missing'}."


def words_of(title: object) -> list[str]:
    """Split a title such as "DelayNs", "delay_ns" or "Delay (ns)" into its words, in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(title or "").replace("dB", " db"))
    return re.findall(r"[^\W_]+", tidy(spaced))
