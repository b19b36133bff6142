"""Turning a sheet of cells, from any kind of file, into labelled `Table` objects of error rates.

R is the message bits per symbol. A table has a curve for each backtrack rate ρ: the bits per symbol that are known when
a failed packet is decoded again. The plain curve, at ρ = 0, is the ordinary BLER.
"""

import functools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import MAX_SNR_DB, InputError, number, one_of
from harqsim.base.limits import MAX_MEASURED_ROUNDS, MAX_RATE
from harqsim.base.text import from_json_cells, is_missing, key, tidy
from harqsim.formats.cells import Cells, Floats
from harqsim.formats.columns import Series
from harqsim.formats.grouping import groups
from harqsim.formats.hints import Hints
from harqsim.formats.rates import DOUBTFUL_RATE, rate_from, regular_levels
from harqsim.formats.sheet import Remarks, Sheet
from harqsim.formats.titles import unit_in
from harqsim.tables.records import NO_SEED, Ratio, RoundRun, Run
from harqsim.tables.table import Table

SNR_UNITS = {"esn0": "Es/N0 in dB", "ebn0": "Eb/N0 in dB", "linear": "Es/N0 as a plain ratio"}
_BACKTRACK = {
    "joint": "Curves above ρ = 0 are joint (both decodings fail).",
    "conditional": "Curves above ρ = 0 are conditional on a failed plain decoding.",
}
_SEED = re.compile(r"seed (\d+): (\d+)/(\d+)")
_OWN_FIELDS = ("name", "note", "version", "numpy", "later", "details", "bers", "labels", "faded")


class Found(NamedTuple):
    """A table that was found in a file. It is built only if it is selected."""

    labels: dict[str, str]
    make: Callable[[], Table]


class _Values(NamedTuple):
    """The columns of one curve, with a value for each row. NaN means that nothing was measured."""

    rho: Floats
    round: Floats
    per: Floats
    packets: Floats
    errors: Floats


def find_tables(sheet: Sheet, hints: Hints, remarks: Remarks) -> Iterator[Found]:
    reader = _Reader(sheet, hints, remarks)
    if reader.cells.columns.by_steps and reader.has_numbered_links:
        reader = _Reader(sheet, replace(hints, backtrack="none"), remarks)
    first = next(iter(reader.series.values()))
    places = np.nan_to_num(np.column_stack([first.rho, first.round, reader.snr]))
    per = np.where(first.packets > 0, first.errors / np.maximum(first.packets, 1), first.per)
    counted = np.where(np.isnan(first.per), np.nan_to_num(first.packets), first.packets)
    found = groups(reader.cells, places, per, counted, hints, remarks)
    columns = reader.cells.columns
    others = [columns.title(i) for i in columns.others if not is_missing(columns.titles[i])]
    if left := [
        t for t in others if t not in found[0].labels and not t.startswith(("per_low", "per_high", "harqsim_"))
    ]:
        remarks.add(f"Columns left out: {', '.join(left[:20])}.")
    if columns.by_steps:
        text = "The numbers in its titles lie below --rate, so they are taken as ρ. If not, pass --backtrack none."
        remarks.add(text, weighty=True)
    for label in dict.fromkeys(series.label for series in reader.series):
        if label[-1:].isdigit() and hints.backtrack != "none":
            remarks.add(
                "Numbered columns are curves of their own. If the numbers are ρ, pass --backtrack joint.", weighty=True
            )
        for labels, rows in found:
            own = sheet.labels | labels | ({"column": label} if label else {})
            yield Found(own, functools.partial(reader.table, label, own, rows))


