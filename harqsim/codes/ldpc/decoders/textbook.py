"""The textbook sum-product decoder: one packet at a time, on LLRs, in float64.

It shares no arithmetic with the vector decoder, for which it is the reference.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.codes.ldpc.layers import NO_COLUMN, Layers
from harqsim.codes.ldpc.matrix import Matrix
from harqsim.simd.jit import inline, kernel
from harqsim.simd.layout import Indices

# Finite stand-ins for certainty. The channel's is so much larger that a certain bit is never overturned.
_CHANNEL_LIMIT, _MESSAGE_LIMIT = 1e6, 1e4


def decode_packet(
    llr: NDArray[np.float64], layers: Layers, flooding: bool, iterations: int, stop_at: Bits | None
) -> tuple[NDArray[np.float64], int]:
    """Decode the LLRs of the layers' columns. Return the message columns' posterior LLRs, and the iterations taken."""
    starts, bits = _checks(layers)
    belief, messages = np.clip(llr, -_CHANNEL_LIMIT, _CHANNEL_LIMIT), np.zeros(len(bits))
    for iteration in range(1, iterations + 1):  # noqa: B007  (the last value is returned)
        _iterate(starts, bits, belief.copy() if flooding else belief, belief, messages)
        posterior = belief[: layers.message_columns * layers.z]
        if stop_at is not None and np.array_equal(posterior <= 0, stop_at):
            break
    return posterior, iteration


@functools.lru_cache(16)
def _checks(layers: Layers) -> tuple[Indices, Indices]:
    """List every check's bits: check c is on `bits[starts[c]:starts[c + 1]]`."""
    edges, with_own = layers.edges, np.flatnonzero(layers.own != NO_COLUMN)
    rows, columns = np.append(edges.rows, with_own), np.append(edges.columns, layers.own[with_own])
    shifts = np.append(edges.shifts, np.zeros_like(with_own))
    whole = Matrix.of_entries(edges.z, (edges.height, edges.width), rows, columns, shifts).expanded()
    return whole.starts, whole.columns


@inline
def _box_plus(x: float, y: float) -> float:
    """The LLR of the sum of two bits: 2·atanh(tanh(x/2)·tanh(y/2)), in a form that large values do not break."""
    smaller = math.copysign(min(abs(x), abs(y)), x * y)
    return smaller + math.log((1 + math.exp(-abs(x + y))) / (1 + math.exp(-abs(x - y))))


@kernel
def _iterate(
    starts: Indices,
    bits: Indices,
    heard: NDArray[np.float64],
    belief: NDArray[np.float64],
    messages: NDArray[np.float64],
) -> None:
    """Update every check once, changing `belief` and `messages` in place.

    The checks read their inputs from `heard`. That is `belief` itself in a layered schedule, and a copy from before
    this iteration in flooding.
    """
    inputs, before = np.empty(len(belief)), np.empty(len(belief))
    for check in range(len(starts) - 1):
        first, degree = starts[check], starts[check + 1] - starts[check]
        parity = _MESSAGE_LIMIT
        for j in range(degree):
            inputs[j], before[j] = heard[bits[first + j]] - messages[first + j], parity
            parity = _box_plus(parity, inputs[j])
        parity = _MESSAGE_LIMIT
        for j in range(degree - 1, -1, -1):
            message = _box_plus(before[j], parity)
            belief[bits[first + j]] += message - messages[first + j]
            messages[first + j], parity = message, _box_plus(parity, inputs[j])
