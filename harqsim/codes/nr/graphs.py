"""Base graphs and their lifting (TS 38.212 §5.3.2). The standard's two are read from files, as a user's are.

A user's parity-check matrix is also held as a `Graph`, with one fixed lifting size.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.codes.ldpc import packing
from harqsim.codes.ldpc.files.entries import Entries
from harqsim.codes.ldpc.files.text import LIFTING_SETS as SET_COUNT
from harqsim.codes.ldpc.lifted import Lifted
from harqsim.codes.ldpc.matrix import MAX_ROW_WEIGHT, Matrix, check_size

# Table 5.3.2-1: each lifting size, with the index of its set.
LIFTING_SETS = dict(
    sorted((a << j, i) for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384)
)
LARGEST_LIFTING = max(LIFTING_SETS)
_PACKING_VERSION = 1


@dataclass(frozen=True)
class GraphSettings:
    """How a graph is used. A file may set each of these by its name."""

    punctured_columns: tuple[int, ...] = ()
    largest_block: tuple[int, ...] = ()  # K_cb, if it is less than the graph allows
    version_starts: tuple[int, ...] = (0, 17, 33, 56)  # the numerators of k0 in Table 5.4.2.1-2, over version_parts
    version_parts: tuple[int, ...] = (66,)
    small_block_bits: tuple[int, ...] = ()  # a B of up to small_block_bits[i] has K_b = small_block_columns[i]
    small_block_columns: tuple[int, ...] = ()  # see §5.2.2


@dataclass(frozen=True, eq=False)
class Graph:
    """A matrix of shifts and its settings. Two graphs with the same contents are equal, whatever their names."""

    name: str | int  # the number of one of the standard's graphs
    shape: tuple[int, int]
    entries: NDArray[np.int64]  # (entries, 2): the row and the column of each, in rising order
    shifts: NDArray[np.int64]  # (entries, 1), or (entries, 8) with a shift for each lifting set
    lifting: int | None  # the only lifting size of a parity-check matrix
    settings: GraphSettings

    @classmethod
    def of(cls, name: str | int, read: Entries, lifting: int | None) -> Self:
        """Make a graph of what a file holds, and check it. A base graph has its first two columns punctured."""
        order = np.lexsort((read.columns, read.rows))
        entries = np.column_stack([read.rows[order], read.columns[order]])
        shifts = np.zeros((len(order), 1), np.int64) if read.shifts is None else read.shifts[order]
        settings = GraphSettings(**{"punctured_columns": () if lifting else (0, 1), **read.settings})
        graph = cls(name, (int(read.shape[0]), int(read.shape[1])), entries, shifts, lifting, settings)
        graph._check_matrix()
        graph._check_settings()
        return graph

    @functools.cached_property
    def packed(self) -> str:
        """The graph's matrix and settings as one line of text, which is saved with simulation results."""
        head = _PACKING_VERSION, *self.shape, self.lifting or 0, self.shifts.shape[1]
        weights = np.bincount(self.entries[:, 0], minlength=self.shape[0])
        shifts = self.shifts if self.shifts.any() else ()
        return packing.pack([head, weights, self.entries[:, 1], shifts, *dataclasses.astuple(self.settings)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.packed == other.packed

    def __hash__(self) -> int:
        return hash(self.packed)

    @property
    def number(self) -> int | None:
        """The graph's number: 1 or 2 for one of the standard's graphs, and None for a user's."""
        return self.name if isinstance(self.name, int) else None

    @property
    def title(self) -> str:
        """The graph's name in error messages."""
        return str(self.name) if self.lifting else f"base graph {self.name}"

    @property
    def message_columns(self) -> int:
        """The message columns of a base graph."""
        return self.shape[1] - self.shape[0]

    @property
    def largest_block(self) -> int:
        """The largest size of one code block in bits, K_cb."""
        if self.lifting:
            return self.lifted(self.lifting).encoder.message_bits
        return min(self.settings.largest_block, default=self.message_columns * LARGEST_LIFTING)

    def lifted(self, z: int) -> Lifted:
        return _lifted(self, z)

    def check_punctured(self, columns: tuple[int, ...], source: str) -> None:
        width = self.shape[1]
        if max(columns, default=0) >= width:
            blocks = "" if self.lifting == 1 else ", and each is a whole column of blocks"
            raise InputError(f"{source} has {max(columns)}. The columns of {self.title} are 0 to {width - 1}{blocks}.")
        if len(set(columns)) == width:
            raise InputError(f"{source} has all the columns of {self.title}. Leave some to be sent.")

    def _check_matrix(self) -> None:
        (height, width), z = self.shape, self.lifting or 1
        check_size(self.title, height * z, width * z, len(self.entries) * z)
        if not len(self.entries):
            raise InputError(f"{self.title} has no ones. Give a matrix with at least one check.")
        weights = np.bincount(self.entries[:, 0])
        if weights.max() > MAX_ROW_WEIGHT:
            raise InputError(
                f"Row {weights.argmax()} of {self.title} has {weights.max():,} ones, and the limit is "
                f"{MAX_ROW_WEIGHT}. Is it a generator matrix? Give the sparse parity-check matrix."
            )
        if not self.lifting and height >= width:
            raise InputError(
                f"{self.title} has {height} rows and {width} columns, which leaves no message column. Is it transposed?"
            )

    def _check_settings(self) -> None:
        own = self.settings
        self.check_punctured(own.punctured_columns, f"punctured_columns of {self.name}")
        if self.lifting and (own.largest_block or own.small_block_bits or own.small_block_columns):
            raise InputError(f"{self.name} has settings of its block sizes, which are for --base-graph. Drop them.")
        most = self.message_columns * LARGEST_LIFTING
        small = list(zip(own.small_block_bits, own.small_block_columns, strict=False))
        rules = {
            f"largest_block is one number from 1 to {most}, which is 384 times the message columns": (
                len(own.largest_block) <= 1 and all(0 < bits <= most for bits in own.largest_block)
            ),
            "version_starts are four numbers, each below version_parts, which is one number": (
                (len(own.version_starts), len(own.version_parts)) == (4, 1)
                and max(own.version_starts) < own.version_parts[0]
            ),
            "each of small_block_bits has one of small_block_columns: a number of message columns that can hold it": (
                len(own.small_block_bits) == len(own.small_block_columns)
                and all(0 < bits <= columns * LARGEST_LIFTING <= most for bits, columns in small)
            ),
        }
        for rule, holds in rules.items():
            if not holds:
                raise InputError(f"A setting of {self.name} breaks the rule that {rule}. Change it, or drop it.")


@functools.lru_cache(16)
def unpacked(name: str, text: str) -> Graph:
    """The graph whose `packed` is this text."""
    try:
        head, weights, columns, shifts, *settings = packing.unpack(text)
        version, height, width, lifting, sets = head.tolist()
        if version != _PACKING_VERSION:
            raise ValueError("a later harqsim wrote it")
        if len(weights) != height or weights.sum() != len(columns) or sets not in (1, SET_COUNT):
            raise ValueError("its sizes do not agree")
        rows = np.repeat(np.arange(height), weights)
        if (columns >= width).any() or (np.diff(rows * width + columns) <= 0).any():
            raise ValueError("its entries are out of order")
        names = [field.name for field in dataclasses.fields(GraphSettings)]
        named = {key: tuple(each.tolist()) for key, each in zip(names, settings, strict=True)}
        shaped = shifts.reshape(len(rows), sets) if len(shifts) else np.zeros((len(rows), sets), np.int64)
        if lifting and sets > 1:
            raise ValueError("it has one lifting size, and several sets of shifts")
    except ValueError as error:
        raise InputError(f"The stored matrix of {name} cannot be read: {error}. Give its file again.") from None
    return Graph.of(name, Entries((height, width), rows, columns, shaped, settings=named), lifting or None)


@functools.lru_cache(256)
def _lifted(graph: Graph, z: int) -> Lifted:
    (height, width), name = graph.shape, graph.title if graph.lifting else f"{graph.title} at Z = {z}"
    check_size(name, height * z, width * z, len(graph.entries) * z)
    shifts = graph.shifts[:, LIFTING_SETS[z] if graph.shifts.shape[1] > 1 else 0]
    lifted = Lifted.of(Matrix.of_entries(z, graph.shape, graph.entries[:, 0], graph.entries[:, 1], shifts), name)
    encoder = lifted.encoder
    if not graph.lifting and not (encoder.is_in_order and encoder.message_bits == graph.message_columns * z):
        raise InputError(
            f"The last {height} columns of {name} are singular, so its first {graph.message_columns} cannot carry any "
            f"message. Change the shifts of its parity columns, or give it as --parity-check with --lifting {z}."
        )
    return lifted
