"""The cells of MATLAB files, old and v7.3: vectors of one length, or a matrix with a vector for each side."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from harqsim.errors import InputError
from harqsim.formats.columns import SNR_KINDS, VALUE_KINDS, kind_of
from harqsim.formats.importer import Hints, Sheet
from harqsim.formats.readers import from_columns
from harqsim.tables import safe_hdf5
from harqsim.text import check_cells

_HEADER_BYTES, _COMPRESSED = 128, 15
_MAX_DEPTH = 3


def read_mat(data: bytes, name: str, hints: Hints) -> Sheet:
    is_hdf5 = data[512:].startswith(safe_hdf5.SIGNATURE) or data.startswith(safe_hdf5.SIGNATURE)
    found = list(_new_variables(data, name) if is_hdf5 else _old_variables(data, name))
    by_kind: dict[str, tuple[str, NDArray[Any]]] = {}
    for title, value in found:
        if kind := "rate" if title == "R" else kind_of(title, hints.named):
            if kind in by_kind:
                raise InputError(f"{name}: {by_kind[kind][0]} and {title} hold the same quantity. Keep one of them.")
            by_kind[kind] = title, np.squeeze(value)
    snr_kind = next((kind for kind in SNR_KINDS if kind in by_kind), None)
    if snr_kind is None or not any(kind in by_kind for kind in VALUE_KINDS):
        raise InputError(
            f"{name} has no SNR variable, or none of error rates. Its variables are "
            f"{', '.join(title for title, _ in found) or 'none'}. Name them with --snr-column and --per-column."
        )
    return _tabulate(by_kind, snr_kind, name)


def _tabulate(by_kind: dict[str, tuple[str, NDArray[Any]]], snr_kind: str, name: str) -> Sheet:
    arrays = {kind: value for kind, (_, value) in by_kind.items() if kind == snr_kind or kind not in SNR_KINDS}
    remarks, rate = [], None
    if any(value.ndim > 1 for value in arrays.values()) and arrays[snr_kind].ndim < 2:
        if "rho" not in arrays:
            raise InputError(f"{name} holds a matrix, but no vector of its backtrack rates. Name it with --rho-column.")
        snr, rho = arrays[snr_kind].reshape(-1, 1), arrays["rho"].reshape(1, -1)
        shape = snr.size, rho.size
        arrays = {kind: value.T if value.ndim > 1 and value.shape != shape else value for kind, value in arrays.items()}
        if "packets" in arrays and arrays["packets"].shape == (snr.size,):
            arrays["packets"] = arrays["packets"][:, None]
        arrays |= {snr_kind: snr, "rho": rho}
        remarks.append(
            "The matrix has an entry for each SNR and ρ"
            + (", with SNR down its rows." if snr.size == rho.size else ".")
        )
        per = arrays.get("per")
        if per is not None and per.shape == shape and (per[:, rho.argmax()] == 0).all():
            rate = float(rho.max())  # only with all bits known is there no error at any SNR
    try:
        check_cells(int(np.prod(np.broadcast_shapes(*(value.shape for value in arrays.values())))), name)
        columns = np.broadcast_arrays(*arrays.values())
    except InputError:
        raise
    except ValueError:
        sizes = ", ".join(f"{title} {value.shape}" for title, value in by_kind.values())
        raise InputError(f"{name}: the sizes of its variables do not match: {sizes}. Save one curve set.") from None
    titles = ["rate" if kind == "rate" else by_kind[kind][0] for kind in arrays]
    sheet = from_columns(
        {title: column.ravel(order="F").tolist() for title, column in zip(titles, columns, strict=True)}, name
    )
    return Sheet(name, sheet.rows, rate, remarks)


def _old_variables(data: bytes, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
    import scipy.io

    file: Any = io.BytesIO(data)
    try:
        check_cells(_unpacked_bytes(data) // 16, name)
        check_cells(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)), name)
        variables: Any = scipy.io.loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises a dozen types for a damaged file
        raise InputError(f"{name} is no whole MATLAB file ({error}). Save it again with save -v7.") from None
    return _flatten(variables)


def _flatten(variables: dict[str, Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    for title, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        elif not title.startswith("__") and isinstance(value, str | int | float | np.ndarray | np.generic):
            yield title, np.asarray(value)


def _unpacked_bytes(data: bytes) -> int:
    """What the variables of a version 5 to 7 file declare, found without unpacking them."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    total, position = 0, _HEADER_BYTES
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        body = memoryview(data)[position + 8 : position + 8 + size]
        total += (
            struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))[1] if kind == _COMPRESSED else size
        )
        position += 8 + size
    return total


def _new_variables(data: bytes, name: str) -> list[tuple[str, NDArray[Any]]]:
    with safe_hdf5.opened(data, name) as file:
        datasets = list(_datasets(file, name, _MAX_DEPTH))
        check_cells(sum(dataset.size or 0 for _, dataset in datasets), name)
        return [(title, safe_hdf5.numbers(dataset, name).T) for title, dataset in datasets]  # MATLAB's axis order


def _datasets(group: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    for title in group:
        node = None if title.startswith("#") else safe_hdf5.member(group, title, name)
        if isinstance(node, h5py.Group) and depth:
            yield from _datasets(node, name, depth - 1)
        elif isinstance(node, h5py.Dataset) and node.dtype.kind in "iuf":
            about = safe_hdf5.attributes(node)
            if about.get("MATLAB_class") != "char" and not about.get("MATLAB_empty"):
                yield title, node
