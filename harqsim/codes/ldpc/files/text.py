"""The text formats of a matrix: alist, AFF3CT's .qc, a plain grid, and a list of entries such as Sionna's CSV."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError, suggestion, warn
from harqsim.codes.ldpc.files.alist import read_alist
from harqsim.codes.ldpc.files.entries import Entries, of_dense
from harqsim.codes.ldpc.files.lines import Line, lines_of
from harqsim.codes.ldpc.matrix import MAX_COLUMNS, check_size

SETTINGS = (
    "punctured_columns",
    "largest_block",
    "version_starts",
    "version_parts",
    "small_block_bits",
    "small_block_columns",
)
LIFTING_SETS = 8
_LIST_WIDTHS = (3, 2 + LIFTING_SETS)
_MOST_LISTED = 2**17


def read_text(text: str, name: object, suffix: str, *, has_shifts: bool) -> Entries:
    """Read a matrix in any text format. The file's suffix and first lines tell which format it is.

    `has_shifts` says whether a plain grid holds shifts, or 0 and 1.
    """
    lines, settings, has_heading = lines_of(text, name), dict[str, tuple[int, ...]](), False
    for first in lines:
        if first.title.startswith("row"):
            if any(cell.startswith("col") for cell in first.cells[1:]):
                raise first.error("a list of entries has the row first, then the column, and then the shifts.")
            has_heading = True
        elif first.title:
            settings |= _setting(first)
        elif not (has_heading and first.has_gap and first.numbers() == list(range(LIFTING_SETS))):
            break
    else:
        raise InputError(f"{name} holds no numbers. Give a matrix, in one of the formats of the manual.")
    head = [first, *itertools.islice(lines, max(_LIST_WIDTHS))]
    widths, lines = [len(line.cells) for line in head], itertools.chain(head, lines)
    if has_heading:
        entries = _read_list(lines, name)
    elif suffix == ".alist" or (widths[:2] == [2, 2] and max(widths) > 2):
        entries = read_alist(lines, name)
    elif widths[0] == 3 and (suffix == ".qc" or (len(head) > 1 and widths[1] == first.numbers()[0] != 3)):
        entries = _read_qc(lines, name)
    elif _is_list(head):
        entries = _read_list(lines, name)
    else:
        entries = _read_plain(lines, name, has_shifts)
    return entries._replace(settings={**entries.settings, **settings})


def _setting(line: Line) -> dict[str, tuple[int, ...]]:
    if line.title == "punctured_columns_none" or (line.title, line.cells) == ("punctured_columns", ["none"]):
        return {"punctured_columns": ()}
    if line.title not in SETTINGS:
        raise line.error(
            f"{line.title[:40]!r} is neither a number nor a setting.{suggestion(line.title[:40], SETTINGS)} "
            f"Start a comment with #. The settings are {', '.join(SETTINGS)}."
        )
    values = line.numbers()
    if not values or min(values) < 0:
        raise line.error(f"{line.title} takes whole numbers from 0 up.")
    return {line.title: tuple(values)}


def _is_list(head: list[Line]) -> bool:
    """Guess whether the first lines of a file with no heading list entries (row, column, shifts), and are no grid.

    Such a list has 3 or 10 numbers in a line and more lines than that. It starts with row 0, has no negative number,
    and holds more than just 0 and 1.
    """
    width, rows = len(head[0].cells), [line.numbers() for line in head if not line.title]
    is_binary = all(0 <= value <= 1 for row in rows for value in row)
    starts_in_order = rows[0][0] == 0 and all(min(row, default=0) >= 0 for row in rows)
    return width in _LIST_WIDTHS and len(head) > width and starts_in_order and not is_binary


def _read_list(lines: Iterator[Line], name: object) -> Entries:
    """Read lines that each hold a row number, a column number and the shifts. A repeated row number may be blank."""
    listed: dict[tuple[int, int], list[int]] = {}
    width, row = 0, 0
    for line in lines:
        values = line.untitled()
        if width and len(values) == width - 1 and line.starts_blank:
            values.insert(0, row)
        width = width or len(values)
        if len(values) != width or width not in _LIST_WIDTHS:
            rule = f"{width}, as the first does" if width in _LIST_WIDTHS else "its row, its column, and 1 or 8 shifts"
            raise line.error(f"this entry has {len(values)} numbers, and must have {rule}.")
        if min(values) < 0:
            raise line.error("an entry's row, column and shifts are numbers from 0 up. Leave a zero block out.")
        row, column = values[:2]
        if (row, column) in listed:
            raise line.error(f"row {row}, column {column} is listed a second time. A block has one shift.")
        if len(listed) == _MOST_LISTED:
            raise line.error(f"a list may have {_MOST_LISTED:,} entries. Use the alist format for more.")
        listed[row, column] = values[2:]
    rows, columns = np.array(list(listed), np.int64).T
    if rows.min() > 0:
        raise InputError(f"{name} has no entry in row 0. Count its rows and columns from 0.")
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    check_size(name, *shape)
    return Entries(shape, rows, columns, np.array(list(listed.values()), np.int64))


def _read_qc(lines: Iterator[Line], name: object) -> Entries:
    """Read "columns rows Z", the shifts, and perhaps a line with 0 for each punctured column and 1 for the others."""
    first = next(lines)
    width, height, z = first.numbers()
    if min(width, height, z) < 1:
        raise first.error("a .qc file starts with three positive numbers: its columns, its rows and Z.")
    check_size(name, height * z, width * z)
    shifts = _grid(itertools.islice(lines, height), width, f"line {first.number} states")
    if len(shifts) < height:
        raise first.error(f"{height} rows are stated here, and the file has {len(shifts)}. Was it saved whole?")
    settings = {}
    for i, line in enumerate(lines):
        sent = line.untitled()
        if i or len(sent) != width or not set(sent) <= {0, 1}:
            raise line.error(f"after its {height} rows, a .qc file may have one line, of {width} times 0 or 1.")
        settings["punctured_columns"] = tuple(column for column, is_sent in enumerate(sent) if not is_sent)
    return of_dense(shifts, name, has_shifts=True)._replace(lifting=z, settings=settings)


def _read_plain(lines: Iterator[Line], name: object, has_shifts: bool) -> Entries:
    first = next(lines)
    grid = _grid(itertools.chain([first], lines), len(first.cells), f"line {first.number} has")
    if has_shifts and grid.shape[1] > 2 and grid[0, 0] in (0, 1) and (np.diff(grid[0]) == 1).all():
        warn(f"{name}, line {first.number} counts up, and is read as shifts. If it numbers the columns, remove it.")
    return of_dense(grid, name, has_shifts=has_shifts)


def _grid(lines: Iterator[Line], width: int, source: str) -> NDArray[np.int32]:
    rows: list[NDArray[np.int32]] = []
    for line in lines:
        if line.has_gap and not line.title:
            raise line.error("a cell is empty. Write −1 for no shift, or 0 in a binary matrix, and no row numbers.")
        values = line.untitled()
        if len(values) != width:
            raise line.error(f"this row has {len(values)} numbers, and {source} {width}. All rows must be as long.")
        if len(rows) == MAX_COLUMNS:
            check_size(line.file, len(rows) + 1, width)
        rows.append(np.array(values, np.int32))
    return np.array(rows, np.int32).reshape(len(rows), width)