class _Reader:
    def __init__(self, sheet: Sheet, hints: Hints, remarks: Remarks) -> None:
        self.sheet, self.hints, self.remarks = sheet, hints, remarks
        self.cells = cells = Cells(sheet, hints, remarks)
        self.about, self.snr = self._about(), cells.numbers(cells.columns.snr)
        self._titles = {key(title): i for i, title in enumerate(cells.columns.titles)}
        self._round = np.ones(len(cells.rows))
        if {"round", "perlow", "perhigh"} <= self._titles.keys():  # as `show --rounds` prints it
            cells.columns.single["round"] = self._titles["round"]
            self._round = np.nan_to_num(cells.counts(self._titles["round"]), nan=1)
        self.series = {series: self._values(series, kinds) for series, kinds in cells.columns.series.items()}
        measured = np.any([~np.isnan(values.per) | (values.packets > 0) for values in self.series.values()], axis=0)
        if not measured.any():
            raise InputError(f"{sheet.name} holds no measured point below its header. Check its columns.")
        cells.refuse_where(
            measured & np.isnan(self.snr), lambda i: "it has values but no SNR. Fill the SNR in, or remove the row."
        )
        self._unit, self._later = self._snr_unit(), self._later_rounds()
        self._ber = cells.ratios(None if self.about else cells.columns.single.get("ber"), "BER")
        self._seeds = cells.column(cells.columns.single["seeds"]) if "seeds" in cells.columns.single else None
        used = sorted({i for kinds in cells.columns.series.values() for i in kinds.values()})
        remarks.add(f"SNR: {cells.columns.title(cells.columns.snr)}, as {SNR_UNITS[self._unit]}.")
        remarks.add(f"Values: {', '.join(map(cells.columns.title, used[:20]))}.", kind="values", count=0)

    @property
    def has_numbered_links(self) -> bool:
        """Whether the numbers in the column titles number different links, and are not values of ρ.

        That is assumed if they are all whole, and some curve's error rates are not clearly below those of the curve
        with the lowest number.
        """
        if not all((series.rho or 0.0).is_integer() for series in self.series):
            return False
        by_rho = sorted(self.series.items(), key=lambda item: item[0].rho or 0)
        plain, *others = (np.where(v.packets > 0, v.errors / np.maximum(v.packets, 1), v.per) for _, v in by_rho)
        return any(np.nansum(each - 0.9 * plain) > 0 for each in others)

    def table(self, label: str, labels: dict[str, str], rows: NDArray[np.intp]) -> Table:
        rate = self._rate(labels)
        snr_db = self._esn0(rows, rate)
        counts, ratios = dict[tuple[int, float, float, int], list[int]](), dict[tuple[float, float], Ratio]()
        first_rows: dict[tuple[int, float, float], int] = {}
        for values in [values for series, values in self.series.items() if series.label == label] + self._later:
            for index, snr, rho, k, per, packets, errors in self._points(values, rows, snr_db, rate):
                if (earlier := first_rows.setdefault((k, rho, snr), index)) != index:
                    self._check_repeat(index, earlier, rho, snr, packets > 0 and (rho, snr) not in ratios)
                if not packets > 0:
                    ratios[rho, snr] = Ratio(rho, snr, per)
                    continue
                for seed, sent, failed in self._by_seed(index, int(packets), int(errors)):
                    old = counts.setdefault((k, rho, snr, seed), [0, 0])
                    if old[0] and seed != NO_SEED:
                        self.cells.refuse(index, f"seed {seed} stands twice at this point. Remove one of the rows.")
                    old[:] = old[0] + sent, old[1] + failed
        rhos = sorted({rho for _, rho, _ in first_rows})
        told = None if self.hints.backtrack == "none" else self.hints.backtrack
        backtrack = one_of("--backtrack", told or self.about.get("backtrack", "joint"), _BACKTRACK)
        if len(rhos) > 1:
            self.remarks.add(
                f"{len(rhos)} curves, from ρ = {rhos[0]:g} to {rhos[-1]:g}. {_BACKTRACK[backtrack]}", kind="ρ", count=0
            )
        plain = ~np.isnan(self._ber[rows] + snr_db) & (next(iter(self.series.values())).rho[rows] == 0) & (not label)
        fields: dict[str, Any] = {
            "later": tuple(RoundRun(k, 0, *at, *both) for (k, *at), both in counts.items() if k > 1),  # type: ignore[arg-type]
            "bers": _mean_ratios(
                snr_db[plain], self._ber[rows][plain], next(iter(self.series.values())).packets[rows][plain]
            ),
            "labels": {} if self.about else labels,
        }
        fields |= {name: self.about[name] for name in _OWN_FIELDS if name in self.about}
        if self.hints.faded is not None:
            fields["faded"] = self.hints.faded
        carried = {"known_bits": self.hints.known_bits} if self.hints.known_bits else {}
        if carried and self.about.get("link", {}).get("known_bits", carried["known_bits"]) != carried["known_bits"]:
            raise InputError(
                f"{self.sheet.name} records --known-bits {self.about['link']['known_bits']}. Drop the option."
            )
        try:
            return Table(
                rate,
                self.about.get("levels", 1 if math.isnan(rate) else regular_levels(rhos or [0], rate)),
                dict(self.about.get("link", self.sheet.link)) | carried,
                tuple(Run(*at[1:], *both) for at, both in counts.items() if at[0] == 1),
                tuple(ratios.values()),
                backtrack == "conditional",
                **fields,
            )
        except (ValueError, TypeError, AttributeError, IndexError) as error:
            cause = f"its harqsim column is damaged. {error} Remove it." if self.about else error
            raise InputError(f"{self.sheet.name}: {cause}") from None

    def _values(self, series: Series, kinds: dict[str, int]) -> _Values:
        cells = self.cells
        per, packets, errors = (
            cells.ratios(kinds.get("per")),
            cells.counts(kinds.get("packets")),
            cells.counts(kinds.get("errors")),
        )
        rho = np.full(len(per), series.rho or 0.0)
        if series.rho is None and "rho" in cells.columns.single:
            rho = cells.numbers(cells.columns.single["rho"])
        has_errors, has_ratio = ~np.isnan(errors), ~np.isnan(per)
        cells.refuse_where(
            np.isnan(rho) & (has_errors | has_ratio), lambda i: "it has no ρ. Fill it in; the plain curve has ρ = 0."
        )
        cells.refuse_where(
            has_errors & np.isnan(packets) & ~has_ratio,
            lambda i: "it has errors but no packets. Fill the packets in, or leave both cells empty.",
        )
        cells.refuse_where(
            errors > packets,
            lambda i: f"{errors[i]:.0f} errors are more than its {packets[i]:.0f} packets. Check the columns.",
        )
        cells.refuse_where(
            (packets > 0) & (np.abs(per - errors / np.maximum(packets, 1)) > 0.1 * per + 0.005),
            lambda i: (
                f"the BLER {per[i]:g} is not {errors[i]:.0f} errors in {packets[i]:.0f} packets. Check the columns."
            ),
        )
        if not has_errors.any() and (packets[has_ratio] > 0).all():
            products = per * packets
            if not (np.abs(products - np.rint(products)) > 1e-6).any():
                self.remarks.add("Its error rates are whole numbers of its packets, so they are taken as counts.")
                return _Values(rho, self._round, per, np.where(has_ratio, packets, np.nan), np.rint(products))
        return _Values(rho, self._round, per, np.where(has_errors, packets, np.nan), errors)

    def _later_rounds(self) -> list[_Values]:
        """Read the counts of HARQ rounds after the first, from columns such as err1 and trials1.

        Of the trials1 packets that failed round 1, err1 still fail in round 2.
        """
        first, later = next(iter(self.series.values())), list[_Values]()
        for k in range(1, MAX_MEASURED_ROUNDS):
            if not {"err0", f"err{k}", f"trials{k}"} <= self._titles.keys():
                break
            errors, trials = (self.cells.counts(self._titles[f"{word}{k}"]) for word in ("err", "trials"))
            before = (later or [first])[-1].errors
            if not (trials > 0).any():
                break
            fits = ((trials == before) | (trials == first.packets)) & (errors <= before)
            if (~fits & (trials > 0)).any():
                self.remarks.add(f"Round {k + 1} is left out where trials{k} is not err{k - 1}.", weighty=True)
            self.cells.columns.single |= {f"{word}{k}": self._titles[f"{word}{k}"] for word in ("err", "trials")}
            packets = np.where(fits, first.packets, np.nan)
            later.append(_Values(first.rho, self._round + k, np.full(len(fits), np.nan), packets, errors))
        return later

    def _points(self, values: _Values, rows: NDArray[np.intp], snr_db: Floats, rate: float) -> Iterator[Any]:
        rho, k, per, packets, errors = (column[rows] for column in values)
        kept = (~np.isnan(per) | (packets > 0)) & ~np.isnan(snr_db)
        for i in np.flatnonzero(kept & ((rho < 0) | (rho >= rate * (1 - 1e-6)))).tolist():
            if not 0 <= rho[i] <= rate * (1 + 1e-6):
                self.cells.refuse(rows[i], f"ρ = {rho[i]:g} is outside 0 to R = {rate:g}. Check the value, and --rate.")
            if per[i] > 0 or errors[i] > 0:
                self.cells.refuse(rows[i], f"ρ = R = {rho[i]:g} has errors, yet all its bits are known. Check --rate.")
            self.remarks.add("The curve at ρ = R is 0 by definition, and is left out.")
            kept[i] = False
        columns = rows, snr_db, rho.round(9), k.astype(int), per, packets, errors
        return zip(*(column[kept].tolist() for column in columns), strict=True)

    def _about(self) -> dict[str, Any]:
        """Read the table's metadata from the harqsim column of harqsim's own exports. Other files give {}."""
        columns = self.cells.columns
        cells = self.cells.column(columns.single["harqsim"]) if "harqsim" in columns.single else []
        filled = [i for i, cell in enumerate(cells) if cell and not is_missing(cell)]
        if len({str(cells[i]) for i in filled}) > 1:
            self.cells.refuse(filled[-1], "another exported table starts here. Keep each in a file of its own.")
        try:
            row = self.cells.rows[filled[0]].cells if filled else None
            return from_json_cells("harqsim", dict(zip(map(key, columns.titles), row, strict=False))) if row else {}
        except (ValueError, TypeError):
            self.cells.refuse(
                filled[0], "the harqsim column is damaged. Export the table again, or remove that column."
            )

    def _rate(self, labels: dict[str, str]) -> float:
        given, own, source = self.hints.rate, self.about.get("rate") or self.sheet.rate, "the file"
        if given is not None and self.hints.mcs_table:
            raise InputError("--rate and --mcs-table both say the rate. Give one of them.")
        if own is None and self._seeds is not None and "rate" in labels:  # our export, minus its harqsim column
            own = float(labels["rate"])
        if own is None:
            own, source = rate_from(labels, self.hints.mcs_table)
        if given is None and own is None:
            has_rho = any(np.nan_to_num(values.rho).any() for values in self.series.values())
            if not (self.hints.needs_rate or has_rho or self._unit == "ebn0"):
                return math.nan
            raise InputError(f"{self.sheet.name} {source}.")
        rate = number(
            f"The rate in {self.sheet.name}" if given is None else "--rate",
            own if given is None else given,
            1e-9,
            MAX_RATE,
        )
        if own is not None and abs(rate - own) > 1e-9 * rate:
            self.remarks.add(
                f"The rate {own:g}, from {source}, is replaced by --rate {rate:g}.", kind="override", weighty=True
            )
            self.about.pop("link", None)
        if given is None and source == DOUBTFUL_RATE:
            text = f"Its rate {rate:g} is taken as message bits per symbol. If it is a code rate, pass --rate."
            self.remarks.add(text, kind="doubtful rate", weighty=True, count=0)
        self.remarks.add(f"R = {rate:g}, from {source if given is None else '--rate'}.", kind="R", count=0)
        return rate

    def _snr_unit(self) -> str:
        title = self.cells.columns.title(self.cells.columns.snr)
        stated, is_snr = unit_in(title), key(title).startswith(("snr", "sinr"))
        if (unit := self.hints.snr_unit) is not None:
            if stated not in (None, unit) and not is_snr:
                raise InputError(
                    f"{self.sheet.name}: --snr-unit {unit} contradicts the title {title}. "
                    "Drop the option, or choose another column with --snr-column."
                )
            return unit
        if stated is None and (not is_snr or _looks_linear(np.unique(np.nan_to_num(self.snr)))):
            raise InputError(
                f"{self.sheet.name} does not say the unit of {title if self.cells.columns.has_header else 'its SNRs'}. "
                "Pass --snr-unit esn0 or ebn0 if it is in dB, or --snr-unit linear."
            )
        return stated or "esn0"

    def _esn0(self, rows: NDArray[np.intp], rate: float) -> Floats:
        """Return the rows' Es/N0 in dB, with NaN where a row is left out."""
        snr = self.snr[rows]
        snr_db = snr + 10 * np.log10(rate) if self._unit == "ebn0" else snr
        if self._unit == "linear":
            for i in np.flatnonzero(snr < 0)[:1]:
                self.cells.refuse(
                    rows[i], f"the SNR {snr[i]:g} is negative, so it is no plain ratio. Check --snr-unit."
                )
            is_end = (snr == 0) | (snr > 10 ** (MAX_SNR_DB / 10))
            for end in np.unique(snr[is_end]):
                self.remarks.add(f"The SNR {end:g} is taken for an artificial end, and left out.")
            snr_db = 10 * np.log10(np.where(is_end, np.nan, snr))
        for i in np.flatnonzero(np.abs(snr_db) > MAX_SNR_DB)[:1]:
            self.cells.refuse(rows[i], f"the SNR {snr[i]:g} is beyond ±{MAX_SNR_DB:g} dB. Check --snr-unit.")
        return np.array([round(value, 6) for value in snr_db.tolist()])

    def _check_repeat(self, index: int, earlier: int, rho: float, snr_db: float, can_add: bool) -> None:
        first = self.cells.rows[earlier].number
        if not can_add:
            cause = f"ρ = {rho:g} at {snr_db:g} dB is also in row {first}."
            self.cells.refuse(index, f"{cause} Ratios with no counts cannot be added, so keep one.")
        text = f"The counts of row {self.cells.rows[index].number} are added to those of row {first}, the same point."
        self.remarks.add(text, kind="added", weighty=True)

    def _by_seed(self, index: int, packets: int, errors: int) -> list[tuple[int, int, int]]:
        seeds = _SEED.findall(tidy(self._seeds[index])) if self._seeds else []
        parts = [(int(seed), int(n), int(failed)) for seed, failed, n in seeds]
        if parts and (packets, errors) != (sum(part[1] for part in parts), sum(part[2] for part in parts)):
            self.cells.refuse(
                index, "its counts are not the sums of its seeds column. Correct them, or empty that cell."
            )
        return parts or [(NO_SEED, packets, errors)]


def _mean_ratios(snr_db: Floats, ratios: Floats, packets: Floats) -> tuple[Ratio, ...]:
    if not len(snr_db):
        return ()
    (points, which), weights = np.unique(snr_db, return_inverse=True), np.maximum(np.nan_to_num(packets), 1)
    means = np.bincount(which, ratios * weights) / np.bincount(which, weights)
    return tuple(
        Ratio(0.0, snr, float(f"{mean:.14g}")) for snr, mean in zip(points.tolist(), means.tolist(), strict=True)
    )


def _looks_linear(values: Floats) -> bool:
    """Tell whether SNRs look like plain ratios: even steps in dB give even ratios between the values."""
    if len(values) < 4 or values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    return bool(np.std(steps) < 0.25 * np.mean(steps) * np.std(np.diff(values)) / np.mean(np.diff(values)) - 1e-12)
