"""Finding the header of another tool's table, and what each of its columns holds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from harqsim.errors import InputError
from harqsim.text import Row, is_missing, key, parse_number, tidy

_ITEMS = "packet|frame|block|word|codeword"
_TITLES = {
    "esn0": r"esn[0o](db)?|snr(in)?db|snresn[0o](db)?",
    "ebn0": r"(snr)?ebn[0o](in)?(db)?",
    "linear": r"(snr|esn[0o])lin(ear)?",
    "snr": r"snrs?",  # says nothing of its unit
    "rho": r"rhos?|backtrackrates?|rateparityset",
    "per": rf"(joint)?(per|bler|fer|wer|wep)(set)?|({_ITEMS})?error(rate|ratio|probability)",
    "packets": rf"(n|num|total)?(({_ITEMS})s|trials)|fra",
    "errors": rf"(n|num)?({_ITEMS})?(errors|errs)|fe|failures",
    "rate": r"rate",
    "seeds": r"seeds",
    "harqsim": r"harqsim",
}
SNR_KINDS = ("esn0", "ebn0", "linear", "snr")  # in order of preference
VALUE_KINDS = ("per", "packets", "errors")
# A wide table's title: what the column holds, if it says, and then its ρ.
_WIDE = re.compile(r"(?P<kind>[a-z %()_]*?)[ _(\[,@]*(?:(?:rho|ρ)[ _=:]*)?(?P<rho>\d[\d.,]*(?:e-\d+)?)[ )\](%]*")


def kind_of(title: object, named: Mapping[str, str]) -> str | None:
    """What a column holds, by its title. `named` maps a kind to the title that the user gave for it."""
    for kind, wanted in named.items():
        if tidy(title) == tidy(wanted) or key(title) == key(wanted) != "":
            return kind
    kind_found = next((kind for kind, pattern in _TITLES.items() if re.fullmatch(pattern, key(title))), None)
    return None if kind_found in named or (kind_found in SNR_KINDS and "snr" in named) else kind_found


def unit_in(title: object) -> str | None:
    """The SNR unit that a title states."""
    kind = kind_of(title, {})
    return kind if kind in SNR_KINDS[:-1] else None


@dataclass
class Columns:
    """Where each quantity stands. `curves` maps a ρ (None: the row's own) to its value columns, by kind."""

    titles: Sequence[object]
    snr: int
    single: dict[str, int] = field(default_factory=dict)
    curves: dict[float | None, dict[str, int]] = field(default_factory=dict)


def find_columns(rows: Sequence[Row], named: Mapping[str, str], name: object) -> tuple[Columns, Sequence[Row]]:
    """The columns, and the rows below their header."""
    failure = None
    for i, row in enumerate(rows[:200]):
        if any(kind_of(cell, named) in SNR_KINDS for cell in row.cells):
            try:
                return _understand(row, named, name), rows[i + 1 :]
            except InputError as error:  # perhaps only a title that mentions the SNR
                failure = failure or error
    if failure:
        raise failure
    first = next((i for i, row in enumerate(rows) if _is_point(row)), None)
    if first is None:
        raise InputError(f"{name} holds no rows of numbers. Give a table with an SNR column and a PER column.")
    above = [str(cell).strip() for cell in rows[first - 1].cells if not is_missing(cell)] if first else []
    filled = [i for i, cell in enumerate(rows[first].cells) if not is_missing(cell)]
    if len(filled) == 2 and len(above) <= 2 and above and 0 <= (parse_number(above[-1], ".") or -1) <= 1:
        raise InputError(f"{name}, row {rows[first - 1].number}: it has a PER but no valid SNR. Correct or remove it.")
    if len(filled) == 2 and not named and (len(above) != 2 or [key(title) for title in above] == ["x", "y"]):
        titles = [{filled[0]: "x", filled[1]: "y"}.get(i) for i in range(filled[1] + 1)]
        return Columns(titles, filled[0], curves={None: {"per": filled[1]}}), rows[first:]
    seen = f"Its titles are {', '.join(above)}" if above else "It has no header"
    way_out = "Name it with --snr-column." if above else "Add one, such as snr_db,rho,packets,errors."
    wanted = f" {named['snr']!r}" if "snr" in named else ""
    raise InputError(f"{name} has no SNR column{wanted}. {seen}. {way_out}")


def _is_point(row: Row) -> bool:
    return sum(parse_number(cell, ".") is not None for cell in row.cells) > 1


def _understand(header: Row, named: Mapping[str, str], name: object) -> Columns:
    where, titles = f"{name}, row {header.number}", header.cells
    found: dict[tuple[str, float | None], int] = {}
    for i, title in enumerate(titles):
        kind = kind_of(title, named)
        meaning = (kind, None) if kind else _wide(title, named)
        if meaning in found:
            raise InputError(
                f"{where}: {titles[found[meaning]]} and {title} hold the same quantity. "
                "Remove one, or choose one with its --…-column option."
            )
        if meaning:
            found[meaning] = i
    single = {kind: i for (kind, rho), i in found.items() if rho is None}
    listing = ", ".join(str(title).strip() for title in titles if not is_missing(title))
    for kind, title in named.items():
        if kind not in {found_kind for found_kind, _ in found}:
            raise InputError(f"{where}: no column is titled {title!r}. The titles are {listing}.")
    columns = Columns(titles, next(single[kind] for kind in SNR_KINDS if kind in single), single)
    shared = {kind: single[kind] for kind in VALUE_KINDS if kind in single}
    if "rho" not in single:
        for (kind, rho), i in found.items():
            if rho is not None:
                columns.curves.setdefault(rho, {k: v for k, v in shared.items() if k == "packets"})[kind] = i
    if not columns.curves or (0.0 not in columns.curves and {"per", "errors"} & set(shared)):
        columns.curves[None] = shared
    if not all("per" in kinds or {"packets", "errors"} <= set(kinds) for kinds in columns.curves.values()):
        raise InputError(
            f"{where}: there is no PER column, nor one of packets and one of errors. The titles are {listing}. "
            "Name them with --per-column, or with --packets-column and --errors-column."
        )
    return columns


def _wide(title: object, named: Mapping[str, str]) -> tuple[str, float] | None:
    match = _WIDE.fullmatch(tidy(title))
    if match is None:
        return None
    kind = kind_of(match["kind"], named) if key(match["kind"]) else "per"
    rho = parse_number(match["rho"].replace(",", "."), ".")
    return (kind, rho) if kind in VALUE_KINDS and kind and rho is not None else None
