"""A file of a user's own taps: a row for each, with its delay, its power and perhaps its K-factor."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from harqsim.base.arrays import rms_delay_spread
from harqsim.base.errors import InputError, warn
from harqsim.base.text import Row, is_missing, key, tidy
from harqsim.channels.data_file import FileChoice, TitledRows, words_of
from harqsim.channels.options import MAX_DELAY_NS, MAX_TAP_DB, MAX_TAPS

_LAYOUT = "Give a row for each tap, under the titles delay_ns and power_db."
_DELAY_UNITS = {"ns": ("n|nano", 1.0), "us": ("u|μ|mu|micro", 1e3), "ms": ("m|milli", 1e6), "s": ("", 1e9)}
_POWER_UNITS = {"db": "dB", "linear": "plain ratios", "amplitude": "amplitudes"}
_SECONDS_BELOW = 1e-3  # delays with no unit that are all this small are in seconds
_K_FACTOR = re.compile(r"(ric(e|ian|ean))?k(factor)?s?(in)?(db|lin(ear)?)?|ric(e|ian|ean)factor.*|.*kfactor.*")
_LINE_OF_SIGHT = re.compile(r"(is)?(los|lineofsight|specular)(path|tap|ray|component|flag)?")
_RICIAN = re.compile(r"ric(e|ian|ean).*")
_PROFILE = re.compile(r"(channel|delay)?(profile|channel|model|scenario|environment|pdp|case|site)(name|id)?")
_YES, _NO = ("1", "10", "true", "yes", "y", "x"), ("0", "00", "false", "no", "n")  # `key` turns 1.0 into "10"
_COUNTER = re.compile(r"(tap|path|ray|cluster)?s?(no|nr|num|number|index|idx|id)?|[ni]")


class OwnTaps(NamedTuple):
    """Taps as --tap-delays, --tap-powers and --tap-k-factors give them."""

    delays_ns: Sequence[float]
    powers_db: Sequence[float]
    k_factors_db: Sequence[float]


def read_taps(name: str, delay_spread: float | None = None) -> OwnTaps:
    """Read the taps of a file, with delays counted from the first tap. `delay_spread` scales normalised delays."""
    file = FileChoice.parse(name)
    rows = file.sheet(lambda sheet: any(map(_is_header, sheet.rows[:200]))).rows
    start = next((i for i, row in enumerate(rows[:200]) if _is_header(row)), None)
    if start is None:
        raise InputError(f"{file.path} has no titles for a delay and a power. {_LAYOUT}")
    table = TitledRows.below(file, rows[start], rows[start + 1 :]).selected()
    delay = table.one_column(_delay_columns(table.titles), "delays")
    power = table.one_column(_power_columns(table.titles), "powers")
    for column in set(table.named_columns()) - {delay, power}:
        raise InputError(f"{file.path}: the column {table.title(column)!r} is no delay or power. {_LAYOUT}")
    _check_rows(table, delay, power)
    delays, delay_unit = _delays_ns(table, delay, delay_spread)
    powers, power_unit = _powers_db(table, power)
    k_factors, fading_columns = _k_factors_db(table, delays)
    _warn_of_unused(table, {*_delay_columns(table.titles), *_power_columns(table.titles), *fading_columns})

    kept = [i for i, each in enumerate(powers) if each > -math.inf]
    if not 0 < len(kept) <= MAX_TAPS:
        raise InputError(f"{file.path} has {len(kept):,} taps; there must be 1 to {MAX_TAPS}. {_LAYOUT}")
    first = min(delays[i] for i in kept)
    taps = OwnTaps([round(delays[i] - first, 6) for i in kept], [powers[i] for i in kept], [k_factors[i] for i in kept])
    if not all(each <= MAX_DELAY_NS for each in taps.delays_ns) or max(map(abs, taps.powers_db)) > MAX_TAP_DB:
        raise InputError(
            f"{file.path}: delays must lie within {MAX_DELAY_NS:g} ns of the first, and powers within "
            f"±{MAX_TAP_DB:g} dB. Check the units in its titles."
        )
    said = [
        f"{len(kept)} tap{'s' * (len(kept) > 1)}. "
        f"Delays: {table.title(delay)!r}, {delay_unit}, from 0 to {max(taps.delays_ns):g} ns. "
        f"Powers: {table.title(power)!r}, read as {power_unit}, from {min(taps.powers_db):.4g} to "
        f"{max(taps.powers_db):.4g} dB."
    ]
    if first:
        said.append(f"Delays are counted from the first tap, which the file has at {first:g} ns.")
    if len(kept) < len(powers):
        said.append(f"Rows with no power are left out: {len(powers) - len(kept)}.")
    if rician := sum(each > -MAX_TAP_DB for each in taps.k_factors_db):
        said.append(f"Taps with a line of sight: {rician}.")
    table.report(" ".join(said))
    if delay_spread and not math.isclose(spread := rms_delay_spread(*taps[:2]), delay_spread, rel_tol=0.05):
        warn(
            f"{file.path}: its delays are not normalised to an rms spread of 1, so --delay-spread {delay_spread:g} "
            f"gives an rms delay spread of {spread:.3g} ns."
        )
    return taps


def _is_header(row: Row) -> bool:
    titles = [cell if isinstance(cell, str) else "" for cell in row.cells]
    return bool(_delay_columns(titles) and _power_columns(titles))


def _delay_columns(titles: list[str]) -> list[int]:
    keys = enumerate(map(key, titles))
    return [i for i, title in keys if re.search("delay|^tau", title) and not re.search("unit|power|spread", title)]


def _power_columns(titles: list[str]) -> list[int]:
    keys = [(i, title) for i, title in enumerate(map(key, titles)) if not re.search("unit", title)]
    powers = [i for i, title in keys if re.search("power|gain", title) and not title.startswith("normalizepath")]
    return powers or [i for i, title in keys if re.search("amplitude|magnitude|^pdp(db|lin)", title)]


def _check_rows(table: TitledRows, delay: int, power: int) -> None:
    """Refuse rows that do not fit the titles, and rows of several profiles."""
    path = table.file.path
    if not table.rows:
        raise InputError(f"{path} has 0 taps; there must be 1 to {MAX_TAPS}. {_LAYOUT}")
    for row in table.rows:
        if not all(map(is_missing, row.cells[len(table.titles) :])):
            raise InputError(f"{path}, row {row.number} has more cells than there are titles. {_LAYOUT}")
    delays = [table.number(row, cell) for row, cell in zip(table.rows, table.cells(delay), strict=True)]
    for column in table.unchosen_columns({delay, power}):
        labels, title = table.labels(column), key(table.titles[column])
        sizes, starts = Counter(labels).values(), dict(zip(reversed(labels), reversed(delays), strict=True))
        is_named = _names_profiles(title, labels) and max(sizes) > 1
        starts_again = min(sizes) > 1 and len(set(starts.values())) == 1
        if len(sizes) > 1 and (is_named or starts_again):
            raise InputError(table.question(column, "profiles"))
    for row, before, now in zip(table.rows[1:], delays, delays[1:], strict=False):
        if before > now == delays[0] and not table.file.choices:
            warn(f"{path}: the delays start again in row {row.number}. If another profile starts there, remove one.")


def _names_profiles(title: str, labels: list[str]) -> bool:
    """Tell whether a column holds the names of delay profiles.

    A column with such a title, as "model", may instead say how each tap fades. The label "Rayleigh" shows that.
    """
    return _PROFILE.fullmatch(title) is not None and "rayleigh" not in map(key, labels)


def _delays_ns(table: TitledRows, column: int, delay_spread: float | None) -> tuple[list[float], str]:
    """Return the delays in ns, and how they were read, in words."""
    path, title, cells = table.file.path, table.title(column), table.cells(column)
    values = [table.number(row, cell) for row, cell in zip(table.rows, cells, strict=True)]
    unit = _chosen_unit(table, _DELAY_UNITS) or _delay_unit_in(title)
    if unit is None and delay_spread is not None:
        return [each * delay_spread for each in values], f"times {delay_spread:g} ns"
    if delay_spread is not None:
        raise InputError(f"--delay-spread scales normalised delays, and {path} has its delays in {unit}. Drop it.")
    if unit is None and "norm" in key(title):
        raise InputError(f"{path} has normalised delays. Scale them with --delay-spread in ns, such as 100.")
    if unit is None and max(values) >= _SECONDS_BELOW:
        raise InputError(
            f"{path}: the title {title!r} has no unit. {table.file.way_to_choose('unit', 'ns')} "
            "The units are ns, us, ms and s. For normalised delays, give --delay-spread."
        )
    dotted = [tidy(cell) for cell in cells if isinstance(cell, str) and "." in cell]
    may_be_thousands = dotted and all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) for text in dotted)
    if unit == "ns" and may_be_thousands and table.decimal != ",":
        warn(
            f"{path}: the delay {dotted[0]} is read as {float(dotted[0]):g} ns, but may be "
            f"{dotted[0].replace('.', '')} ns. If so, write the delays without thousands separators."
        )
    return [each * _DELAY_UNITS[unit or "s"][1] for each in values], f"read as {unit or 's'}"


def _delay_unit_in(title: str) -> str | None:
    words = [*words_of(title), re.sub(".*(delay|tau)s?(in)?", "", key(title))]
    for word in words:
        for unit, (prefix, _) in _DELAY_UNITS.items():
            if re.fullmatch(f"({prefix})(s|secs?|seconds?)", word):
                return unit
    return None


def _chosen_unit(table: TitledRows, units: Collection[str]) -> str | None:
    return next((unit for unit in table.file.units([*_DELAY_UNITS, *_POWER_UNITS]) if unit in units), None)


def _powers_db(table: TitledRows, column: int) -> tuple[list[float], str]:
    """Return the powers in dB, with −inf for a tap that has none, and the name of the file's unit."""
    path, title = table.file.path, table.title(column)
    values = [_level(table, row, cell) for row, cell in zip(table.rows, table.cells(column), strict=True)]
    unit = _chosen_unit(table, _POWER_UNITS) or _power_unit_in(title)
    is_amplitude = re.search("amplitude|magnitude", key(title))
    if unit is None and (is_amplitude or max(values) > 0 or (min(values) == 0 and len(values) > 1)):
        raise InputError(
            f"{path}: the title {title!r} does not say whether it holds dB, linear powers or amplitudes. "
            f"{table.file.way_to_choose('unit', 'db')} The units are db, linear and amplitude."
        )
    if unit in (None, "db"):
        return values, "dB"
    if min(values) < 0:
        raise InputError(f"{path}: {title!r} holds {min(values):g}, and a linear power cannot be negative. Check it.")
    factor = 20 if unit == "amplitude" else 10
    return [round(factor * math.log10(each), 6) if each else -math.inf for each in values], _POWER_UNITS[unit]


