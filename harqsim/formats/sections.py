"""Cutting a sheet into the tables that stand below or beside each other in it."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from harqsim.base.errors import InputError
from harqsim.base.text import Row, is_missing, key, parse_number
from harqsim.formats.columns import is_header, understand
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Sheet, check_curves
from harqsim.formats.titles import SNR_KINDS, kind_of

_NUMBER_START = frozenset("0123456789-+.")


def sections(sheet: Sheet, hints: Hints) -> Iterator[Sheet]:
    for export in _exports(sheet):
        for stacked in _stacked(export, hints):
            yield from _side_by_side(stacked, hints)


def _exports(sheet: Sheet) -> list[Sheet]:
    """Split harqsim's export of a folder into a sheet for each table. Any other sheet is returned whole.

    The columns that only repeat a table's options are dropped.
    """
    header = sheet.rows[0] if sheet.rows else Row(0, [])
    titles = [key(cell) for cell in header.cells]
    if not {"harqsim", "seeds", "edgeupdatesperbit", "table"} <= set(titles):
        return [sheet]
    name_column, by_name = titles.index("table"), dict[str, list[Row]]()
    for row in sheet.rows[1:]:
        by_name.setdefault(str(_cell(row, name_column)), []).append(row)
    check_curves(len(by_name), sheet.name)
    parts = []
    for name, rows in by_name.items():
        own = [
            column
            for column, title in enumerate(titles[:name_column])
            if title != "edgeupdatesperbit" and (not title.startswith("harqsim") or any(_cell(r, column) for r in rows))
        ]
        kept = [row._replace(cells=[_cell(row, column) for column in own]) for row in (header, *rows)]
        parts.append(replace(sheet, rows=kept, labels=sheet.labels | {"table": name}))
    return parts or [sheet]


def _stacked(sheet: Sheet, hints: Hints) -> list[Sheet]:
    """Cut a sheet where a header comes again, unless that only starts another page of the same curve."""
    rows, named = sheet.rows, hints.named_columns()
    headers = {
        i: snr
        for i, row in enumerate(rows)
        if _may_be_text(row) and is_header(row, named) and (snr := _snr_column(row, hints)) is not None
    }
    if len(headers) < 2:
        return [sheet]
    check_curves(len(headers), sheet.name)
    parts: list[tuple[str, list[Row], set[object]]] = []
    above = rows[: min(headers)]
    for (start, snr), stop in zip(headers.items(), [*list(headers)[1:], len(rows)], strict=True):
        body = list(rows[start + 1 : stop])
        end = max((i + 1 for i, row in enumerate(body) if parse_number(_cell(row, snr), ".") is not None), default=0)
        caption, snrs = _caption(above), {_cell(row, snr) for row in body[:end]}
        last = parts[-1] if parts else None
        is_same = last and caption in ("", last[0]) and list(last[1][0].cells) == list(rows[start].cells)
        if last and is_same and not snrs & last[2]:
            last[1].extend(body[:end])
            last[2].update(snrs)
        elif end:
            parts.append((caption, [rows[start], *body[: end if stop < len(rows) else None]], snrs))
        above = body[end:]
    captions = [caption for caption, _, _ in parts]
    is_told = len(set(captions)) == len(captions) and all(captions)
    return [
        replace(
            sheet,
            rows=own,
            labels=sheet.labels | ({"caption": caption} if caption else {}) | ({} if is_told else {"block": str(i)}),
        )
        for i, (caption, own, _) in enumerate(parts, 1)
    ] or [sheet]


def _may_be_text(row: Row) -> bool:
    """Tell quickly whether a row may be a header, which has at least two cells that are not numbers."""
    return sum(1 for cell in row.cells if cell.__class__ is str and cell and cell[0] not in _NUMBER_START) > 1


def _snr_column(row: Row, hints: Hints) -> int | None:
    try:
        return understand(row, hints, "").snr
    except InputError:
        return None


def _cell(row: Row, column: int) -> object:
    return row.cells[column] if column < len(row.cells) else None


def _caption(rows: Sequence[Row]) -> str:
    lines = (" ".join(str(cell).strip() for cell in row.cells if not is_missing(cell)).strip("#%=-*_ ") for row in rows)
    return next(
        (line[:200] for line in reversed(list(lines)) if re.search(r"\w", line) and not re.match(r"(?i)page \d", line)),
        "",
    )


def _side_by_side(sheet: Sheet, hints: Hints) -> Iterator[Sheet]:
    """Split a sheet into data sets that stand side by side, as plot digitisers write them.

    Each set starts with its own SNR column, and may have a name in the row above the header.
    """
    for i, row in enumerate(sheet.rows[:200] if not hints.named_columns().get("snr", "").isdecimal() else []):
        kinds = [kind_of(cell, hints.named_columns()) or key(cell) for cell in row.cells] if _may_be_text(row) else []
        first = next((kind for kind in kinds if kind in (*SNR_KINDS, "x")), None)
        starts = [j for j, kind in enumerate(kinds) if kind == first]
        spans = list(itertools.pairwise([*starts, len(kinds)]))
        if len(starts) > 1 and all(stop - start > 1 for start, stop in spans):
            check_curves(len(starts), sheet.name)
            above = sheet.rows[i - 1].cells if i else []
            names = [
                " ".join(str(cell).strip() for cell in above[slice(*span)] if not is_missing(cell)) for span in spans
            ]
            is_named = all(names) and len(set(names)) == len(names)
            for n, (span, name) in enumerate(zip(spans, names, strict=True), 1):
                rows = [each._replace(cells=each.cells[slice(*span)]) for each in sheet.rows[i:]]
                filled = [each for each in rows if not all(map(is_missing, each.cells))]
                yield replace(sheet, rows=filled, labels=sheet.labels | {"set": name if is_named else str(n)})
            return
    yield sheet
