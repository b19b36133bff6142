"""Reading an untrusted HDF5 file, without following links to other files and without exhausting memory.

Throughout, `name` is the file's name for error messages.
"""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.base.text import check_cells

SIGNATURE = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def opened(data: bytes, name: object) -> Iterator[Any]:
    """Open a file's root group from memory, so that HDF5 takes no file lock, which NFS may lack."""
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, AttributeError) as error:
        raise InputError(f"{name} is truncated or damaged: {error}. Copy it again, or measure it again.") from None


def member(group: Any, key: str, name: object) -> Any:
    """Return a group's member, and refuse one that is not stored in the file itself."""
    link = group.get(key, getlink=True)
    if link is None:
        raise KeyError(f"it has no {key}")
    return stored(group[key] if isinstance(link, h5py.HardLink) else None, key, name)


def stored(node: Any, key: str, name: object) -> Any:
    if node is None or (isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)):
        raise InputError(f"{name}: {key} is a link to data elsewhere, and links are not followed. Store it in full.")
    return node


def numbers(dataset: Any, name: object) -> NDArray[Any]:
    if dataset.dtype.kind not in "biuf":
        raise TypeError(f"{dataset.name} holds no numbers")
    check_cells(max(dataset.size or 0, int(np.prod(dataset.chunks or (), dtype=object))), name)
    return np.asarray(dataset[()])


def attributes(node: Any) -> dict[str, Any]:
    """Return a node's attributes, with bytes decoded to str and NumPy scalars converted to Python's."""
    plain = {}
    for key, value in node.attrs.items():
        item = value.item() if isinstance(value, np.generic) else value
        plain[key] = item.decode(errors="replace") if isinstance(item, bytes) else item
    return plain
