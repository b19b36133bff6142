"""A log of measured SNRs: one column of them, or a table with a column titled as an SNR."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB, InputError, warn
from harqsim.base.text import Row, is_comment, is_missing, key, parse_number, tidy
from harqsim.channels.data_file import FileChoice, TitledRows, words_of
from harqsim.formats.titles import SNR_KINDS, kind_of

_SNR_WORD = re.compile(r"(ss|rs|csi|nr|lte|[du]l|avg|mean)*(si?nr|cinr|snir)s?(db|lin|linear)?\d*")
_USER = re.compile(r"c?rnti|imsi|imei|(ue|user|node|device|terminal)(id|index|idx|no|name)?")
_DIRECTIONS = {"dl", "ul", "downlink", "uplink"}
_TIME = re.compile(r"(sim)?time.*|t(s|ms|us)?|seconds?|slot|tti")
_NS3_TITLES = {"cellid", "imsi", "rnti", "sinr"}  # the titles in ns-3's LTE logs, whose sinr is a plain ratio
_HIGHEST_LIKELY_DB = 60
_HIGHEST_LIKELY_SKEW = 1.0  # fading skews SNRs in dB to the left, and plain ratios to the right: Rayleigh's by 2
_MOST_LINKS = 1000
_HEADER_ROWS = 200


def read_snrs(name: str, *, in_order: bool = False) -> Floats:
    """Read a log's SNRs as plain ratios. A log that is replayed `in_order` must hold the rows of one link."""
    file = FileChoice.parse(name)
    sheet = file.sheet(lambda sheet: _header(sheet.rows, file) is not None, lambda text: _separator(text, file))
    table = _table(sheet.rows, file).selected()
    candidates = table.named_columns() or _snr_columns(table.titles)
    column = table.one_column(candidates, "SNRs") if candidates else None
    if column is not None:
        _check_one_link(table, column, in_order)
        _warn_of_shifted_cells(table)
    rows, values = _values(table, column)
    is_linear = _is_linear(table, column, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        snrs_db = 10 * np.log10(values) if is_linear else values
    for i in np.flatnonzero(~(np.abs(snrs_db) <= MAX_SNR_DB))[:1]:
        raise InputError(
            f"{file.path}, row {rows[i].number}: {values[i]:g}{', as a plain ratio,' * is_linear} is no SNR from "
            f"−{MAX_SNR_DB:g} to {MAX_SNR_DB:g} dB. Correct or remove it, or check the unit."
        )
    source = "" if column is None else f" from {table.title(column)!r}"
    empty = len(table.rows) - len(values)
    table.report(
        f"{len(values):,} SNRs{source}, read as {'plain ratios' if is_linear else 'dB'}, from {snrs_db.min():.3g} to "
        f"{snrs_db.max():.3g} dB." + f" Rows with no SNR are left out: {empty:,}." * (empty > 0)
    )
    return values if is_linear else 10 ** (values / 10)


def _separator(text: str, file: FileChoice) -> str | None:
    """Return ";" if lines such as 12,5 are single numbers with a decimal comma, so that they are not split.

    Otherwise return None, and the separator is detected as usual.
    """
    lines = [tidy(line) for line in text[:100_000].split("\n")[:-1] or [text] if line.strip()]
    numeric = [line for line in lines if re.match(r"[-+]?\d", line)]
    words = [line for line in lines if not re.match(r"[-+]?\d", line)]
    titles = words[-1].split(",") if words else []
    has_columns = "column" in file.choices or (len(titles) > 1 and _snr_columns(titles))
    if has_columns or not any("," in line for line in numeric):
        return None
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", line) for line in numeric):
        return None
    if not _snr_columns(titles):
        warn(f"{file.path} is read as one column with decimal commas. If it has two, title the one of SNRs snr_db.")
    return ";"


def _plain_snr_columns(titles: Sequence[object]) -> list[int]:
    return [i for i, title in enumerate(titles) if kind_of(title, {}) in SNR_KINDS]


def _snr_columns(titles: Sequence[object]) -> list[int]:
    """Return the columns whose whole title names an SNR or, if there are none, those with an SNR word, as SS-SINR."""
    mentions = [i for i, title in enumerate(titles) if any(map(_SNR_WORD.fullmatch, words_of(title)))]
    return _plain_snr_columns(titles) or mentions


def _filled(row: Row) -> int:
    return sum(not is_missing(cell) for cell in row.cells)


def _numbers_in(row: Row) -> int:
    return sum(parse_number(cell, ".") is not None for cell in row.cells)


def _is_all_numbers(row: Row) -> bool:
    return 0 < _numbers_in(row) == _filled(row)


def _header(rows: Sequence[Row], file: FileChoice) -> int | None:
    """Return the index of the header row that names the SNR column, or None.

    A row that only mentions an SNR counts if its width matches the data below it. That rules out captions.
    """
    top = list(itertools.takewhile(lambda row: not _is_all_numbers(row), rows[:_HEADER_ROWS]))
    named, found = set(map(key, file.choices.get("column", []))), []
    for i, row in enumerate(top):
        below = next(
            (each for each in rows[i + 1 : i + _HEADER_ROWS] if _numbers_in(each) and not is_comment(each)), None
        )
        if below is None or _numbers_in(row):
            continue
        fits = _filled(below) <= len(row.cells) and _filled(row) <= len(below.cells)
        is_plain = bool(_plain_snr_columns(row.cells) or named & set(map(key, row.cells)))
        if is_plain or (fits and _snr_columns(row.cells)):
            found.append((fits, is_plain, -below.number, i))
    return max(found)[-1] if found else None


def _table(rows: Sequence[Row], file: FileChoice) -> TitledRows:
    if (start := _header(rows, file)) is not None:
        return TitledRows.below(file, rows[start], list(itertools.dropwhile(_is_remark, rows[start + 1 :])))
    first = next((i for i, row in enumerate(rows[:_HEADER_ROWS]) if _is_all_numbers(row)), None)
    if first is None and "column" in file.choices:
        first = next((i for i, row in enumerate(rows[:_HEADER_ROWS]) if _numbers_in(row)), None)
    if first is None:
        raise InputError(
            f"{file.path} holds no numbers that are titled as SNRs. Give one SNR in dB on each line, or name their "
            f'column, as in "{file.path}:column=TITLE".'
        )
    return TitledRows.below(file, Row(0, [""] * len(rows[first].cells)), rows[first:])


def _is_remark(row: Row) -> bool:
    """Tell whether a row below the header is a remark: not units, a number, or an error value such as #REF!."""
    return not any(re.search(r"[#\d]|inf|db|lin", tidy(cell)) for cell in row.cells)


def _values(table: TitledRows, column: int | None) -> tuple[list[Row], Floats]:
    """Return the numbers of a column, and the row of each. With no `column`, each row must hold one number."""
    rows, values = [], []
    for row in table.rows:
        filled = [
            cell for cell in (row.cells if column is None else row.cells[column : column + 1]) if not is_missing(cell)
        ]
        if len(filled) > 1 and len(table.rows) > 1:
            raise InputError(
                f"{table.file.path}, row {row.number} has several values, and no title says which is the SNR. "
                f"{table.file.way_to_choose('column', str(len(row.cells)))}"
            )
        for cell in filled:
            rows.append(row)
            values.append(table.number(row, cell))
    if not values:
        raise InputError(f"{table.file.path} has no value in its SNR column. Give one SNR in dB on each line.")
    return rows, np.array(values)


def _warn_of_shifted_cells(table: TitledRows) -> None:
    width = len(table.titles)
    for row in table.rows:
        if (row.spaced and len(row.cells) < width) or not all(map(is_missing, row.cells[width:])):
            warn(
                f"{table.file.path}, row {row.number} has {len(row.cells)} cells under {width} titles, "
                "so another of its values may be read as the SNR. Check its separators."
            )
            return


def _is_linear(table: TitledRows, column: int | None, values: Floats) -> bool:
    """Decide whether the SNRs are plain ratios. Where nothing states a unit they are dB, with a warning if in doubt."""
    title = "" if column is None else table.titles[column]
    if units := table.file.units(("db", "linear")):
        return units[-1] == "linear"
    if kind_of(title, {}) == "linear" or {"lin", "linear"} & set(words_of(title)):
        return True
    if "db" in key(title) or values.min() <= 0:
        return False
    if key(title) == "sinr" and set(map(key, table.titles)) >= _NS3_TITLES:
        return True
    if values.max() > _HIGHEST_LIKELY_DB or _skewness(values) > _HIGHEST_LIKELY_SKEW:
        warn(
            f"{table.file.path} states no unit, so it is read as dB, but its values of {values.min():.3g} to "
            f"{values.max():.3g} look like plain ratios. {table.file.way_to_choose('unit', 'linear')} "
            "If they are dB, write unit=db."
        )
    return False


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.std(centred) ** 3) if np.ptp(values) else 0.0


