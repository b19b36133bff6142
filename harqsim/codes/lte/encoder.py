"""The turbo encoder (TS 36.212 §5.1.3.2)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import Bits, as_batch, as_bits
from harqsim.base.errors import InputError
from harqsim.codes.lte.qpp import check_size, interleaver
from harqsim.simd.jit import inline, kernel
from harqsim.simd.layout import Indices, Words, from_words, to_words

TAIL = 4  # the 12 tail bits add this many to each of the three streams


def turbo_encode(bits: ArrayLike) -> Bits:
    """Encode messages with LTE's turbo code (TS 36.212 §5.1.3.2).

    Parameters
    ----------
    bits : 0 or 1, (..., k)
        The messages. k is one of the standard's 188 sizes, from 40 to 6144.

    Returns
    -------
    uint8, (..., 3, k + 4)
        The streams d0, d1 and d2, with their tail bits. d0 starts with the message.

    Examples
    --------
    >>> turbo_encode(np.ones((5, 40), int)).shape
    (5, 3, 44)
    """
    messages = as_bits("bits", bits)
    size = check_size(messages.shape[-1], "The last axis of bits")
    batch = as_batch(messages)
    streams = from_words(encode_words(to_words(batch)), len(batch))
    return streams.reshape(*messages.shape[:-1], 3, size + TAIL)


def encode_words(messages: Words) -> Words:
    """Encode (groups, k) words into (groups, 3·(k + 4)). Each XOR serves all 16 packets whose bits share a word."""
    groups, size = messages.shape
    streams = np.empty((groups, 3 * (size + TAIL)), np.uint16)
    _encode(np.ascontiguousarray(messages), interleaver(size), streams)
    return streams


def message_size(name: str, streams: NDArray[Any]) -> int:
    """The k of an array that must have the shape (..., 3, k + 4)."""
    if streams.ndim < 2 or streams.shape[-2] != 3:
        raise InputError(f"{name} has shape {streams.shape}; it must be (..., 3, k + 4), as from turbo_encode.")
    return check_size(streams.shape[-1] - TAIL, f"The last axis of {name}, less its 4 tail bits,")


@inline
def tail_position(size: int, encoder: int, i: int) -> int:
    """Where an encoder's tail bit i (x, z, x, z, x, z) stands in the joined streams (§5.1.3.2.2)."""
    n = 6 * encoder + i
    return n % 3 * (size + TAIL) + size + n // 3


@kernel
def _encode(messages: Words, order: Indices, streams: Words) -> None:
    size = messages.shape[1]
    for group in range(len(messages)):
        message, out = messages[group], streams[group]
        for i in range(size):
            out[i] = message[i]
        for encoder in range(2):
            parity = out[(1 + encoder) * (size + TAIL) :]
            d1 = d2 = d3 = np.uint16(0)
            for i in range(size):
                fed = message[order[i] if encoder else i] ^ d2 ^ d3  # feedback 1 + D² + D³
                parity[i] = fed ^ d1 ^ d3  # parity 1 + D + D³
                d1, d2, d3 = fed, d1, d2
            for i in range(3):  # the input cancels the feedback, which empties the register
                out[tail_position(size, encoder, 2 * i)] = d2 ^ d3
                out[tail_position(size, encoder, 2 * i + 1)] = d1 ^ d3
                d1, d2, d3 = np.uint16(0), d1, d2
