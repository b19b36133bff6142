"""Finding the header of another tool's table, and what each of its columns holds.

R is the message bits per symbol. The backtrack rate ρ is the bits per symbol that are known when a failed packet is
decoded again. A column's kind is its quantity, such as "per" or "packets" (see `titles.kind_of`).
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from harqsim.base.errors import InputError
from harqsim.base.text import Row, is_missing, key, parse_number, tidy
from harqsim.formats.hints import Hints
from harqsim.formats.rates import regular_levels
from harqsim.formats.titles import SNR_KINDS, VALUE_KINDS, is_qualified_rate, kind_of, role_of

# A numbered title: what the column holds, if it says; whether it calls the number ρ; and the number.
_NUMBERED = re.compile(
    r"(?P<kind>[a-z %()_]*?)[ _(\[,@]*(?P<says>(?:rho|ρ)[ _=:]*)?(?P<number>\d[\d.,]*(?:e-\d+)?)[ )\](%]*"
)


class Series(NamedTuple):
    """What identifies one curve among a sheet's columns.

    `label` names the `Table` that the curve goes into. `rho` is the curve's ρ, or None if the titles give none.
    """

    label: str = ""
    rho: float | None = None


@dataclass
class Columns:
    """The column of each quantity in a sheet. `series` gives each curve's value columns, by kind."""

    titles: Sequence[object]
    snr: int
    single: dict[str, int] = field(default_factory=dict)
    series: dict[Series, dict[str, int]] = field(default_factory=dict)
    has_header: bool = True
    by_steps: bool = False  # whether the numbers in the titles are taken as ρ only because their values fit R

    @property
    def others(self) -> list[int]:
        known = {*self.single.values(), *(i for kinds in self.series.values() for i in kinds.values())}
        return [i for i in range(len(self.titles)) if i not in known]

    def title(self, column: int) -> str:
        return f"column {column + 1}" if is_missing(self.titles[column]) else str(self.titles[column]).strip()


def is_header(row: Row, named: Mapping[str, str]) -> bool:
    """Tell whether a row may be a header, because it names an SNR column."""
    titled = {kind: title for kind, title in named.items() if not title.isdecimal()}
    return any(isinstance(cell, str) and kind_of(cell, titled) in SNR_KINDS for cell in row.cells)


def find_columns(rows: Sequence[Row], hints: Hints, name: object) -> tuple[Columns, int]:
    """Find a sheet's columns, and the number of rows that come before the data."""
    failure, named = None, hints.named_columns()
    for i, row in enumerate(rows[:200]):
        if is_header(row, named):
            try:
                return understand(row, hints, name), i + 1
            except InputError as error:  # perhaps only a title that mentions the SNR
                failure = failure or error
    if failure:
        raise failure
    first = next((i for i, row in enumerate(rows) if _is_point(row)), None)
    if first is None:
        raise InputError(f"{name} holds no rows of numbers. Give a table with an SNR column and a BLER column.")
    above = [str(cell).strip() for cell in rows[first - 1].cells if not is_missing(cell)] if first else []
    filled = [i for i, cell in enumerate(rows[first].cells) if not is_missing(cell)]
    if len(filled) == 2 and len(above) <= 2 and above and 0 <= (parse_number(above[-1], ".") or -1) <= 1:
        raise InputError(f"{name}, row {rows[first - 1].number}: it has a BLER but no valid SNR. Correct or remove it.")
    is_titled = len(above) >= len(filled) and [key(title) for title in above] != ["x", "y"]
    if named.get("snr", "").isdecimal():
        titles = rows[first - 1].cells if is_titled else [None] * len(rows[first].cells)
        columns = understand(Row(rows[first].number, titles), hints, name)
        columns.has_header = is_titled
        return columns, first
    if len(filled) == 2 and not named and not (is_titled and len(above) == 2):
        titles = [{filled[0]: "x", filled[1]: "y"}.get(i) for i in range(filled[1] + 1)]
        return Columns(titles, filled[0], {"snr": filled[0]}, {Series(): {"per": filled[1]}}, False), first
    seen = f"Its titles are {', '.join(above[:30])}" if is_titled else f"It has {len(filled)} columns and no header"
    wanted = f" {named['snr']!r}" if "snr" in named else ""
    raise InputError(
        f"{name} has no SNR column{wanted}. {seen}. "
        f"Choose with --snr-column and --per-column, by {'title or ' * is_titled}number from 1."
    )


def _is_point(row: Row) -> bool:
    return sum(parse_number(cell, ".") is not None for cell in row.cells) > 1


