"""The curves in a tree of named arrays, as JSON, MATLAB and numpy files hold them.

A tree is made of dicts, lists, arrays of numbers, and single numbers or texts.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError, warn
from harqsim.base.text import Row, check_cells, parse_number
from harqsim.formats.grouping import label_text
from harqsim.formats.hints import Hints
from harqsim.formats.sheet import MAX_CURVES, Format, Remarks, Sheet, check_curves, from_columns
from harqsim.formats.titles import SNR_KINDS, is_qualified_rate, kind_of, role_of
from harqsim.tables.table import Table

_MAX_DEPTH, _MOST_LABELS = 16, 24


def tree_format(
    recognises: Callable[[bytes, str], bool],
    variables: Callable[[bytes, str], tuple[Any, list[str]]],
    writers: Mapping[str, Callable[[Table], bytes]],
) -> Format:
    """Make the `Format` of a file of named variables.

    `variables` takes the file's content and name, and returns the tree and the names of the variables that it skipped.
    """

    def read(data: bytes, name: str, hints: Hints, remarks: Remarks) -> list[Sheet]:
        tree, skipped = variables(data, name)
        return sheets_of(tree, name, hints, remarks, skipped)

    def read_plain(data: bytes, name: str) -> list[Sheet]:
        tree, skipped = variables(data, name)
        return plain_sheets(tree, name, skipped)

    return Format(recognises, read, writers, read_plain)


def sheets_of(tree: Any, name: str, hints: Hints, remarks: Remarks, skipped: Sequence[str] = ()) -> list[Sheet]:
    """Find the curves in a tree. `skipped` names the variables that were not read, each with the cause."""
    walk = _Walk(name, hints, remarks)
    sheets = list(itertools.islice(walk.sheets(tree, "", {}, {}, 0), MAX_CURVES + 1))
    check_curves(len(sheets), name)
    if skipped and not sheets:
        raise InputError(f"{name} has no curve outside {', '.join(skipped[:10])}. Save the curves as plain arrays.")
    if skipped:
        remarks.add(f"Not read: {', '.join(skipped[:10])}.")
    if sheets:
        return sheets
    matrices = [matrix for matrix, _ in walk.matrices]
    if len(matrices) == 1:  # a table with no header
        check_cells(matrices[0].size, name)
        return [Sheet(name, [Row(i, cells) for i, cells in enumerate(matrices[0].tolist(), 1)])]
    if matrices and all(matrix.shape[1] == 2 and matrix.dtype.kind in "iuf" for matrix in matrices):
        check_curves(len(matrices), name)
        check_cells(sum(matrix.size for matrix in matrices), name)
        return [
            Sheet(name, [Row(i, cells) for i, cells in enumerate(matrix.tolist(), 1)], labels)
            for matrix, labels in walk.matrices
        ]
    raise InputError(
        f"{name} has no SNR variable, or none of error rates. Its variables are "
        f"{', '.join(list(walk.titles)[:30]) or 'none'}. Name them with --snr-column and --per-column."
    )


def plain_sheets(tree: Any, name: str, skipped: Sequence[str] = ()) -> list[Sheet]:
    """Return a sheet for each set of equally long arrays in a tree, labelled with its place in the tree."""
    sheets, cells = list[Sheet](), 0
    for place, columns in _column_sets(tree, "", 0):
        cells += len(columns) * max(map(len, columns.values()))
        check_cells(cells, name)
        check_curves(len(sheets), name)
        rows = (Row(i, row) for i, row in enumerate(itertools.zip_longest(*columns.values()), 1))
        sheets.append(Sheet(name, [Row(0, list(columns)), *rows], {"sheet": place or next(iter(columns))}))
    if skipped and not sheets:
        raise InputError(f"{name} has nothing outside {', '.join(skipped[:10])}. Save the values as plain arrays.")
    if skipped:
        warn(f"{name}: these variables are not read: {', '.join(skipped[:10])}.")
    return sheets


def _column_sets(node: Any, place: str, depth: int) -> Iterator[tuple[str, dict[str, list[Any]]]]:
    """Yield each set of equally long arrays under `node`, as its path in the tree and its columns by title.

    A matrix gives columns that run along its longer axis. A scalar is added to each set as a column of one cell.
    """
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, list) and node and all(map(_is_record, node)):
        titles = dict.fromkeys(title for record in node for title in record)
        check_cells(len(titles) * len(node), "The file")
        node = {title: [record.get(title) for record in node] for title in titles}
    elif not isinstance(node, dict):
        node = {"array": node} if _array(node) is not None else {str(i): item for i, item in enumerate(node, 1)}
    by_length: dict[int, dict[str, list[Any]]] = {}
    for title, value in node.items():
        if (array := _array(value)) is None:
            yield from _column_sets(value, f"{place}.{title}".lstrip("."), depth + 1)
        elif array.ndim < 2 and array.size:
            by_length.setdefault(array.size, {})[str(title)] = array.ravel().tolist()
        elif array.ndim == 2 and array.size:
            columns = (array.T if len(array) >= len(array.T) else array).tolist()
            by_length.setdefault(max(array.shape), {}).update({f"{title} {i}": c for i, c in enumerate(columns, 1)})
    singles = by_length.pop(1, {})
    for columns in by_length.values() or ([{}] if singles else []):
        yield f"{place}.{next(iter(columns))}".lstrip(".") if len(by_length) > 1 else place, columns | singles


def _array(value: Any) -> NDArray[Any] | None:
    """Return `value` as an array, if it is a single value or a regular list of values."""
    if isinstance(value, dict) or (isinstance(value, list) and any(isinstance(item, dict) for item in value)):
        return None
    try:
        array = np.squeeze(np.asarray(value))
    except ValueError:  # its lists differ in length
        return None
    return None if array.dtype == object and any(isinstance(item, dict | list) for item in array.flat) else array


class _Walk:
    def __init__(self, name: str, hints: Hints, remarks: Remarks) -> None:
        self.name, self.named, self.remarks = name, hints.named_columns(), remarks
        self.titles, self.cells = dict[str, None](), 0
        self.matrices: list[tuple[NDArray[Any], dict[str, str]]] = []  # each matrix with its labels

    def sheets(
        self, node: Any, title: str, above: Mapping[str, Any], labels: dict[str, str], depth: int
    ) -> Iterator[Sheet]:
        """Yield the curves under a node. `above` holds the SNRs and counts of the dicts that enclose it."""
        if depth > _MAX_DEPTH:
            return
        if isinstance(node, dict):
            yield from self._of_dict(node, title, above, labels, depth)
        elif (array := _array(node)) is not None:
            self.matrices += [(array, labels)] if array.ndim == 2 else []
        elif all(map(_is_record, node)):
            titles = dict.fromkeys(str(own) for record in node for own in record)
            check_cells(len(titles) * len(node), self.name)
            yield from self._of_dict(
                {own: [record.get(own) for record in node] for own in titles}, title, above, labels, depth
            )
        elif parts := self._parts_of_points(node):
            for label, records in parts:
                yield from self.sheets(records, "", above, labels | label, depth + 1)
        else:
            for i, item in enumerate(node, 1):
                yield from self.sheets(item, "", above, _with(labels, "entry", i), depth + 1)

    def _parts_of_points(self, points: list[Any]) -> list[tuple[dict[str, str], list[dict[str, Any]]]]:
        """Divide a list of dicts, one for each SNR, into curves: each as its labels and its records.

        The dicts' own error rates form the curve "total". The records nested under each key, at each list position,
        form another. The result is empty if `points` is not such a list.
        """
        parts: dict[tuple[str, object], list[dict[str, Any]]] = {}
        for point in points:
            if not isinstance(point, dict):
                return []
            own = {title: value for title, value in point.items() if not isinstance(value, dict | list | np.ndarray)}
            snr = {title: value for title, value in own.items() if self._kind(title) in SNR_KINDS}
            if not snr:
                return []
            shared = snr | {title: value for title, value in own.items() if role_of(title) == "setting"}
            if any(self._kind(title) in ("per", "errors") for title in own):
                parts.setdefault(("", "total"), []).append(own)
            for title in (title for title in point if title not in own):
                within = point[title] if isinstance(point[title], list) else [point[title]]
                for i, record in enumerate(within):
                    if _is_record(record) and any(self._kind(each) in ("per", "errors") for each in record):
                        parts.setdefault((title, i), []).append(shared | record)
                    elif isinstance(record, dict) and not _is_record(record):
                        return []
        return [({"part": f"{title} {at}".strip()}, records) for (title, at), records in parts.items()]

    def _of_dict(
        self, node: dict[Any, Any], title: str, above: Mapping[str, Any], labels: dict[str, str], depth: int
    ) -> Iterator[Sheet]:
        arrays = {str(own): array for own, value in node.items() if (array := _array(value)) is not None}
        nested = {str(own): value for own, value in node.items() if str(own) not in arrays}
        self.titles |= dict.fromkeys(arrays)
        single = {
            own: array.item()
            for own, array in arrays.items()
            if not array.ndim and not self._kind(own) and own[:1] != "_"
        }
        usual = sorted(single, key=lambda own: role_of(own) != "setting")[:_MOST_LABELS]
        labels = labels | {own: label_text(single[own]) for own in single if own in usual and role_of(own) != "result"}
        if rates := [
            own for own in nested if self._kind(own) in ("per", "errors")
        ]:  # a curve under each key, or in each cell
            parts = nested[rates[0]]
            for at in parts if isinstance(parts, dict) else range(len(parts)):
                part = {
                    key: value[at] for key, value in node.items() if self._kind(key) and _has(value, at, len(parts))
                }
                shared = {key: value for key, value in arrays.items() if self._kind(key)}
                label = _with(labels, "key", at) if isinstance(parts, dict) else _with(labels, "cell", at + 1)
                yield from self.sheets(shared | part, "", above, label, depth + 1)
            return
        kinds = {self._kind(own) for own in arrays}
        inherited = {
            own: array
            for own, array in above.items()
            if self._kind(own) not in kinds and not (self._kind(own) in SNR_KINDS and kinds & set(SNR_KINDS))
        }
        known = inherited | {own: array for own, array in arrays.items() if array.ndim or self._kind(own)}
        if kinds & {"per", "errors"} and any(self._kind(own) in SNR_KINDS for own in known):
            yield from self._tabulate(known, labels)
        self.matrices += [
            (a, labels | {"variable": own}) for own, a in arrays.items() if a.ndim == 2 and a.dtype.kind in "iuf"
        ]
        above = {own: array for own, array in known.items() if self._kind(own) in (*SNR_KINDS, "rho", "packets")}
        for own, value in nested.items():
            is_label = len(nested) > 1 or parse_number(own, ".") is not None
            yield from self.sheets(
                value,
                "" if is_label else own,
                above,
                _with(labels, title or "key", own) if is_label else labels,
                depth + 1,
            )

    def _kind(self, title: str) -> str | None:
        is_rate = is_qualified_rate(title) and not self.named.keys() & {"per", "errors"}
        return kind_of(title, self.named) or ("per" if is_rate else None)

    def _tabulate(self, arrays: dict[str, NDArray[Any]], labels: dict[str, str]) -> Iterator[Sheet]:
        kinds = {title: self._kind(title) for title in arrays}
        snr = next(title for kind in SNR_KINDS for title in arrays if kinds[title] == kind)
        rho = next((title for title in arrays if kinds[title] == "rho"), None)
        values = {t: a for t, a in arrays.items() if kinds[t] and (t == snr or kinds[t] not in (*SNR_KINDS, "ber"))}
        matrix = max(values.values(), key=lambda array: array.ndim)
        values |= {t: a for t, a in arrays.items() if kinds[t] not in SNR_KINDS and a.shape == matrix.shape}
        if matrix.ndim < 2 or (rho and arrays[snr].ndim > 1):
            yield self._sheet(values, labels)
        elif rho:
            yield self._by_rho(values, snr, rho, labels)
        else:
            yield from self._by_row(values, snr, matrix, labels, arrays)

    def _by_rho(self, values: dict[str, NDArray[Any]], snr: str, rho: str, labels: dict[str, str]) -> Sheet:
        shape = values[snr].size, values[rho].size
        for title, array in values.items():
            is_column = title == snr or (array.shape == shape[:1] and title != rho)
            values[title] = (
                array.reshape(-1, 1) if is_column else array.T if array.ndim > 1 and array.shape != shape else array
            )
        self.remarks.add(
            "The matrix has an entry for each SNR and ρ" + ", with SNR down its rows" * (shape[0] == shape[1]) + "."
        )
        sheet, top = self._sheet(values, labels), int(values[rho].argmax())
        for title, array in values.items():
            if self._kind(title) == "per" and array.shape == shape and (array[:, top] == 0).all():
                sheet.rate = float(values[rho].max())  # a curve with no error at any SNR has ρ = R: all bits known
        return sheet

    def _by_row(
        self,
        values: dict[str, NDArray[Any]],
        snr: str,
        matrix: NDArray[Any],
        labels: dict[str, str],
        arrays: dict[str, NDArray[Any]],
    ) -> Iterator[Sheet]:
        axis = self._snr_axis(values, snr, matrix)
        others = np.moveaxis(matrix, axis, -1).shape[:-1]
        check_curves(int(np.prod(others)), self.name)
        names = {
            t: a for t, a in arrays.items() if role_of(t) == "setting" and a.ndim == 1 and others.count(len(a)) == 1
        }
        for at in np.ndindex(others):
            row = {t: np.moveaxis(a, axis, -1)[at] if a.shape == matrix.shape else a for t, a in values.items()}
            own = {t: label_text(a[at[others.index(len(a))]]) for t, a in names.items()}
            word = "index" if len(at) > 1 else "row" if axis else "col"
            yield self._sheet(row, labels | own | {word: "-".join(str(i + 1) for i in at)})

    def _snr_axis(self, values: dict[str, NDArray[Any]], snr: str, matrix: NDArray[Any]) -> int:
        """Find a matrix's SNR axis by its length or, if several fit, by the way the error rates fall."""
        x, rates = values[snr], next(a for t, a in values.items() if self._kind(t) in ("per", "errors"))
        axes = [axis for axis, n in enumerate(matrix.shape) if x.shape in ((n,), matrix.shape)]
        if len(axes) > 1 and rates.shape == matrix.shape and rates.dtype.kind in "iuf":
            rises = {axis: np.diff(rates.astype(float), axis=axis) > 0.05 * np.nanmax(rates) for axis in axes}
            axes = [axis for axis in axes if not rises[axis].any() and (x.ndim == 1 or np.diff(x, axis=axis).all())]
        if len(axes) != 1:
            raise InputError(
                f"{self.name}: the sizes do not match, or do not show which way the SNRs run: {snr} {x.shape}, and a "
                f"matrix {matrix.shape}. Save each curve as a variable of its own, such as per_1 and per_2."
            )
        return axes[0]

    def _sheet(self, values: dict[str, NDArray[Any]], labels: dict[str, str]) -> Sheet:
        try:
            shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        except ValueError:
            sizes = ", ".join(f"{title} {value.shape}" for title, value in values.items())
            raise InputError(
                f"{self.name}: the sizes of its variables do not match: {sizes}. Save them at one length."
            ) from None
        self.cells += int(np.prod(shape))
        check_cells(self.cells, self.name)
        columns = {title: np.broadcast_to(value, shape).ravel(order="F").tolist() for title, value in values.items()}
        return from_columns(columns, self.name, labels)


def _is_record(item: Any) -> bool:
    return isinstance(item, dict) and not any(isinstance(value, dict | list | np.ndarray) for value in item.values())


def _has(value: Any, at: Any, count: int) -> bool:
    if isinstance(at, str):
        return isinstance(value, dict) and at in value
    return isinstance(value, list) and len(value) == count and np.ndim(value[at]) > 0


def _with(labels: dict[str, str], name: str, value: object) -> dict[str, str]:
    free = next(own for own in itertools.chain([name], (f"{name}{i}" for i in itertools.count(2))) if own not in labels)
    return labels | {free: label_text(value)}
