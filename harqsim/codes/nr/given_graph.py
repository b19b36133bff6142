"""The graph that the options name: one of the standard's, a file, an array, or a copy saved with earlier results."""

import functools
import os
from pathlib import Path
from typing import Any

from harqsim.base.errors import InputError, warn
from harqsim.codes.ldpc.files import source
from harqsim.codes.ldpc.files.entries import Entries
from harqsim.codes.nr.graphs import LIFTING_SETS, Graph, unpacked
from harqsim.codes.options import CodeOptions

STANDARD_FILES = {number: Path(__file__).with_name(f"nr-base-graph-{number}.csv") for number in (1, 2)}


@functools.cache
def standard_graph(number: int) -> Graph:
    return Graph.of(number, source.read(STANDARD_FILES[number], "--base-graph", has_shifts=True), None)


def given_graph(options: CodeOptions) -> Graph | None:
    """The graph that the options name, or None if they leave the choice to the standard."""
    matrix, base = options.parity_check, options.base_graph
    if matrix is not None and base is not None:
        raise InputError("--parity-check and --base-graph both give the code. Give one of them.")
    if options.lifting and matrix is None:
        raise InputError("--lifting is for --parity-check. A base graph's lifting size follows from the block's size.")
    if options.packed_matrix:
        return _stored(options)
    if matrix is not None:
        return _parity_check(matrix, options.lifting)
    if base is None or isinstance(base, int):
        return None if base is None else standard_graph(base)
    read = source.read(base, "--base-graph", has_shifts=True)
    if read.shifts is None:
        raise InputError(f"{_name(base, read)} is a binary matrix, and a base graph has shifts. Use --parity-check.")
    return Graph.of(_name(base, read), read, None)


def _stored(options: CodeOptions) -> Graph:
    name = options.base_graph if options.parity_check is None else options.parity_check
    graph = unpacked(str(name), str(options.packed_matrix))
    if not isinstance(name, str) or (graph.lifting is None) != (options.parity_check is None):
        raise InputError("packed_matrix is a table's copy of the matrix that it names. Drop it to give another.")
    if options.lifting not in (None, graph.lifting):
        raise InputError(f"{name} is stored with Z = {graph.lifting}. Give --parity-check again with that --lifting.")
    return graph


def _parity_check(matrix: Any, lifting: int | None) -> Graph:
    read = source.read(matrix, "--parity-check", has_shifts=(lifting or 1) > 1)
    name, z = _name(matrix, read), lifting or read.lifting
    if read.shifts is None:
        if (z or 1) > 1:
            raise InputError(f"{name} is a binary matrix, and --lifting is for a matrix of shifts. Drop --lifting.")
        return Graph.of(name, read, 1)
    if z is None:
        raise InputError(f"{name} is a matrix of shifts. Add --lifting with the size of a block, or use --base-graph.")
    if read.shifts.shape[1] > 1 and z not in LIFTING_SETS:
        raise InputError(
            f"{name} has a shift for each of NR's lifting sets, and --lifting {z} is in none of them. "
            f"Use one of {', '.join(map(str, LIFTING_SETS))}."
        )
    shifts = read.shifts[:, [LIFTING_SETS[z] if read.shifts.shape[1] > 1 else 0]]
    if (shifts >= z).any():
        warn(
            f"{name} has shifts of up to {shifts.max()}, which are reduced modulo Z = {z}. "
            "If its standard scales them instead, as WiMAX does, scale them first."
        )
    return Graph.of(name, read._replace(shifts=shifts % z), z)


def _name(given: Any, read: Entries) -> str:
    """A file's name without its folder, or an array's shape."""
    if not isinstance(given, str | os.PathLike):
        return f"{read.shape[0]}x{read.shape[1]}"
    name = Path(given).name
    return f"./{name}" if name.strip().isdecimal() else name
