"""Complex arrays with one slot in each SIMD lane: conversion from and to plain arrays, and matrix products."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, splat, store
from harqsim.simd.layout import Rows, empty_rows, from_rows, to_rows

Matrix: TypeAlias = NDArray[np.complex64]


def complex_to_rows(values: NDArray[Any], order: Sequence[int] | None = None) -> Rows:
    """Turn (slots, ...) into (groups, ..., 2, LANES). `order` permutes the `...` axes, which it numbers from 0."""
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32).reshape(len(values), -1)
    return _transposed(to_rows(parts).reshape(-1, *values.shape[1:], 2, LANES), order)


def complex_from_rows(rows: Rows, slots: int, order: Sequence[int] | None = None) -> NDArray[np.complex64]:
    """Turn (groups, ..., 2, LANES) into (slots, ...). `order` permutes the `...` axes, which it numbers from 0."""
    rows = _transposed(rows, order)
    return from_rows(rows.reshape(len(rows), -1, LANES), slots).view(np.complex64).reshape(slots, *rows.shape[1:-2])


def _transposed(rows: Rows, order: Sequence[int] | None) -> Rows:
    if order is None:
        return rows
    view = rows.transpose(0, *(axis + 1 for axis in order), -2, -1)
    copy = empty_rows(*view.shape[:-1])
    copy[:] = view
    return copy


def product(matrix: Matrix, columns: Rows, first: int = 0, count: int | None = None) -> Rows:
    """Multiply `matrix` by each of the n matrices in `columns`, which is (n, rows, columns, 2, LANES).

    Only `count` columns from `first` on are used. By default, all are.
    """
    products = empty_rows(len(columns), len(matrix), count or columns.shape[2], 2)
    _multiply(matrix, columns, first, products)
    return products


@kernel
def _multiply(matrix: Matrix, columns: Rows, first: int, products: Rows) -> None:
    height, width = matrix.shape
    stride, count = columns.shape[2], products.shape[2]
    for n in range(len(columns)):
        for column in range(count):
            for i in range(height):
                xa = yb = xb = ya = splat(0)
                for j in range(width):
                    row = 2 * ((n * width + j) * stride + first + column)
                    x, y = load(columns, row), load(columns, row + 1)
                    a, b = splat(matrix[i, j].real), splat(matrix[i, j].imag)
                    xa, yb = fma(x, a, xa), fma(y, b, yb)
                    xb, ya = fma(x, b, xb), fma(y, a, ya)
                row = 2 * ((n * height + i) * count + column)
                store(products, row, xa - yb)
                store(products, row + 1, xb + ya)
