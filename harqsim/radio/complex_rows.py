"""Plain complex arrays, with one slot in each row, to and from the lanes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows, from_rows, to_rows


def complex_to_rows(values: NDArray[Any], order: Sequence[int] | None = None) -> Rows:
    """Turn (slots, ...) into (groups, ..., 2, LANES). `order` transposes the axes between, numbered from 0."""
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(len(values), -1)
    return _transposed(to_rows(parts).reshape(-1, *values.shape[1:], 2, LANES), order)


def complex_from_rows(rows: Rows, slots: int, order: Sequence[int] | None = None) -> NDArray[np.complex64]:
    """Turn (groups, ..., 2, LANES) into (slots, ...). `order` transposes the axes between, numbered from 0."""
    rows = _transposed(rows, order)
    return from_rows(rows.reshape(len(rows), -1, LANES), slots).view(np.complex64).reshape(slots, *rows.shape[1:-2])


def _transposed(rows: Rows, order: Sequence[int] | None) -> Rows:
    if order is None:
        return rows
    view = rows.transpose(0, *(axis + 1 for axis in order), -2, -1)
    copy = empty_rows(*view.shape[:-1])
    copy[:] = view
    return copy
