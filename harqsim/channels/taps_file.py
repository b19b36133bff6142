"""A file of a user's own taps: a row for each, with its delay and its power."""

import re
from pathlib import Path

from harqsim.base.errors import InputError
from harqsim.base.files import read_bytes
from harqsim.base.text import Row, decimal_mark, decode, is_comment, is_missing, key, parse_number, split_rows, tidy
from harqsim.channels.options import MAX_DELAY_NS, MAX_TAPS

_LAYOUT = "Give a row for each tap, under the titles delay_ns and power_db."
_NS_IN = {"ns": 1.0, "us": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9, "sec": 1e9, "seconds": 1e9}
_SECONDS_BELOW = 1e-3  # delays with no unit that are all this small are in seconds


def read_taps(path: str) -> tuple[list[float], list[float]]:
    """Delays in ns, and powers in dB."""
    rows = split_rows(decode(read_bytes(Path(path).expanduser(), 2**20), path), path)
    start = next((i for i, row in enumerate(rows) if all(_columns(row))), None)
    if start is None:
        raise InputError(f"{path} has no titles for a delay and a power. {_LAYOUT}")
    (delay, *other_delays), (power, *other_powers) = _columns(rows[start])
    if other_delays or other_powers:
        raise InputError(f"{path} has several columns of delays or of powers. Keep one of each.")
    data = [row for row in rows[start + 1 :] if not is_comment(row)]
    if not 0 < len(data) <= MAX_TAPS:
        raise InputError(f"{path} has {len(data):,} taps; there must be 1 to {MAX_TAPS}. {_LAYOUT}")
    titles = rows[start].cells
    for row in rows[start:]:
        if special := [cell for cell in row.cells if re.search(r"^los|normali[sz]ed|^ric", tidy(cell))]:
            raise InputError(
                f"{path}, row {row.number} has {special[0]!r}. Only Rayleigh taps at real delays are read."
            )
    delays, powers = (_numbers(data, column, len(titles), path) for column in (delay, power))
    if "db" not in key(titles[power]):
        raise InputError(f"{path}: the title {titles[power]!r} does not say dB. Give the powers in dB, as power_db.")
    unit = next((_NS_IN[word] for word in re.findall(r"[^\W_]+", tidy(titles[delay])) if word in _NS_IN), None)
    if unit is None and max(delays) >= _SECONDS_BELOW:
        raise InputError(f"{path}: the title {titles[delay]!r} has no unit. Call it delay_ns, delay_us or delay_s.")
    delays = [round(each * (unit or 1e9), 6) for each in delays]
    if not 0 <= min(delays) <= max(delays) <= MAX_DELAY_NS or max(map(abs, powers)) > 300:
        raise InputError(f"{path}: delays must lie from 0 to {MAX_DELAY_NS:g} ns, and powers within ±300 dB. Check it.")
    return delays, powers


def _columns(row: Row) -> tuple[list[int], list[int]]:
    """Of the delays, and of the powers."""
    titles = list(enumerate(map(key, row.cells)))
    delays = [i for i, title in titles if re.search("delay|^tau", title) and not re.search("unit|power", title)]
    return delays, [i for i, title in titles if re.search("power|gain", title)]


def _numbers(rows: list[Row], column: int, width: int, path: str) -> list[float]:
    decimal, values = decimal_mark(rows), []
    for row in rows:
        if not all(map(is_missing, row.cells[width:])):
            raise InputError(f"{path}, row {row.number} has more cells than there are titles. {_LAYOUT}")
        cell = row.cells[column] if column < len(row.cells) else ""
        if (value := parse_number(cell, decimal)) is None:
            raise InputError(f"{path}, row {row.number}: {cell!r} is no number. Correct it, or remove the row.")
        values.append(value)
    return values
