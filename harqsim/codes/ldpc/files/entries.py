"""What a matrix file holds, whatever its format."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError, warn
from harqsim.codes.ldpc.matrix import check_size

MAX_NUMBER = 2**31 - 1


class Entries(NamedTuple):
    """The ones of a binary matrix, or the nonzero blocks of a quasi-cyclic matrix with their shifts."""

    shape: tuple[int, int]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    shifts: NDArray[np.int64] | None = None  # (entries, 1 or 8); None for a binary matrix
    lifting: int | None = None  # the lifting size, if the file states one
    settings: Mapping[str, tuple[int, ...]] = {}


def of_dense(array: NDArray[Any], name: object, *, has_shifts: bool) -> Entries:
    """Read a full array. If `has_shifts`, it holds shifts, with −1 for a zero block; otherwise it holds 0 and 1."""
    if array.ndim != 2 or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(
            f"{name} is an array of {array.dtype} with the shape {array.shape}. "
            "A matrix has two axes, and holds whole numbers."
        )
    is_entry = array != (-1 if has_shifts else 0)
    check_size(name, array.shape[0], array.shape[1], int(np.count_nonzero(is_entry)))
    rows, columns = np.nonzero(is_entry)
    values = array[rows, columns]
    if not has_shifts:
        _check_ones(name, rows, columns, values)
        return Entries(array.shape, rows, columns)
    wide = values.astype(np.float64)
    _refuse_any(name, rows, columns, values, ~((wide >= 0) & (wide <= MAX_NUMBER) & (wide == np.rint(wide))), _SHIFTS)
    if len(values) == array.size and wide.max() <= 1:
        warn(f"{name} holds only 0 and 1, and is read as shifts. Give a binary matrix as --parity-check alone.")
    return Entries(array.shape, rows, columns, wide.astype(np.int64)[:, None])


def of_sparse(matrix: Any, name: object) -> Entries:
    """Read one of SciPy's sparse matrices, which is always binary."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} is a sparse array of {matrix.dtype} {matrix.shape}. A matrix holds 0 and 1.")
    check_size(name, matrix.shape[0], matrix.shape[1], matrix.nnz)
    listed = matrix.tocoo().astype(np.float64)
    listed.sum_duplicates()
    listed.eliminate_zeros()
    _check_ones(name, listed.row, listed.col, listed.data)
    return Entries(matrix.shape, listed.row.astype(np.int64), listed.col.astype(np.int64))


_SHIFTS = "A shift is a whole number from 0 up, and −1 stands for none."
_ONES = "A binary matrix holds only 0 and 1. If these are shifts, add --lifting with the size of a block."


def _check_ones(name: object, rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]) -> None:
    _refuse_any(name, rows, columns, values, values != 1, _ONES)


def _refuse_any(
    name: object, rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], is_wrong: NDArray[Any], rule: str
) -> None:
    if is_wrong.any():
        i = int(is_wrong.argmax())
        raise InputError(f"{name} has {values[i]:g} in row {rows[i]}, column {columns[i]}, counted from 0. {rule}")
