"""CSV, TSV and other text with a separator."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from harqsim.base.text import decode, split_rows
from harqsim.formats import export
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Format, Remarks, Sheet


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
    return [Sheet(name, split_rows(decode(data, name), name))]


def write_rows(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


FORMAT = Format(lambda data, suffix: True, _read, {".csv": lambda table: write_rows(export.rows(table))})