def _power_unit_in(title: str) -> str | None:
    """Return the unit that a title states. A linear gain states none: it may be a power or an amplitude."""
    if "db" in key(title):
        return "db"
    is_linear = "linear" in key(title) or {"lin", "w", "mw", "watt", "watts"} & set(words_of(title))
    if is_linear and "power" in key(title):
        return "linear"
    return "amplitude" if is_linear and re.search("amplitude|magnitude", key(title)) else None


def _level(table: TitledRows, row: Row, cell: object) -> float:
    """Read a number that may be infinite."""
    infinite = re.fullmatch(r"([+-]?)(inf|infinity|∞)( ?db)?", tidy(cell))
    return float(f"{infinite[1]}inf") if infinite else table.number(row, cell)


def _k_factors_db(table: TitledRows, delays: list[float]) -> tuple[list[float], set[int]]:
    """Return each row's K-factor in dB, and the columns that say how the taps fade.

    A line-of-sight row does not fade. As in TS 38.901, a Rayleigh row at the same delay holds the rest of that tap,
    so a K-factor beside such a pair only repeats the ratio of their powers.
    """
    columns = [i for i, title in enumerate(table.titles) if _K_FACTOR.fullmatch(key(title))]
    columns = [column for column in columns if not _counts_taps(table, column)]
    if len(columns) > 1:
        raise InputError(f"{table.file.path} has several columns of K-factors. Keep one.")
    stated = _stated_k_factors_db(table, columns[0]) if columns else [None] * len(delays)
    kinds = dict[int, str]()
    for column in table.unchosen_columns(columns):
        title, texts = key(table.titles[column]), [key(cell) for cell in table.cells(column)]
        if _names_profiles(title, texts):
            continue
        is_flag = _LINE_OF_SIGHT.fullmatch(title) is not None
        steady = [_LINE_OF_SIGHT.fullmatch(text) or (is_flag and text in _YES) for text in texts]
        kinds |= {i: "rician" for i, text in enumerate(texts) if _RICIAN.fullmatch(text)}
        kinds |= {i: "steady" for i, is_steady in enumerate(steady) if is_steady}
        known = ("", "rayleigh", "nlos", "classic", "classical", "jakes", *(_NO if is_flag else ()))
        if all(
            is_steady or text in known or _RICIAN.fullmatch(text) for is_steady, text in zip(steady, texts, strict=True)
        ):
            columns.append(column)
    steady_delays = [delays[i] for i, kind in kinds.items() if kind == "steady"]
    if len(steady_delays) > 1:
        warn(f"{table.file.path}: {len(steady_delays)} rows are marked as a line of sight, so they do not fade.")
    k_factors = []
    for i, (row, k_factor) in enumerate(zip(table.rows, stated, strict=True)):
        if kinds.get(i) == "rician" and k_factor is None:
            raise InputError(f"{table.file.path}, row {row.number} is a Rician tap. Give its K-factor, as k_factor_db.")
        if k_factor is None or (delays[i] in steady_delays and delays.count(delays[i]) > 1):
            k_factor = math.inf if kinds.get(i) == "steady" else -math.inf
        k_factors.append(min(max(k_factor, -MAX_TAP_DB), MAX_TAP_DB))
    return k_factors, set(columns)


