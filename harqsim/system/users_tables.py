"""Which MCS and code block size the curves of another tool, or of a `CustomLink`, belong to."""

import math
import re
from collections.abc import Mapping
from typing import Any

from harqsim.base.errors import InputError
from harqsim.base.text import key, parse_number
from harqsim.codes.mcs import entries
from harqsim.link.link import CodedLink
from harqsim.tables.table import Table

_NR_TABLES = ("nr-1", "nr-2", "nr-3", "nr-4", "nr-tp-1", "nr-tp-2")
_MCS, _SIZE = r"mcs(index|idx)?", r"cbs|codeblocksize|blocksize|messagebits|k"
_RATE_DIGITS = 0.005  # the relative tolerance on a user's rate, which may be rounded


def standard_links(tables: Mapping[str, Table], user: str) -> dict[str, CodedLink]:
    """Return, for each table, the NR link of one code block that has the table's MCS and size.

    `user` names the command that asks, for the messages.
    """
    places = {name: _mcs_and_size(name, table, user) for name, table in tables.items()}
    fitting = [
        candidate
        for candidate in _NR_TABLES
        if all(_fits(candidate, places[name][0], table) for name, table in tables.items())
    ]
    if not fitting:
        raise InputError(
            f"{user} needs curves of one of NR's MCS tables, and the rates of these fit none. "
            "Name theirs with --mcs-table, which gives each curve the rate of its MCS."
        )
    links = {}
    for name, (mcs, size) in places.items():
        graph = _whole(tables[name], "basegraph")
        links[name] = CodedLink(mcs_table=fitting[0], mcs=mcs, message_bits=size, base_graph=graph)
    return links


def _mcs_and_size(name: str, table: Table, user: str) -> tuple[int, int]:
    mcs, size = _whole(table, _MCS), _whole(table, _SIZE)
    if mcs is None or size is None:
        raise InputError(
            f"{user} needs each curve's MCS and code block size, and {name} has no {'MCS' if mcs is None else 'size'}. "
            "Give the file the columns mcs and cbs, or a CustomLink parameters of those names."
        )
    return mcs, size


def _fits(mcs_table: str, mcs: int, table: Table) -> bool:
    entry = entries(mcs_table).get(mcs)
    if entry is None or _said(table, "mcstable") not in (None, mcs_table):
        return False
    return math.isclose(table.rate, entry.efficiency, rel_tol=_RATE_DIGITS)


def _said(table: Table, pattern: str) -> Any:
    """Return the value of the first setting or label whose name matches."""
    pairs = *table.link.items(), *table.labels.items()
    return next((value for name, value in pairs if re.fullmatch(pattern, key(name))), None)


def _whole(table: Table, pattern: str) -> int | None:
    value = parse_number(str(_said(table, pattern)))
    return int(value) if value is not None and float(value).is_integer() else None
