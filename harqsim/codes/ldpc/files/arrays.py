"""The binary formats of a matrix: NumPy's .npy and .npz, SciPy's sparse .npz, and MATLAB's .mat.

Reading a file never runs code from it.
"""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from harqsim.base.errors import InputError
from harqsim.codes.ldpc.matrix import check_size

MAX_UNPACKED_BYTES = 2**28

_HDF5, _MAT_HEADER_BYTES = b"\x89HDF\r\n\x1a\n", 128
_MAT_MATRIX, _MAT_COMPRESSED, _MAT_NUMBERS = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_MAT_CLASSES = range(5, 16)  # sparse, and the full numeric ones


def is_array_file(data: bytes, suffix: str) -> bool:
    return suffix in (".npy", ".npz", ".mat") or data.startswith((b"\x93NUMPY", b"PK\x03\x04", b"MATLAB "))


def read_array(data: bytes, name: object) -> Any:
    """Return the full or sparse array in a file. If the file holds several, return the one called H."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"\x93NUMPY"):
                return np.load(io.BytesIO(data), allow_pickle=False)
            if data.startswith(b"PK"):
                return _from_npz(data, name)
            return _from_new_mat(data, name) if _HDF5 in (data[:8], data[512:520]) else _from_mat(data, name)
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen types for a damaged file
        raise InputError(
            f"{name} is no whole NumPy or MATLAB file of a matrix ({str(error)[:200]}). "
            "Save it again with numpy.save, scipy.sparse.save_npz or MATLAB's save."
        ) from None


def _chosen(titles: Collection[str], name: object) -> str:
    found = list(titles) if len(titles) == 1 else [title for title in titles if title.lower() == "h"]
    if len(found) != 1:
        held = f"the matrices {', '.join(sorted(titles)[:10])}" if titles else "no matrix"
        raise InputError(f"{name} holds {held}. Save one matrix alone, or call it H.")
    return found[0]


def _check_unpacked(size: int, name: object) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"{name} unpacks to over {MAX_UNPACKED_BYTES >> 20} MB. Save the matrix alone, and sparse.")


def _checked(matrix: Any, name: object) -> Any:
    """Check the indices of a sparse matrix from a file, since SciPy's compiled code trusts them."""
    if hasattr(matrix, "check_format"):
        check_size(name, *matrix.shape)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers fall")
        matrix.check_format(full_check=True)
    return matrix


def _from_npz(data: bytes, name: object) -> Any:
    import scipy.sparse

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(sum(entry.file_size for entry in archive.infolist()), name)
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            check_size(name, *map(int, arrays["shape"]))
            return _checked(scipy.sparse.load_npz(io.BytesIO(data)), name)
        return arrays[_chosen([title for title in arrays if arrays[title].ndim == 2], name)]


def _from_mat(data: bytes, name: object) -> Any:
    import scipy.io

    order = {b"IM": "<", b"MI": ">"}.get(data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES])
    if order is None:
        raise ValueError("it has no header of MATLAB 5 or later")
    file: Any = io.BytesIO(data[:_MAT_HEADER_BYTES] + b"".join(_numeric_variables(data, order, name)))
    title = _chosen([title for title, shape, _ in scipy.io.whosmat(file) if title and math.prod(shape) > 1], name)
    return _checked(scipy.io.loadmat(file, variable_names=[title])[title], name)


def _numeric_variables(data: bytes, order: str, name: object) -> list[bytes]:
    """Return the uncompressed bytes of each real matrix in a MATLAB file, whose byte order is `order`.

    Their total size is limited, and their tags are checked, since SciPy crashes on a damaged tag.
    """
    variables, position, unpacked = [], _MAT_HEADER_BYTES, 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        element, position = data[position : position + 8 + size], position + 8 + size
        if kind == _MAT_COMPRESSED:
            element = zlib.decompressobj().decompress(element[8:], MAX_UNPACKED_BYTES - unpacked + 1)
        unpacked += len(element)
        _check_unpacked(unpacked, name)
        kind, size, _, _, flags = struct.unpack_from(order + "5I", element)
        if kind != _MAT_MATRIX or size != len(element) - 8:
            raise ValueError("a variable is cut short")
        matlab_class, is_complex = flags & 255, flags & 0x800
        if matlab_class in _MAT_CLASSES and not is_complex:
            _check_parts(element, order, 6 if matlab_class == _MAT_CLASSES[0] else 4)
            variables.append(element)
    return variables


def _check_parts(element: bytes, order: str, parts: int) -> None:
    """Check that a MATLAB variable has `parts` numeric subelements. One of up to 4 bytes is packed into its tag."""
    position = 8
    for part in range(parts):
        kind, size = struct.unpack_from(order + "II", element, position)
        position += 8 if kind >> 16 else 8 + -(-size // 8) * 8
        if kind & 0xFFFF not in _MAT_NUMBERS or position > len(element) + 7 or (part == 0 and position != 24):
            raise ValueError("a variable is damaged")


def _from_new_mat(data: bytes, name: object) -> Any:
    """Read MATLAB's v7.3, which is HDF5 with the axes the other way round."""
    import h5py
    import scipy.sparse

    def members(group: Any) -> dict[str, Any]:
        return {title: group[title] for title in group if isinstance(group.get(title, getlink=True), h5py.HardLink)}

    def values(dataset: Any) -> Any:
        if dataset.is_virtual or dataset.external or dataset.dtype.kind not in "biuf":
            raise ValueError("it holds a link, or no numbers")
        _check_unpacked(max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize, name)
        return dataset[()]

    with h5py.File(io.BytesIO(data), "r") as file:
        nodes = members(file)
        titles = [t for t, node in nodes.items() if "MATLAB_sparse" in node.attrs or getattr(node, "size", 0) > 1]
        node = nodes[_chosen(titles, name)]
        if isinstance(node, h5py.Dataset):
            return values(node).T
        ones, rows, starts = (values(members(node)[title]) for title in ("data", "ir", "jc"))
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        return _checked(scipy.sparse.csc_array((ones, rows.astype(np.int64), starts.astype(np.int64)), shape), name)