def _stated_k_factors_db(table: TitledRows, column: int) -> list[float | None]:
    path, title = table.file.path, table.title(column)
    cells = zip(table.rows, table.cells(column), strict=True)
    values = [None if is_missing(cell) else _level(table, row, cell) for row, cell in cells]
    numbers = [each for each in values if each is not None]
    if "db" in key(title) or min(numbers, default=0) < 0:
        if 0 in numbers:
            warn(f"{path}: a K-factor of 0 dB makes half of a tap's power steady. For a Rayleigh tap, leave it empty.")
        return values
    if "lin" not in key(title) and any(numbers):
        warn(f"{path}: {title!r} has no unit, and is read as a plain ratio. If it is in dB, title it k_factor_db.")
    return [each if each is None else round(10 * math.log10(each), 6) if each else -math.inf for each in values]


def _counts_taps(table: TitledRows, column: int) -> bool:
    """Tell whether a column only numbers the taps. One titled just "k" does so if it counts up from 0 or 1."""
    title, labels = key(table.titles[column]), table.labels(column)
    counts_up = any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))
    return counts_up if title == "k" else _COUNTER.fullmatch(title) is not None


def _warn_of_unused(table: TitledRows, used: set[int]) -> None:
    unused = [table.title(i) for i in table.unchosen_columns(used) if not _counts_taps(table, i)]
    if unused:
        warn(
            f"{table.file.path}: these columns are not used: {', '.join(unused[:20])}. "
            "A tap has only a delay, a mean power and a K-factor, and its phase is random."
        )
