"""The sheets of cells that each file reader produces, and the remarks that tell the user how a file was read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from harqsim.base.errors import InputError
from harqsim.base.text import Row, limited
from harqsim.formats.hints import Hints
from harqsim.tables.table import Table

MAX_CURVES = 10_000
_OTHERS_DIFFER = " That is of the first curve; others differ."


@dataclass
class Sheet:
    """Rows of cells that may hold several curves, with the labels, rate and link settings found in the file."""

    name: str
    rows: Sequence[Row]
    labels: dict[str, str] = field(default_factory=dict)
    rate: float | None = None
    link: dict[str, str] = field(default_factory=dict)


class Remarks:
    """Remarks on how a file was understood. Of several remarks of one kind, the first is kept and the rest counted."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[str, bool, int]] = {}

    def add(self, text: str, *, kind: str = "", weighty: bool = False, count: int = 1) -> None:
        """Add a remark. If one of the same `kind` exists, only add `count` to the number of its cases.

        A `weighty` remark is about something that affects the result, and becomes a warning. A `count` of 0 marks a
        description of a curve: the first is kept, with a note if later ones differ.
        """
        first, _, before = self._found.get(kind or text, (text, weighty, 0))
        if not count and first != text and not first.endswith(_OTHERS_DIFFER):
            first += _OTHERS_DIFFER
        self._found[kind or text] = first, weighty, before + count if kind else 1

    def lines(self, *, weighty: bool) -> list[str]:
        return [text + f" So are {n - 1:,} more." * (n > 1) for text, own, n in self._found.values() if own == weighty]


class Format(NamedTuple):
    recognises: Callable[[bytes, str], bool]  # whether a file's content and suffix are of this format
    read: Callable[[bytes, str, Hints, Remarks], Iterable[Sheet]]
    writers: Mapping[str, Callable[[Table], bytes]] = {}  # the writer for each suffix
    # The reader for data other than curves, such as taps. If it is None, such data is read as delimited text.
    read_plain: Callable[[bytes, str], list[Sheet]] | None = None


def from_columns(columns: Mapping[str, Iterable[Any]], name: str, labels: Mapping[str, str] | None = None) -> Sheet:
    """Make a sheet of titled columns. Its rows are numbered from 1, below a header that is row 0."""
    rows = (Row(i, cells) for i, cells in enumerate(zip(*columns.values(), strict=True), 1))
    return Sheet(name, [Row(0, list(columns)), *limited(rows, name)], dict(labels or {}))


def check_curves(count: int, name: object) -> None:
    if count > MAX_CURVES:
        raise InputError(f"{name} holds more than {MAX_CURVES:,} curves, which is the limit. Split it.")