def understand(header: Row, hints: Hints, name: object) -> Columns:
    where, titles, named = f"{name}, row {header.number}", header.cells, hints.named_columns()
    listing = ", ".join([str(title).strip() for title in titles if not is_missing(title)][:30]) or "none"
    ignored = {key(title) for title in (hints.ignore_columns or "").split(",")} - {""}
    by_number = {int(t) - 1: kind for kind, t in named.items() if t.isdecimal() and t not in map(tidy, titles)}
    found: dict[tuple[str, Series], int] = {}
    is_told = hints.backtrack in ("joint", "conditional")
    by_steps = hints.backtrack is None and _are_rates_below(hints.rate, titles, named)
    for i, title in enumerate(titles):
        kind = by_number.get(i) or kind_of(title, named)
        meaning = (kind, Series()) if kind else _of_several(title, named, is_told or by_steps)
        if meaning and key(title) not in ignored:
            if meaning in found and meaning[0] != "ber":
                option = "snr" if meaning[0] in SNR_KINDS else meaning[0]
                raise InputError(
                    f"{where}: {titles[found[meaning]]} and {title} hold the same quantity. "
                    f"Choose one, as with --{option}-column {i + 1}."
                )
            found.setdefault(meaning, i)
    single = {kind: i for (kind, series), i in found.items() if series == Series()}
    for kind, title in named.items():
        if kind not in {found_kind for found_kind, _ in found}:
            raise InputError(
                f"{where}: no column is titled {title!r}. It has {len(titles)}, with the titles {listing}."
            )
    if not single.keys() & SNR_KINDS:
        raise InputError(f"{where}: there is no SNR column. The titles are {listing}. Name it with --snr-column.")
    columns = Columns(titles, next(single[kind] for kind in SNR_KINDS if kind in single), single, by_steps=by_steps)
    shared = {kind: single[kind] for kind in VALUE_KINDS if kind in single}
    is_chosen = bool(named.keys() & {"per", "errors"} & shared.keys())
    for (kind, series), i in found.items():
        if series != Series() and not (is_chosen if series.label else "rho" in single):
            columns.series.setdefault(series, {k: v for k, v in shared.items() if k == "packets"})[kind] = i
    if not columns.series or (Series(rho=0.0) not in columns.series and {"per", "errors"} & set(shared)):
        has_siblings = any(series.label for series in columns.series)
        label = columns.title(shared.get("per", shared.get("errors", 0))) if has_siblings else ""
        columns.series = {Series(label): shared} | columns.series
    if not all("per" in kinds or {"packets", "errors"} <= set(kinds) for kinds in columns.series.values()):
        raise InputError(
            f"{where}: there is no BLER column, nor one of packets and one of errors. The titles are {listing}. "
            "Name them with --per-column, or with --packets-column and --errors-column."
        )
    return columns


def _are_rates_below(rate: object, titles: Sequence[object], named: Mapping[str, str]) -> bool:
    """Whether the numbers in the column titles may be values of ρ, given that R is `rate`.

    They must not exceed R, and must either start at 0 or be R/T, 2R/T, … for a whole T. If the sheet also has a BLER or
    error column with no number, they must be such steps and not all whole, since whole numbers may count anything.
    """
    meanings = [(_of_several(title, named, True), _of_several(title, named, False)) for title in titles]
    numbers = {told[1].rho or 0.0 for told, untold in meanings if told and told != untold}
    if not isinstance(rate, int | float) or max(numbers, default=0) == 0 or max(numbers) > rate:
        return False
    if 0 in numbers and not any(kind_of(title, named) in ("per", "errors") for title in titles):
        return max(numbers) < rate or not all(number.is_integer() for number in numbers)
    is_even = regular_levels(sorted(numbers - {rate} | {0.0}), rate) > 1
    return is_even and not all(number.is_integer() for number in numbers)


def _of_several(title: object, named: Mapping[str, str], numbers_are_rho: bool) -> tuple[str, Series] | None:
    """Return the kind and the curve that a title such as "BLER 0.5" or "BLER ldpc" names, or None.

    A number in the title is ρ only if the title calls it so, or if `numbers_are_rho`.
    """
    match = None if role_of(title) else _NUMBERED.fullmatch(tidy(title))
    if match:
        kind = (kind_of(match["kind"], named) or kind_of(match["kind"], {})) if key(match["kind"]) else "per"
        number = parse_number(match["number"].replace(",", "."), ".")
        if kind and kind in VALUE_KINDS and number is not None:
            if match["says"] or numbers_are_rho:
                return kind, Series(rho=number)
            return kind, Series(str(title).strip() if kind == "per" else match["number"])
    return ("per", Series(str(title).strip())) if is_qualified_rate(title) else None
