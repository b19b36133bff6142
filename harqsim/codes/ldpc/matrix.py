"""A quasi-cyclic parity-check matrix. Any other binary matrix is the case z = 1."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.simd.layout import Indices

# The limits count bits, after lifting. DVB-S2 has 64,800 columns and up to 285,119 ones.
MAX_COLUMNS, MAX_ONES = 2**19, 2**21
MAX_ROW_WEIGHT = 512  # the exact decoder's products grow by up to 9/8 for each bit of a check, and must fit float32


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix of z × z blocks. Each *entry* is a block that is a shifted identity, and all other blocks are zero.

    Check i of an entry's row takes bit (i + shift) mod z of its column.
    """

    z: int
    width: int  # the number of columns of blocks
    starts: Indices  # row r has the entries starts[r] to starts[r + 1]
    columns: Indices  # the column of each entry
    shifts: Indices  # the shift of each entry

    @classmethod
    def of_entries(
        cls, z: int, shape: tuple[int, int], rows: NDArray[Any], columns: NDArray[Any], shifts: NDArray[Any]
    ) -> Self:
        """Make a matrix of entries in any order. The shifts are reduced modulo z."""
        order = np.lexsort((columns, rows))
        starts = starts_of(np.bincount(rows, minlength=shape[0]))
        return cls(z, shape[1], starts, columns[order].astype(np.int32), (shifts[order] % z).astype(np.int32))

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.height, dtype=np.int32), np.diff(self.starts))

    def expanded(self) -> "Matrix":
        """Return this matrix with each block written out as single bits, so that z = 1."""
        along = np.arange(self.z, dtype=np.int32)
        rows = (self.rows[:, None] * self.z + along).ravel()
        columns = (self.columns[:, None] * self.z + (along + self.shifts[:, None]) % self.z).ravel()
        return Matrix.of_entries(1, (self.height * self.z, self.width * self.z), rows, columns, np.zeros_like(rows))

    def with_columns(self, order: Indices) -> "Matrix":
        """The matrix whose column i is this one's column `order[i]`."""
        columns = np.argsort(order)[self.columns]
        return Matrix.of_entries(self.z, (self.height, self.width), self.rows, columns, self.shifts)

    def with_rows(self, rows: NDArray[Any]) -> "Matrix":
        """The matrix of these rows alone, in this order."""
        weights = np.diff(self.starts)[rows]
        starts = starts_of(weights)
        entries = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], weights)
        return Matrix(self.z, self.width, starts, self.columns[entries], self.shifts[entries])

    def without_entries(self, dropped: NDArray[Any]) -> "Matrix":
        """Return the matrix without entry `dropped[r]` of each row r. A row for which that is −1 keeps all entries.

        A row's checks are renumbered so that the dropped entry would have had a shift of 0.
        """
        has_one = dropped >= 0
        turns = np.zeros(self.height, np.int32)
        turns[has_one] = self.shifts[dropped[has_one]]
        shifts = (self.shifts - turns[self.rows]) % np.int32(self.z)
        columns, shifts = (np.delete(each, dropped[has_one]) for each in (self.columns, shifts))
        return Matrix(self.z, self.width, starts_of(np.diff(self.starts) - has_one), columns, shifts)


def starts_of(counts: NDArray[Any]) -> Indices:
    """Return 0 and the running sums of `counts`: where consecutive runs of these lengths start, and the last ends."""
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    return starts


def check_size(name: object, rows: int, columns: int, ones: int = 0) -> None:
    """Refuse a matrix that is beyond the limits. The counts are those after lifting."""
    for count, most, what in (columns, MAX_COLUMNS, "columns"), (rows, MAX_COLUMNS, "rows"), (ones, MAX_ONES, "ones"):
        if count > most:
            raise InputError(f"{name} has {count:,} {what}, and the limit is {most:,}. Use a smaller code.")
