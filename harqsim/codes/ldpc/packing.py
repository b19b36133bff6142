"""Lists of whole numbers as one line of text, which is how a file of simulation results stores an LDPC matrix.

Nothing is compressed, so that equal matrices give equal text with every library.
"""

import base64
import hashlib
import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_HEAD = struct.Struct("<IB")  # a list's length, and the bytes of each of its numbers


def pack(lists: Iterable[ArrayLike]) -> str:
    """Write lists of numbers from 0 to 2^32 − 1 as a digest, a space, and their bytes in base 64."""
    parts = []
    for each in lists:
        numbers = np.ascontiguousarray(each, "<u4").reshape(-1, 1)
        width = max(1, -(-int(numbers.max(initial=0)).bit_length() // 8))
        parts += [_HEAD.pack(len(numbers), width), numbers.view(np.uint8)[:, :width].tobytes()]
    data = b"".join(parts)
    return f"{_digest(data)} {base64.b64encode(data).decode()}"


def unpack(text: str) -> list[NDArray[np.int64]]:
    """Undo `pack`. Raises ValueError if the text is damaged."""
    digest, _, encoded = text.partition(" ")
    data, position, lists = base64.b64decode(encoded), 0, list[NDArray[np.int64]]()
    if digest != _digest(data):
        raise ValueError("its digest does not match")
    while position + _HEAD.size <= len(data):
        count, width = _HEAD.unpack_from(data, position)
        if not 1 <= width <= 4 or len(lists) > 100:
            raise ValueError("it is not made of lists of numbers")
        digits = np.frombuffer(data, np.uint8, count * width, position + _HEAD.size).reshape(count, width)
        lists.append(digits @ 256 ** np.arange(width, dtype=np.int64))
        position += _HEAD.size + count * width
    return lists


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
