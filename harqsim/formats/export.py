"""The content of an exported table, which holds all that is needed to import it again."""

import itertools
from collections import defaultdict
from typing import Any

from harqsim.base.text import json_cells
from harqsim.tables.records import NO_SEED
from harqsim.tables.table import Table

_LAST = ("ebn0_db", "ber", "mean_iterations", "cb_bler")


def columns(table: Table) -> dict[str, list[Any]]:
    """Return the columns of `to_frame`, with None for no value, and each point's counts by seed."""
    frame = table.to_frame()
    own = {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()}
    seeds = defaultdict(list)
    for run in table.runs:
        if run.seed != NO_SEED:
            seeds[run.rho, run.snr_db].append(f"seed {run.seed}: {run.errors}/{run.packets}")
    places = zip(own["rho"], own["snr_db"], strict=True)
    return own | {"seeds": [" + ".join(seeds[point]) or None for point in places]}


def about(table: Table) -> dict[str, Any]:
    return {
        "rate": table.rate,
        "levels": table.levels,
        "backtrack": "conditional" if table.conditional else "joint",
        "link": dict(table.link),
        "name": table.name,
        "note": table.note,
        "version": table.version,
        "faded": table.faded,
        **{name: value for name in ("numpy", "later", "details", "bers", "labels") if (value := getattr(table, name))},
    }


def rows(table: Table) -> list[list[Any]]:
    """Return a header and the data rows.

    Text from users appears only inside JSON, so a spreadsheet cannot take any cell for a formula.
    """
    own, cells = columns(table), json_cells("harqsim", about(table))
    last = {name: own.pop(name) for name in _LAST if name in own}
    own |= {"rate": [table.rate] * len(own["rho"])} | {title: [cell] for title, cell in cells.items()} | last
    return [list(own), *map(list, itertools.zip_longest(*own.values()))]


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
