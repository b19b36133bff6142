"""The MCS and CQI tables. mcs.csv holds those of TS 38.214 §5.1.3.1, §5.2.2.1 and §6.1.4.1, and of TS 36.213 §7.2.3."""

import csv
import functools
import importlib.resources
from typing import NamedTuple

from harqsim.base.errors import InputError, one_of, whole

LTE_PRBS = 110
_CODES = {"nr": "nr-ldpc", "lte": "lte-turbo"}  # by the first word of a table's name
_CQI_TABLES = {"nr-2": "nr-cqi-2", "nr-3": "nr-cqi-3", "nr-4": "nr-cqi-4", "nr-tp-2": "nr-cqi-3", "lte": "lte-cqi"}
_MODULATIONS = {"2": "qpsk", "4": "16qam", "6": "64qam", "8": "256qam", "10": "1024qam"}


class Mcs(NamedTuple):
    """One row of an MCS or CQI table."""

    table: str
    number: int
    code: str
    modulation: str
    bits_per_symbol: int
    code_rate: float

    @property
    def efficiency(self) -> float:
        return self.bits_per_symbol * self.code_rate

    @property
    def is_lte(self) -> bool:
        """Whether this is an LTE MCS, whose payload comes from the TBS table. Its `code_rate` is that at 50 PRBs."""
        return self.table == "lte"

    @property
    def is_cqi(self) -> bool:
        return "cqi" in self.table


def entries(table: str | None) -> dict[int, Mcs]:
    if table is None:
        raise InputError(
            f"--mcs needs its table or a slot, as in --mcs 10 --prbs 25. Or add a --mcs-table: {', '.join(_tables())}."
        )
    return _tables()[one_of("--mcs-table", table, _tables())]


def look_up(table: str | None, index: int | None) -> Mcs:
    known = entries(table)
    if index is None or whole("--mcs", index, 0, 10**6) not in known:
        is_reserved = index is not None and min(known) == 0 and index < 32
        cause = "missing" if index is None else f"{index}, which is {'reserved' if is_reserved else 'out of range'}"
        raise InputError(f"--mcs is {cause} in {table}. Use an index from {min(known)} to {max(known)}.")
    return known[index]


def lte_transport_block_size(index: int, prbs: int) -> int:
    """Return the payload in bits of a downlink MCS on one layer.

    lte_sizes.csv holds TS 36.213 Table 7.1.7.2.1-1, with a row for each I_TBS.
    """
    row = index if index <= 9 else index - 1 if index <= 16 else index - 2  # Table 7.1.7.1-1
    lines = importlib.resources.files(__package__).joinpath("lte_sizes.csv").read_text().splitlines()
    return int(lines[row].split(",")[prbs - 1])


def cqi_entries(table: str) -> list[Mcs]:
    """Return the rows of the CQI table that goes with an MCS table, from CQI 1 up."""
    return list(_tables()[_cqi_table(table)].values())


def cqi_bler(table: str) -> float:
    """Return the BLER that a reported CQI must not exceed, for the CQI table that goes with an MCS table."""
    return 1e-5 if _cqi_table(table) == "nr-cqi-3" else 0.1  # TS 38.214 §5.2.2.1


def _cqi_table(table: str) -> str:
    return table if "cqi" in table else _CQI_TABLES.get(table, "nr-cqi-1")


@functools.cache
def _tables() -> dict[str, dict[int, Mcs]]:
    tables: dict[str, dict[int, Mcs]] = {}
    for table, index, qm, rate in list(
        csv.reader(importlib.resources.files(__package__).joinpath("mcs.csv").read_text().splitlines())
    )[1:]:
        entry = Mcs(table, int(index), _CODES[table.partition("-")[0]], _MODULATIONS[qm], int(qm), float(rate) / 1024)
        tables.setdefault(table, {})[entry.number] = entry
    return tables