def _check_one_link(table: TitledRows, snr: int, in_order: bool) -> None:
    """Warn or refuse if a column shows that the log mixes several users, or the uplink and the downlink.

    Only a log that is replayed `in_order`, and whose links are interleaved, is refused. Pooled rows are still a
    distribution, and a user may get a new RNTI at a handover, so the other cases only warn.
    """
    clock = next((i for i, title in enumerate(table.titles) if _TIME.fullmatch(key(title))), None)
    times = [] if clock is None else table.cells(clock)
    instants = len(set(times))
    for column in table.unchosen_columns({snr, clock}):
        if not 1 < len(set(table.cells(column))) <= min(_MOST_LINKS, len(table.rows) // 2):
            continue
        labels = table.labels(column)
        links = set(labels)
        is_link = _USER.fullmatch(key(table.titles[column])) or set(map(key, links)) <= _DIRECTIONS
        stretches = sum(1 for _ in itertools.groupby(labels))
        share_times = bool(times) and 1.5 * instants <= len(times) == len(set(zip(times, labels, strict=True)))
        if len(links) < 2 or not (is_link or share_times):
            continue
        question = table.question(column, "users or links")
        if is_link and in_order and (share_times or stretches > 2 * len(links)):
            raise InputError(question)
        warn(f"{question} As it is, all rows are taken as one.")
        return
