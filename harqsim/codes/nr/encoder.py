"""The LDPC encoder (TS 38.212 §5.3.2), on words: every lane at once."""

import functools
from collections import Counter

import numpy as np

from harqsim.codes.nr.graphs import CORE_ROWS, Graph, lifted_rows
from harqsim.simd.jit import kernel
from harqsim.simd.layout import Indices, Words


def encode_words(graph: Graph, blocks: Words) -> Words:
    """(groups, K) words to whole codewords, the two punctured columns included."""
    z = blocks.shape[1] // graph.message_columns
    codewords = np.zeros((len(blocks), graph.columns * z), np.uint16)
    codewords[:, : blocks.shape[1]] = blocks
    _add_columns(codewords, z, _steps(graph, z))
    return codewords


@functools.cache
def _steps(graph: Graph, z: int) -> Indices:
    """(target, source, shift) for each column that is added into another, in an order that solves H·c = 0.

    In the sum of the four core rows, all parity entries cancel but one of the first parity column's.
    After that, each row but the fourth has one unknown, its last entry.
    """
    rows, first = lifted_rows(graph, z), graph.message_columns
    core = np.concatenate(rows[:CORE_ROWS]).tolist()
    (left,) = (shift for shift, n in Counter(s for column, s in core if column == first).items() if n % 2)
    steps = [(first, column, (shift - left) % z) for column, shift in core if column < first]
    for row in rows[: CORE_ROWS - 1] + rows[CORE_ROWS:]:
        steps += [(row[-1, 0], column, shift) for column, shift in row[:-1]]
    return np.array(steps, np.int32)


@kernel
def _add_columns(codewords: Words, z: int, steps: Indices) -> None:
    for group in range(len(codewords)):
        word = codewords[group]
        for step in range(len(steps)):
            target, source, shift = np.uint64(steps[step, 0] * z), steps[step, 1] * z, steps[step, 2]
            turned, wrapped = np.uint64(source + shift), target + np.uint64(z - shift)
            for i in range(np.uint64(z - shift)):  # unsigned indices need no test for a sign, so this vectorises
                word[target + i] ^= word[turned + i]
            for i in range(np.uint64(shift)):
                word[wrapped + i] ^= word[np.uint64(source) + i]
