"""From rows of cells, whatever file they came from, to a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from harqsim.errors import MAX_SNR_DB, InputError, number, one_of
from harqsim.formats.columns import Columns, find_columns, unit_in
from harqsim.tables.table import MAX_COUNT, MAX_LEVELS, MAX_RATE, NO_SEED, Ratio, Run, Table, place
from harqsim.text import Row, decimal_mark, from_json_cells, is_comment, is_missing, key, parse_number, tidy

SNR_UNITS = {"esn0": "Es/N0 in dB", "ebn0": "Eb/N0 in dB", "linear": "Es/N0 as a plain ratio"}
_SEED = re.compile(r"seed (\d+): (\d+)/(\d+)")


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. Each is None unless given."""

    rate: float | None = None
    snr_unit: str | None = None
    backtrack: str | None = None
    snr_column: str | None = None
    rho_column: str | None = None
    per_column: str | None = None
    packets_column: str | None = None
    errors_column: str | None = None
    sheet: str | None = None

    @property
    def named(self) -> dict[str, str]:
        titles = {name.removesuffix("_column"): title for name, title in vars(self).items() if "_column" in name}
        return {kind: title for kind, title in titles.items() if title is not None}


@dataclass
class Sheet:
    """A file's cells, and what its reader learnt beside them."""

    name: str
    rows: Sequence[Row]
    rate: float | None = None
    remarks: list[str] = field(default_factory=list)


def to_table(sheet: Sheet, hints: Hints) -> tuple[Table, list[str]]:
    """The table, and sentences that say how the sheet was understood."""
    return _Reader(sheet, hints).read()


