"""MacKay's alist format: the sizes, the greatest degrees, all degrees, each column's rows, and each row's columns."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.codes.ldpc.files.entries import Entries
from harqsim.codes.ldpc.files.lines import Line
from harqsim.codes.ldpc.matrix import check_size


def read_alist(lines: Iterator[Line], name: object) -> Entries:
    """Read an alist file. The rows' lists may be missing; if present, they must agree with the columns' lists."""
    first = _next(lines, name, "its sizes")
    sizes = first.untitled()
    if len(sizes) != 2 or min(sizes) < 1:
        raise first.error("an alist file starts with two positive numbers, its columns and its rows.")
    width, height = sizes
    check_size(name, height, width)
    second = _next(lines, name, "its greatest degrees")
    if len(second.untitled()) != 2:
        raise second.error("the second line of an alist file has two numbers, the greatest column and row degrees.")
    column_degrees, _ = _degrees(lines, name, "column", width, height)
    row_degrees, degrees_line = _degrees(lines, name, "row", height, width)
    check_size(name, height, width, max(sum(column_degrees), sum(row_degrees)))

    # An empty list may be blank, or all padding.
    lists: Iterator[Line] = (line for line in lines if any(line.untitled()))
    columns, rows, column_lines = _lists(lists, name, "column", column_degrees, "row", height)
    following = next(lists, None)
    if following is None:
        counts = np.bincount(rows, minlength=height)
        for row in np.flatnonzero(counts != row_degrees)[:1]:
            raise degrees_line.error(
                f"row {row + 1} has the degree {row_degrees[row]}, but {counts[row]} columns list it. They must agree."
            )
        return Entries((height, width), rows, columns)
    lists = itertools.chain([following], lists)
    listed_rows, listed_columns, row_lines = _lists(lists, name, "row", row_degrees, "column", width)
    for extra in lists:
        raise extra.error(f"the lists of all {width} columns and {height} rows have ended. Remove what follows them.")

    by_columns, by_rows = rows * width + columns, listed_rows * width + listed_columns
    for one in np.setxor1d(by_columns, by_rows)[:1]:
        row, column = divmod(int(one), width)
        sides = [(f"column {column + 1}", column_lines[column]), (f"row {row + 1}", row_lines[row])]
        (lister, line), (other, other_line) = sides if one in by_columns else sides[::-1]
        where = f" on line {other_line}" if other_line else ""
        raise InputError(
            f"{name}, line {line}: {lister} lists {other}, but {other}{where} does not list {lister}. "
            "The columns' lists and the rows' lists must describe the same matrix."
        )
    return Entries((height, width), rows, columns)


def _next(lines: Iterator[Line], name: object, what: str) -> Line:
    line = next(lines, None)
    if line is None:
        raise InputError(f"{name} ends before {what}. Check that it was saved whole.")
    return line


def _degrees(lines: Iterator[Line], name: object, kind: str, count: int, most: int) -> tuple[list[int], Line]:
    """Read the degree of each column or row, from one line or several. Return them with their first line."""
    first = _next(lines, name, f"its {kind} degrees")
    degrees = first.untitled()
    while len(degrees) < count:
        degrees += _next(lines, name, f"its {count} {kind} degrees").untitled()
    if len(degrees) != count:
        raise first.error(f"{len(first.cells)} degrees stand here, and each of the {count} {kind}s must have one.")
    if not 0 <= min(degrees) <= max(degrees) <= most:
        raise first.error(f"a {kind}'s degree must lie from 0 to {most}.")
    return degrees, first


def _lists(
    lines: Iterator[Line], name: object, kind: str, degrees: list[int], other: str, most: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], list[int]]:
    """Read the list of each column or each row, as `kind` says. A list holds numbers from 1 to `most`.

    Return the list to which each number belongs, the numbers counted from 0, and each list's line in the file.
    """
    members: list[int] = []
    line_numbers = [0] * len(degrees)
    for index, degree in enumerate(degrees):
        if not degree:
            continue
        line = _next(lines, name, f"the list of {kind} {index + 1}")
        own = [member for member in line.numbers() if member]
        if len(own) != degree:
            raise line.error(
                f"{kind} {index + 1} lists {len(own)} {other}s, and its degree is {degree}. They must agree. "
                f"{other.capitalize()}s count from 1, and 0 is padding."
            )
        if not 0 < min(own) <= max(own) <= most or len(set(own)) < degree:
            raise line.error(f"{kind} {index + 1} must list different {other}s, each from 1 to {most}.")
        members += own
        line_numbers[index] = line.number
    return np.repeat(np.arange(len(degrees)), degrees), np.array(members, np.int64) - 1, line_numbers
