"""JSON files: a list of rows or a dict of columns, either of which may be nested under keys."""

import functools
import json
import re
from typing import Any

from harqsim.base.errors import InputError
from harqsim.base.text import decode, starts_as_text
from harqsim.formats import export
from harqsim.formats.filetypes import sionna
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Format, Remarks, Sheet
from harqsim.formats.trees import plain_sheets, sheets_of
from harqsim.tables.table import Table


def _document(data: bytes, name: str) -> Any:
    text = decode(data, name)
    try:
        lines = text.strip().split("\n")
        is_by_line = len(lines) > 1 and lines[0].rstrip().endswith("}")
        return [json.loads(line) for line in lines if line.strip()] if is_by_line else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON ({error}). Check that it was saved whole.") from None


def _read_plain(data: bytes, name: str) -> list[Sheet]:
    return plain_sheets(_document(data, name), name)


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
    document = _document(data, name)
    if isinstance(document, dict) and "harqsim" in document and isinstance(points := document.get("points"), list):
        about = {"harqsim": json.dumps(document["harqsim"])}
        document = [point | about if i == 0 and isinstance(point, dict) else point for i, point in enumerate(points)]
    top = document if isinstance(document, dict) else {}
    own_table = top.get("_mcs_table")
    if own_table and isinstance(categories := top.get("category"), dict):  # our uplink and downlink are equal
        top["category"] = dict(list(categories.items())[-1:])
    sheets = sheets_of(document, name, hints, remarks)

    @functools.cache
    def sionna_table(category: str | None, index: str | None) -> str | None:
        if hints.mcs_table and category == "0":
            return hints.mcs_table.strip().lower()
        return sionna.mcs_table(top, category, index, Remarks() if hints.rate else remarks)

    for sheet in sheets:
        if table := own_table or sionna_table(sheet.labels.get("category"), sheet.labels.get("index")):
            sheet.labels["mcs_table"] = str(table)
        elif found := re.search(r"PDSCH.*Table ([1-4])\b", str(top.get("_comment"))):
            sheet.labels["mcs_table"] = f"nr-{found[1]}"
    return sheets


def _write(table: Table) -> bytes:
    columns = export.columns(table)
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return json.dumps({"harqsim": export.about(table), "points": records}, indent=1).encode()


def _recognises(data: bytes, suffix: str) -> bool:
    return suffix == ".json" or bool(re.match(r'\s*(\{\s*"|\[\s*\{)', starts_as_text(data)))


FORMAT = Format(_recognises, _read, {".json": _write}, _read_plain)
