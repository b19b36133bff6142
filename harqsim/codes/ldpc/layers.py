"""A parity-check matrix as the decoders see it. A *layer* is one row of z × z blocks, as in layered decoding."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqsim.base.arrays import Flags
from harqsim.codes.ldpc.matrix import Matrix
from harqsim.simd.layout import Indices

NO_COLUMN = -1


@dataclass(frozen=True, eq=False)
class Layers:
    """The rows of a matrix whose message columns come first, in the order in which a decoder updates them.

    A parity column that is in one row alone is that row's *own* column, as most of NR's are. The row reads that
    column's channel values, and no other row needs its messages to the column. So the own column is kept apart from
    the row's other entries, its *edges*.
    """

    edges: Matrix
    own: Indices  # each row's own column, or NO_COLUMN
    message_columns: int

    @classmethod
    def of(cls, matrix: Matrix, message_columns: int) -> Self:
        """Split a matrix into its rows' own columns and their edges, and drop the rows that have no edge."""
        is_alone = np.bincount(matrix.columns, minlength=matrix.width) == 1
        entries = np.flatnonzero(is_alone[matrix.columns] & (matrix.columns >= message_columns))
        own_entries, own = np.full(matrix.height, -1), np.full(matrix.height, NO_COLUMN, np.int32)
        own_entries[matrix.rows[entries]], own[matrix.rows[entries]] = entries, matrix.columns[entries]
        edges = matrix.without_entries(own_entries)
        kept = np.flatnonzero(np.diff(edges.starts))
        return cls(edges.with_rows(kept), own[kept], message_columns)

    @property
    def z(self) -> int:
        return self.edges.z

    @property
    def columns(self) -> int:
        return self.edges.width

    @property
    def ones(self) -> int:
        """The number of ones in these rows after lifting, which is the number of Tanner graph edges."""
        return self.z * (len(self.edges.columns) + int((self.own != NO_COLUMN).sum()))

    @functools.cached_property
    def is_always_needed(self) -> Flags:
        """Flag the columns that a decoder needs even if none of their bits was received: all but the own columns."""
        is_needed = np.ones(self.columns, np.bool_)
        is_needed[self.own[self.own != NO_COLUMN]] = False
        return is_needed

    def over(self, is_held: Flags, *, backwards: bool = False) -> "Layers":
        """Return these layers with only the columns that `is_held` flags, and number those columns anew.

        A row whose own parity column was never received tells the decoder nothing, so it is left out with that column.
        """
        return _over(self, is_held.tobytes(), backwards)


@functools.lru_cache(1024)
def _over(layers: Layers, held: bytes, backwards: bool) -> Layers:
    is_held = np.frombuffer(held, np.bool_)
    numbers = np.cumsum(is_held, dtype=np.int32) - np.int32(1)
    rows = np.flatnonzero((layers.own == NO_COLUMN) | is_held[layers.own])[:: -1 if backwards else 1]
    edges, own = layers.edges.with_rows(rows), layers.own[rows]
    edges = Matrix(edges.z, int(is_held.sum()), edges.starts, numbers[edges.columns], edges.shifts)
    return Layers(edges, np.where(own == NO_COLUMN, own, numbers[own]), layers.message_columns)
