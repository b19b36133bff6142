"""A file of measured SNRs: one column of them, or a table with a column titled as an SNR."""

import itertools
import re
from pathlib import Path

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB, InputError, warn
from harqsim.base.files import read_bytes
from harqsim.base.text import Row, decimal_mark, decode, is_comment, is_missing, parse_number, split_rows, tidy
from harqsim.formats.titles import SNR_KINDS, kind_of


def read_snrs(path: str) -> Floats:
    """The SNRs as plain ratios. In the file they are in dB, unless their title says that they are linear."""
    text = decode(read_bytes(Path(path).expanduser()), path)
    rows = [row for row in split_rows(text, path, _single_column(text, path)) if _titled([row]) or not is_comment(row)]
    first = next((i for i, row in enumerate(rows[:200]) if _starts_data(row, rows[:i])), None)
    if first is None:
        raise InputError(f"{path} holds no numbers. Give one SNR in dB on each line.")
    column, linear = _column(rows[:first], rows[first], path)
    decimal, values = decimal_mark(rows[first:]), []
    for row in itertools.filterfalse(is_comment, rows[first:]):
        cell = row.cells[column] if column is not None and column < len(row.cells) else None
        cells = [cell] if column is not None else row.cells
        filled = [cell for cell in cells if not is_missing(cell)]
        if len(filled) > 1 and len(rows) > first + 1:
            raise InputError(f"{path}, row {row.number} has several values. Title the column of SNRs snr_db.")
        for cell in filled:
            value = parse_number(cell, decimal)
            if value is None or not (0 < value < 1e30 if linear else abs(value) <= MAX_SNR_DB):
                raise InputError(
                    f"{path}, row {row.number}: {cell!r} is no SNR from −{MAX_SNR_DB:g} to {MAX_SNR_DB:g} dB. "
                    "Correct it, with a decimal point if any, or remove it."
                )
            values.append(value)
    if not values:
        raise InputError(f"{path} has no value in its SNR column. Give one SNR in dB on each line.")
    return np.array(values) if linear else 10 ** (np.array(values) / 10)


def _single_column(text: str, path: str) -> str | None:
    """A separator that splits nothing, if lines such as 12,5 are one number each rather than two."""
    lines = [tidy(line) for line in text[:100_000].split("\n")[:-1] or [text] if line.strip()]
    numeric = [line for line in lines if re.match(r"[-+]?\d", line)]
    words = [line for line in lines if not re.match(r"[-+]?\d", line)]
    titles = words[-1].split(",") if words else []
    has_columns = len(titles) > 1 and any(kind_of(title, {}) in SNR_KINDS for title in titles)
    if has_columns or not any("," in line for line in numeric):
        return None
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", line) for line in numeric):
        return None
    if not any(kind_of(title, {}) in SNR_KINDS for title in titles):
        warn(f"{path} is read as one column with decimal commas. If it has two, title the one of SNRs snr_db.")
    return ";"


def _numeric_columns(row: Row) -> list[int]:
    return [i for i, cell in enumerate(row.cells) if parse_number(cell, ".") is not None]


def _titled(rows: list[Row]) -> list[tuple[int, str | None]]:
    kinds = [(i, kind_of(cell, {})) for row in rows[-2:] for i, cell in enumerate(row.cells)]
    return [(i, kind) for i, kind in kinds if kind in SNR_KINDS]


def _starts_data(row: Row, above: list[Row]) -> bool:
    """Whether the data can start here: a title such as "Drive test 3" holds a number too."""
    filled = sum(not is_missing(cell) for cell in row.cells)
    numeric = _numeric_columns(row)
    return 0 < len(numeric) == filled or (bool(_titled(above)) and (bool(numeric) or _is_error(row)))


def _is_error(row: Row) -> bool:
    """A first value that went wrong, which must be refused like any other rather than taken for a unit."""
    return not is_comment(row) and any(re.search(r"[#\d]|inf", tidy(cell)) for cell in row.cells)


def _column(above: list[Row], first: Row, path: str) -> tuple[int | None, bool]:
    """The column of SNRs (None: the only one that is filled), and whether they are linear."""
    titled = [(i, kind) for i, kind in _titled(above) if i < len(first.cells)]
    if len({i for i, _ in titled}) > 1:
        raise InputError(f"{path} has several columns of SNRs. Keep one.")
    return (titled[-1][0], titled[-1][1] == "linear") if titled else (None, False)
