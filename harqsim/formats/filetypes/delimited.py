"""CSV, TSV and other text with a separator."""

import csv
import io

from harqsim.base.text import decode, split_rows
from harqsim.formats import export
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import Format, Remarks, Sheet
from harqsim.tables.table import Table


def _read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
    return [Sheet(name, split_rows(decode(data, name), name))]


def _write(table: Table) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(export.rows(table))
    return text.getvalue().encode()


FORMAT = Format(lambda data, suffix: True, _read, {".csv": _write})
