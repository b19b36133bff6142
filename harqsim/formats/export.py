"""Tables as CSV, JSON, xlsx and MATLAB files, which keep all that is needed to import them again."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from harqsim.tables.table import NO_SEED, Table
from harqsim.text import json_cells


def _columns(table: Table) -> dict[str, list[Any]]:
    """The columns of `to_frame`, with None for no value, and each point's counts by seed."""
    frame = table.to_frame()
    columns = {str(name): column.astype(object).where(column.notna(), None).tolist() for name, column in frame.items()}
    seeds = defaultdict(list)
    for run in table.runs:
        if run.seed != NO_SEED:
            seeds[run.rho, run.snr_db].append(f"seed {run.seed}: {run.errors}/{run.packets}")
    places = zip(columns["rho"], columns["snr_db"], strict=True)
    return columns | {"seeds": [" + ".join(seeds[point]) or None for point in places]}


def _about(table: Table) -> dict[str, Any]:
    return {
        "rate": table.rate,
        "levels": table.levels,
        "backtrack": "conditional" if table.conditional else "joint",
        "link": dict(table.link),
        "name": table.name,
        "note": table.note,
        "version": table.version,
        "numpy": table.numpy,
    }


def _rows(table: Table) -> list[list[Any]]:
    """A header and rows. Users' text stands only inside JSON, so no cell can start a formula."""
    columns = _columns(table)
    about = json_cells("harqsim", _about(table))
    rows = [[*row, table.rate, *[None] * len(about)] for row in zip(*columns.values(), strict=True)]
    for row in rows[:1]:
        row[-len(about) :] = about.values()
    return [[*columns, "rate", *about], *rows]


def _csv(table: Table) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_rows(table))
    return text.getvalue().encode()


def _json(table: Table) -> bytes:
    columns = _columns(table)
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return json.dumps({"harqsim": _about(table), "points": records}, indent=1).encode()


def _xlsx(table: Table) -> bytes:
    import openpyxl

    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    page = book.create_sheet("points")
    for row in _rows(table):
        page.append(row)
    book.save(buffer)
    return buffer.getvalue()


def _mat(table: Table) -> bytes:
    import scipy.io

    columns = _columns(table)
    buffer: Any = io.BytesIO()
    seeds = np.array([text or "-" for text in columns.pop("seeds")], object)
    variables: dict[str, Any] = {name: np.array(column, float) for name, column in columns.items()}
    variables |= {"seeds": seeds, "rate": table.rate, "harqsim": json.dumps(_about(table))}
    scipy.io.savemat(buffer, variables, oned_as="column", do_compression=True)
    return bytes(buffer.getvalue())


WRITERS: dict[str, Callable[[Table], bytes]] = {".csv": _csv, ".json": _json, ".xlsx": _xlsx, ".mat": _mat}
