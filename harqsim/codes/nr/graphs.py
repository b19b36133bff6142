"""The two base graphs and their lifting (TS 38.212 §5.3.2). base_graphs.csv holds Tables 5.3.2-2 and 5.3.2-3."""

import functools
import importlib.resources
from typing import NamedTuple

import numpy as np

from harqsim.simd.layout import Indices

# Table 5.3.2-1: each lifting size, with the index of its set.
LIFTING_SETS = dict(
    sorted((a << j, i) for i, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8) if a << j <= 384)
)
CORE_ROWS = 4  # each later row has a parity column of its own, as its last entry
PUNCTURED_COLUMNS = 2


class Graph(NamedTuple):
    number: int
    message_columns: int
    columns: int

    @property
    def largest_block(self) -> int:
        """K_cb."""
        return self.message_columns * max(LIFTING_SETS)


GRAPHS = {1: Graph(1, 22, 68), 2: Graph(2, 10, 52)}


@functools.cache
def lifted_rows(graph: Graph, z: int) -> list[Indices]:
    """Each row's entries, as (column, shift). Check i of the row takes bit (i + shift) mod z of each column."""
    table = _table()[_table()[:, 0] == graph.number]
    entries = np.column_stack([table[:, 2], table[:, 3 + LIFTING_SETS[z]] % z])
    return [entries[table[:, 1] == row] for row in range(graph.columns - graph.message_columns)]


@functools.cache
def _table() -> Indices:
    text = importlib.resources.files(__package__).joinpath("base_graphs.csv").read_text()
    return np.loadtxt(text.splitlines(), np.int32, delimiter=",", skiprows=1)
