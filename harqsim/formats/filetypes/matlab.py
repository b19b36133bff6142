"""MATLAB files, old and v7.3. Objects, sparse matrices and large variables are passed over unread."""

import io
import json
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.text import MAX_CELLS, check_cells
from harqsim.formats import export
from harqsim.formats.trees import tree_format
from harqsim.tables import safe_hdf5
from harqsim.tables.table import Table

_HEADER_BYTES, _COMPRESSED = 128, 15
_UNREAD_CLASSES = {3: "an object", 5: "sparse", 16: "a function", 17: "an object"}
_MAX_DEPTH, _MOST_NODES = 8, 100_000


def _variables(data: bytes, name: str) -> tuple[Any, list[str]]:
    """Return the file's variables as a tree, and the names of the ones that were skipped, each with the cause."""
    skipped: list[str] = []
    if safe_hdf5.SIGNATURE in (data[:8], data[512:520]):
        with safe_hdf5.opened(data, name) as file:
            tree = _NewFile(file, name, skipped).tree(file, "", _MAX_DEPTH)
    else:
        tree = _old_tree(data, name, skipped)
    return tree, skipped


def _old_tree(data: bytes, name: str, skipped: list[str]) -> Any:
    import scipy.io

    try:
        order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
        file: Any = io.BytesIO(data[:_HEADER_BYTES] + b"".join(_readable(data, order, skipped)) if order else data)
        if not order:  # version 4
            check_cells(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)), name)
        with warnings.catch_warnings(action="ignore"):
            variables: Any = scipy.io.loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises a dozen types for a damaged file
        raise InputError(f"{name} is no whole MATLAB file ({error}). Save it again with save -v7.") from None
    return _plain({title: value for title, value in variables.items() if not title.startswith("__")})


def _readable(data: bytes, order: str, skipped: list[str]) -> Iterator[bytes]:
    """Yield the raw bytes of each variable of a version 5 to 7 file that is of a readable class and fits the limit.

    Only a variable's header is unpacked to decide. `order` is the byte order. The others are added to `skipped`.
    """
    found, position = [], _HEADER_BYTES
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        element, position = data[position : position + 8 + size], position + 8 + size
        head = zlib.decompressobj().decompress(element[8:], 512) if kind == _COMPRESSED else element[:512]
        size, matlab_class = (
            struct.unpack_from(order + "I", head, 4)[0],
            struct.unpack_from(order + "I", head, 16)[0] & 255,
        )
        shape, after = _field(head, 24, order)
        title = (shape if matlab_class == 17 else _field(head, after, order)[0]).decode(errors="replace")
        if matlab_class in _UNREAD_CLASSES:
            skipped.append(f"{title} ({_UNREAD_CLASSES[matlab_class]})")
        elif title:
            found.append(
                (max(size // 16, math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape))), title, element)
            )
    room, kept = MAX_CELLS, set()
    for size, title, _ in sorted(found):
        if (room := room - size) >= 0:
            kept.add(title)
        else:
            skipped.append(f"{title} (past the limit of {MAX_CELLS:,} values)")
    return (element for _, title, element in found if title in kept)


def _field(head: bytes, start: int, order: str) -> tuple[bytes, int]:
    """Return the bytes of the data element at `start`, and the offset of the next element.

    An element of up to four bytes is packed into eight bytes together with its tag.
    """
    kind, size = struct.unpack_from(order + "II", head, start)
    if kind >> 16:
        return head[start + 4 : start + 4 + (kind >> 16)], start + 8
    return head[start + 8 : start + 8 + size], start + 8 + -(-size // 8) * 8


def _plain(value: Any) -> Any:
    """Convert a MATLAB value to a tree. Cells become lists, and what is neither number nor text is dropped."""
    if hasattr(value, "_fieldnames"):  # a struct inside a cell matrix, which scipy leaves as it is
        value = {title: getattr(value, title) for title in value._fieldnames}
    if isinstance(value, dict):
        return {title: plain for title, item in value.items() if (plain := _plain(item)) is not None}
    if isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object):
        return [_plain(item) for item in value]
    is_array = type(value) is np.ndarray and value.dtype.kind in "biufU" and value.size
    return value if is_array or isinstance(value, str | int | float) else None


class _NewFile:
    def __init__(self, file: Any, name: str, skipped: list[str]) -> None:
        self._file, self._name, self._skipped, self._room, self._nodes = file, name, skipped, MAX_CELLS, 0

    def tree(self, node: Any, title: str, depth: int) -> Any:
        about, self._nodes = safe_hdf5.attributes(node), self._nodes + 1
        if self._nodes > _MOST_NODES:
            raise InputError(f"{self._name} has more than {_MOST_NODES:,} cells, which is the limit. Keep fewer.")
        if not depth or about.keys() & {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"}:
            return None
        if isinstance(node, h5py.Group):
            members = {own: safe_hdf5.member(node, own, self._name) for own in node if not own.startswith("#")}
            by_size = sorted(members, key=lambda own: getattr(members[own], "size", 0) or 0)
            found = {own: tree for own in by_size if (tree := self.tree(members[own], own, depth - 1)) is not None}
            is_array = found and all(
                isinstance(found[own], list) and "MATLAB_class" not in members[own].attrs for own in found
            )
            return (
                [dict(zip(found, record, strict=True)) for record in zip(*found.values(), strict=True)]
                if is_array
                else found
            )
        if (node.size or 0) > self._room:
            self._skipped.append(f"{title} (past the limit of {MAX_CELLS:,} values)")
            return None
        self._room -= node.size or 0
        if h5py.check_dtype(ref=node.dtype):
            return [
                self.tree(safe_hdf5.stored(self._file[ref], title, self._name), title, depth - 1)
                for ref in node[()].ravel()
            ]
        if node.dtype.kind not in "iuf":
            return None
        values = safe_hdf5.numbers(node, self._name).T  # MATLAB's order of axes
        if about.get("MATLAB_class") == "char":
            return values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        return values.item() if values.size == 1 else np.squeeze(values)


def _write(table: Table) -> bytes:
    import scipy.io

    columns = export.columns(table)
    buffer: Any = io.BytesIO()
    seeds = np.array([text or "-" for text in columns.pop("seeds")], object)
    variables: dict[str, Any] = {name: np.array(column, float) for name, column in columns.items()}
    variables |= {"seeds": seeds, "rate": table.rate, "harqsim": json.dumps(export.about(table))}
    scipy.io.savemat(buffer, variables, oned_as="column", do_compression=True)
    return bytes(buffer.getvalue())


def _recognises(data: bytes, suffix: str) -> bool:
    return suffix == ".mat" or (data.startswith(b"MATLAB ") and b"MAT-file" in data[:30])


FORMAT = tree_format(_recognises, _variables, {".mat": _write})
