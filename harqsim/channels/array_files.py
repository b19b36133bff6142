"""The arrays in a .npy, .npz, .mat or .h5 file, opened so that they can be read in pieces. Nothing is unpickled."""

import functools
import math
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_MOST_WHOLE_BYTES = 2**30  # the limit for a compressed array, which must be read whole
_HDF5, _NPY = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY"


class StoredArray(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Any], NDArray[Any]]  # takes a slice of the first axis, or rising indices into it


def arrays_in(path: Path) -> dict[str, StoredArray]:
    """Return a file's arrays of numbers by name. Opening the file reads none of them."""
    try:
        with path.open("rb") as file:
            head = file.read(520)
        if head.startswith(_NPY):
            return {path.stem: _mapped(functools.partial(np.load, path, mmap_mode="r", allow_pickle=False))}
        if head.startswith(b"PK"):
            return _in_zip(path)
        if _HDF5 in (head[:8], head[512:]):
            return _in_hdf5(path, is_matlabs=head.startswith(b"MATLAB"))
        return _in_old_matlab(path)
    except InputError:
        raise
    except Exception as error:  # each library raises many types for a damaged file
        raise InputError(f"{path} cannot be read ({error}). Save plain arrays of numbers, and copy it whole.") from None


def in_memory(array: NDArray[Any]) -> StoredArray:
    return StoredArray(array.shape, array.dtype.kind == "c", array.__getitem__)


def _mapped(open_map: Callable[[], NDArray[Any]]) -> StoredArray:
    """Map the file anew for each piece, so that the pages which were read do not count as the process's memory."""
    return in_memory(open_map())._replace(read=lambda index: np.array(open_map()[index]))


def _whole(path: Path, name: str, size: int, load: Callable[[], NDArray[Any]]) -> Callable[[Any], NDArray[Any]]:
    @functools.cache
    def loaded() -> NDArray[Any]:
        if size > _MOST_WHOLE_BYTES:
            raise InputError(
                f"{path}: {name} takes {size / 2**30:.1f} GB, and this kind of file cannot be read in pieces. "
                "Save it with numpy.save, numpy.savez, h5py, or MATLAB's save -v7.3."
            )
        return load()

    return lambda index: loaded()[index]


def _in_zip(path: Path) -> dict[str, StoredArray]:
    def load(name: str) -> NDArray[Any]:
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])

    found = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for entry in (each for each in archive.infolist() if each.filename.endswith(".npy")):
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as file:
                shape, is_fortran, dtype = _npy_header(file)
                header_bytes = file.tell()
            if dtype.kind not in "iufc" or not math.prod(shape) or not shape:
                continue
            if entry.compress_type == zipfile.ZIP_STORED:
                raw.seek(entry.header_offset + 26)  # seek to the lengths of the entry's name and of its extra field
                start = entry.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4))) + header_bytes
                order = "F" if is_fortran else "C"
                found[name] = _mapped(functools.partial(np.memmap, path, dtype, "r", start, shape, order))
            else:
                read = _whole(path, name, math.prod(shape) * dtype.itemsize, functools.partial(load, name))
                found[name] = StoredArray(shape, dtype.kind == "c", read)
    return found


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _in_hdf5(path: Path, *, is_matlabs: bool) -> dict[str, StoredArray]:
    """List the numeric datasets of an HDF5 file, except those whose data lies in other files.

    MATLAB stores the axes in reverse order, and each complex number as a pair of fields, real and imag.
    """
    import h5py

    def read(dataset: Any, index: Any) -> NDArray[Any]:
        values = dataset[..., index].T if is_matlabs else dataset[index]
        return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)

    def take(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape and not (node.is_virtual or node.external or "#" in name):
            is_complex = node.dtype.kind == "c" or node.dtype.names == ("real", "imag")
            if is_complex or node.dtype.kind in "iuf":
                shape = node.shape[::-1] if is_matlabs else node.shape
                found[name] = StoredArray(shape, is_complex, functools.partial(read, node))

    found: dict[str, StoredArray] = {}
    h5py.File(path, "r", locking=False).visititems(take)
    return found


def _in_old_matlab(path: Path) -> dict[str, StoredArray]:
    """List the arrays of a MATLAB file that is not HDF5.

    Its list of variables does not tell complex from real, so any variable with three axes counts as complex.
    """
    import scipy.io

    def load(name: str) -> NDArray[Any]:
        return np.asarray(scipy.io.loadmat(path, variable_names=[name])[name])

    found = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind in ("double", "single"):
            size = math.prod(shape) * (16 if kind == "double" else 8)
            read = _whole(path, name, size, functools.partial(load, name))
            is_complex = len(shape) > 2 or (size <= _MOST_WHOLE_BYTES and np.iscomplexobj(read(slice(0))))
            found[name] = StoredArray(tuple(shape), is_complex, read)
    return found