class _Reader:
    def __init__(self, sheet: Sheet, hints: Hints) -> None:
        self.sheet, self.hints, self.remarks = sheet, hints, list(sheet.remarks)
        columns, rows = find_columns(sheet.rows, hints.named, sheet.name)
        self.columns: Columns = columns
        self.decimal = decimal_mark(rows)
        self.rows = [row for row in rows if self._is_data(row)]
        self.about = self._about()
        self.rate, self.unit = self._rate(), self._unit()
        self.runs: dict[tuple[float, float, int], Run] = {}
        self.ratios: dict[tuple[float, float], Ratio] = {}
        self.first_row: dict[tuple[float, float], int] = {}

    def read(self) -> tuple[Table, list[str]]:
        for row in self.rows:
            for rho, kinds in self.columns.curves.items():
                if not all(is_missing(self._cell(row, kinds.get(kind))) for kind in ("per", "errors")):
                    self._add(row, rho, kinds)
        if not self.first_row:
            raise InputError(f"{self.sheet.name} holds no measured point below its header. Check its columns.")
        rhos = sorted({rho for rho, _ in self.first_row})
        backtrack = one_of("--backtrack", self.hints.backtrack or self.about.get("backtrack", "joint"), _BACKTRACK)
        try:
            table = Table(
                self.rate,
                self.about.get("levels", _regular_levels(rhos, self.rate)),
                dict(self.about.get("link", {})),
                tuple(self.runs.values()),
                tuple(self.ratios.values()),
                backtrack == "conditional",
                **{name: str(self.about[name]) for name in ("name", "note", "version", "numpy") if name in self.about},
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.sheet.name}: its harqsim column is damaged. {error} Remove it.") from None
        return table, list(dict.fromkeys([*self._summary(rhos, backtrack), *self.remarks]))

    def _summary(self, rhos: list[float], backtrack: str) -> Iterator[str]:
        titles, columns = self.columns.titles, self.columns
        yield f"SNR: column {str(titles[columns.snr]).strip()}, as {SNR_UNITS[self.unit]}. R = {self.rate:g}."
        used = sorted({i for kinds in columns.curves.values() for i in kinds.values()})
        yield (
            f"Values: {', '.join(str(titles[i]).strip() for i in used)}. "
            f"{len(self.first_row) - len(self.ratios)} points have counts, and {len(self.ratios)} a ratio alone."
        )
        if rhos == [0]:
            yield "Curves: the plain one alone."
        else:
            yield f"Curves: {len(rhos)}, from ρ = {rhos[0]:g} to {rhos[-1]:g}; {_BACKTRACK[backtrack]}."
        known = {*used, *columns.single.values()}
        others = [str(t).strip() for i, t in enumerate(titles) if i not in known and not is_missing(t)]
        if others := [title for title in others if not title.startswith(("per_low", "per_high", "harqsim_"))]:
            yield f"Columns left out: {', '.join(others)}."

    def _cell(self, row: Row, column: int | None) -> Any:
        return row.cells[column] if column is not None and column < len(row.cells) else None

    def _refuse(self, row: Row, cause: str) -> NoReturn:
        raise InputError(f"{self.sheet.name}, row {row.number}: {cause}")

    def _number(self, row: Row, column: int | None, *, is_count: bool = False) -> float | None:
        cell = self._cell(row, column)
        if column is None or is_missing(cell):
            return None
        value = parse_number(cell, self.decimal or ("." if is_count else None))
        if value is None:
            title = self.columns.titles[column]
            unsure = parse_number(cell, ".") is not None
            cause = "could have a decimal comma or a thousands comma" if unsure else "is not a number"
            self._refuse(row, f"{cell!r} in column {title} {cause}. Write it plainly, or leave the cell empty.")
        return value

    def _is_data(self, row: Row) -> bool:
        """Comments, units, totals and a repeated header are passed over."""
        first = next((tidy(cell) for cell in row.cells if not is_missing(cell)), "")
        if is_comment(row) or list(row.cells) == list(self.columns.titles):
            return False
        if key(first) in ("total", "totals", "sum") or all(parse_number(c, ".") is None for c in row.cells):
            if first:
                self.remarks.append(f"Row {row.number} is no point, and is left out.")
            return False
        if any(parse_number(cell, ".") is not None for cell in row.cells[len(self.columns.titles) :]):
            self._refuse(row, "it has more numbers than the header has titles. Check for a stray separator.")
        if row.spaced and len(row.cells) < len(self.columns.titles):
            self._refuse(row, "it has fewer cells than the header, and spaces cannot show which is empty. Use commas.")
        return True

    def _about(self) -> dict[str, Any]:
        """What an export of ours says of the whole table."""
        for row in self.rows:
            if not is_missing(self._cell(row, self.columns.single.get("harqsim"))):
                try:
                    return from_json_cells("harqsim", dict(zip(map(key, self.columns.titles), row.cells, strict=False)))
                except (ValueError, TypeError):
                    self._refuse(row, "the harqsim column is damaged. Export the table again, or remove that column.")
        return {}

    def _rate(self) -> float:
        stated = {self._number(row, self.columns.single.get("rate")) for row in self.rows} - {None}
        if len(stated) > 1:
            raise InputError(
                f"{self.sheet.name} has several values in its rate column, and a table is of one link. "
                "Split the file or, if they are backtrack rates, pass --rho-column rate."
            )
        own = self.about.get("rate") or next(iter(stated), None) or self.sheet.rate
        if self.hints.rate is None and own is None:
            raise InputError(f"{self.sheet.name} does not say its rate. Pass --rate, in message bits per symbol.")
        source, given = (
            (f"The rate in {self.sheet.name}", own) if self.hints.rate is None else ("--rate", self.hints.rate)
        )
        rate = number(source, given, 1e-9, MAX_RATE)
        if own is not None and rate != own:
            self.remarks.append(f"--rate {rate:g} overrides the file's own {own}.")
            self.about.pop("link", None)
        return rate

    def _unit(self) -> str:
        title = self.columns.titles[self.columns.snr]
        stated = unit_in(title)
        if self.hints.snr_unit is not None:
            unit = one_of("--snr-unit", self.hints.snr_unit, SNR_UNITS)
            if stated not in (None, unit) and not key(title).startswith("snr"):
                raise InputError(
                    f"{self.sheet.name}: --snr-unit {unit} contradicts the title {title}. "
                    "Drop the option, or choose another column with --snr-column."
                )
            return unit
        values = np.unique([self._number(row, self.columns.snr) or 0.0 for row in self.rows])
        if stated is None and (not key(title).startswith("snr") or _looks_linear(values)):
            raise InputError(
                f"{self.sheet.name} does not say the unit of its column {title}. "
                "Pass --snr-unit esn0 or ebn0 if it is in dB, or --snr-unit linear."
            )
        return stated or "esn0"

    def _snr_db(self, row: Row) -> float | None:
        snr = self._number(row, self.columns.snr)
        if snr is None:
            self._refuse(row, "it has values but no SNR. Fill the SNR in, or remove the row.")
        if self.unit == "linear" and (snr == 0 or snr > 10 ** (MAX_SNR_DB / 10)):
            self.remarks.append(f"The SNR {snr:g} is taken for an artificial end, and left out.")
            return None
        if self.unit == "linear" and snr < 0:
            self._refuse(row, f"the SNR {snr:g} is negative, so it is no plain ratio. Check --snr-unit.")
        snr_db = {"esn0": snr, "ebn0": snr + 10 * np.log10(self.rate)}.get(self.unit)
        snr_db = float(10 * np.log10(snr)) if snr_db is None else snr_db
        if abs(snr_db) > MAX_SNR_DB:
            self._refuse(row, f"the SNR {snr:g} is beyond ±{MAX_SNR_DB:g} dB. Check --snr-unit.")
        return snr_db

    def _add(self, row: Row, rho: float | None, kinds: dict[str, int]) -> None:
        if rho is None:
            rho = self._number(row, self.columns.single["rho"]) if "rho" in self.columns.single else 0.0
        if rho is None:
            self._refuse(row, "it has no ρ. Fill it in; the plain curve has ρ = 0.")
        if not 0 <= rho <= self.rate * (1 + 1e-6):
            self._refuse(row, f"ρ = {rho:g} is outside 0 to R = {self.rate:g}. Check the value, and --rate.")
        per, counts = self._per(row, kinds), self._counts(row, kinds)
        if counts and per is not None and abs(per - counts[1] / counts[0]) > 0.1 * per + 0.005:
            self._refuse(row, f"the PER {per:g} is not {counts[1]} errors in {counts[0]} packets. Check the columns.")
        snr_db = self._snr_db(row)
        if snr_db is None or not (counts or per is not None):
            return
        if rho >= self.rate * (1 - 1e-6):
            if per or (counts and counts[1]):
                self._refuse(row, f"ρ = R = {rho:g} has errors, yet all its bits are known. Check --rate.")
            self.remarks.append("The curve at ρ = R is 0 by definition, and is left out.")
            return
        point = place(rho, snr_db)
        if point in self.first_row:
            self._check_repeat(row, point, None if counts else per)
        self.first_row.setdefault(point, row.number)
        if counts:
            for seed, packets, errors in self._by_seed(row, *counts):
                old = self.runs.get((*point, seed), Run(*point, seed, 0, 0))
                if old.packets and seed != NO_SEED:
                    self._refuse(row, f"seed {seed} stands twice at this point. Remove one of the rows.")
                self.runs[*point, seed] = Run(*point, seed, old.packets + packets, old.errors + errors)
        elif per is not None:
            self.ratios[point] = Ratio(*point, per)

    def _check_repeat(self, row: Row, point: tuple[float, float], ratio: float | None) -> None:
        if ratio is not None or point in self.ratios:
            self._refuse(
                row,
                f"ρ = {point[0]:g} at {point[1]:g} dB is also in row {self.first_row[point]}. "
                "Ratios with no counts cannot be added, so keep one.",
            )
        self.remarks.append(f"Row {row.number} repeats the point of row {self.first_row[point]}; the counts are added.")

    def _per(self, row: Row, kinds: dict[str, int]) -> float | None:
        per = self._number(row, kinds.get("per"))
        if per is None:
            return None
        if "%" in tidy(self.columns.titles[kinds["per"]]) and "%" not in tidy(row.cells[kinds["per"]]):
            per /= 100
        if not 0 <= per <= 1:
            self._refuse(row, f"the PER {per:g} is outside 0 to 1. If it is a percentage, put % in its title.")
        return per

    def _counts(self, row: Row, kinds: dict[str, int]) -> tuple[int, int] | None:
        packets, errors = (self._number(row, kinds.get(kind), is_count=True) for kind in ("packets", "errors"))
        for count in packets, errors:
            if count is not None and not (0 <= count <= MAX_COUNT and count == int(count)):
                self._refuse(row, f"the count {count:g} is not a whole number from 0 to {MAX_COUNT:g}. Correct it.")
        if packets is None and errors is not None and is_missing(self._cell(row, kinds.get("per"))):
            self._refuse(row, "it has errors but no packets. Fill the packets in, or leave both cells empty.")
        if packets is None or errors is None:
            return None
        if errors > packets:
            self._refuse(row, f"{errors:.0f} errors are more than its {packets:.0f} packets. Check the columns.")
        return (int(packets), int(errors)) if packets else None

    def _by_seed(self, row: Row, packets: int, errors: int) -> list[tuple[int, int, int]]:
        seeds = _SEED.findall(tidy(self._cell(row, self.columns.single.get("seeds"))))
        parts = [(int(seed), int(n), int(failed)) for seed, failed, n in seeds]
        rest = packets - sum(part[1] for part in parts), errors - sum(part[2] for part in parts)
        if parts and any(rest):
            self._refuse(row, "its counts are not the sums of its seeds column. Correct them, or empty that cell.")
        return parts or [(NO_SEED, packets, errors)]


_BACKTRACK = {
    "joint": "those above 0 are joint (both decodings fail)",
    "conditional": "those above 0 are conditional on a failed plain decoding",
}


def _looks_linear(values: Any) -> bool:
    """Even steps in dB make even ratios between plain values."""
    if len(values) < 4 or values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    return bool(np.std(steps) < 0.25 * np.mean(steps) * np.std(np.diff(values)) / np.mean(np.diff(values)) - 1e-12)


def _regular_levels(rhos: list[float], rate: float) -> int:
    """T, if the rates are 0, R/T, 2R/T, … to the digits that people type; otherwise 0."""
    step = rate / len(rhos)
    regular = all(abs(rho - i * step) <= min(0.006 + 0.01 * step, 0.2 * step) for i, rho in enumerate(rhos))
    return len(rhos) if regular and len(rhos) <= MAX_LEVELS else 0
