"""Read a matrix from whatever a user gives: a file, an array or a sparse matrix."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.files import read_bytes
from harqsim.base.text import decode
from harqsim.codes.ldpc.files.arrays import is_array_file, read_array
from harqsim.codes.ldpc.files.entries import Entries, of_dense, of_sparse
from harqsim.codes.ldpc.files.text import read_text

MAX_MATRIX_BYTES = 64 * 2**20


def read(source: Any, option: str, *, has_shifts: bool) -> Entries:
    """Read a matrix from a path or an array. `option` is what error messages call an array.

    `has_shifts` says what a plain grid of numbers holds: shifts, or 0 and 1.
    """
    if isinstance(source, str | os.PathLike):
        return _from_bytes(read_bytes(source, MAX_MATRIX_BYTES), os.fspath(source), has_shifts)
    return _from_array(source, option, has_shifts)


@functools.lru_cache(4)  # a sweep makes many links of one file
def _from_bytes(data: bytes, path: str, has_shifts: bool) -> Entries:
    suffix = Path(path).suffix.lower()
    if is_array_file(data, suffix):
        return _from_array(read_array(data, path), path, has_shifts)
    return read_text(decode(data, path), path, suffix, has_shifts=has_shifts)


def _from_array(array: Any, name: str, has_shifts: bool) -> Entries:
    if hasattr(array, "tocoo"):
        return of_sparse(array, name)
    try:
        dense = np.asarray(array)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. All rows must be as long.") from None
    return of_dense(dense, name, has_shifts=has_shifts)
