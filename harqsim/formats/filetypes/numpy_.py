"""numpy's .npy and .npz files. Pickles are never loaded."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.text import MAX_CELLS
from harqsim.formats.trees import tree_format

_SIGNATURE = b"\x93NUMPY"


def _variables(data: bytes, name: str) -> tuple[Any, list[str]]:
    """Return the file's variables as a tree, and the names of the ones that were skipped, each with the cause."""
    tree, skipped, room = dict[str, Any](), list[str](), 8 * MAX_CELLS

    def take(title: str, file: IO[bytes]) -> None:
        nonlocal room
        header = (
            np.lib.format.read_array_header_1_0
            if np.lib.format.read_magic(file) == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)
        size = math.prod(shape) * max(dtype.itemsize, 8)
        if dtype.hasobject or size > room:
            skipped.append(
                f"{title} ({'a pickle, which could run code' if dtype.hasobject else 'past the size limit'})"
            )
            return
        file.seek(0)
        room, array = room - size, np.lib.format.read_array(file, allow_pickle=False)
        tree[title] = {field: array[field] for field in array.dtype.names} if array.dtype.names else array

    try:
        if data.startswith(_SIGNATURE):
            take("array", io.BytesIO(data))
        else:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for entry in sorted(archive.infolist(), key=lambda entry: entry.file_size):
                    with archive.open(entry) as file:
                        take(entry.filename.removesuffix(".npy"), file)
    except Exception as error:  # the zip and header parsers raise many types
        raise InputError(f"{name} is no whole numpy file ({error}). Save it again with numpy.savez.") from None
    return tree, skipped


FORMAT = tree_format(lambda data, suffix: data.startswith(_SIGNATURE) or suffix in (".npy", ".npz"), _variables, {})
