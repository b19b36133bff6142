"""The textbook turbo decoder: one packet at a time, in the log domain, in float64, with exact max*.

It shares no arithmetic with the vector decoder, for which it is the reference.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.lte.encoder import TAIL, tail_position
from harqsim.simd.jit import inline, kernel
from harqsim.simd.layout import Indices

Llrs: TypeAlias = NDArray[np.float64]

# Finite stand-ins for certainty. The channel's is the larger, so that a certain bit is never overturned.
_CHANNEL_LIMIT, _EXTRINSIC_LIMIT = 1e36, 1e33
_STATES = 8


@inline
def _max_star(x: float, y: float) -> float:
    """ln(e^x + e^y)."""
    high, low = max(x, y), min(x, y)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@inline
def _branch(state: int, bit: int) -> tuple[int, int]:
    """The next state and the parity bit, for feedback 1 + D² + D³ and parity 1 + D + D³."""
    d1, d2, d3 = state >> 2, state >> 1 & 1, state & 1
    fed = bit ^ d2 ^ d3
    return fed << 2 | state >> 1, fed ^ d1 ^ d3


@inline
def _log_likelihood(bit: int, llr: float) -> float:
    """Return ln P(bit) minus ln P(the likelier value), so that a huge LLR costs the best path no precision."""
    return min(0.0, -llr if bit else llr)


@kernel
def bcjr(systematic: Llrs, parity: Llrs) -> Llrs:
    """The k extrinsic LLRs of a terminated constituent code. Both inputs end with 3 tail values."""
    steps = len(systematic)
    alpha = np.full((steps + 1, _STATES), -math.inf)
    beta = np.full((steps + 1, _STATES), -math.inf)
    alpha[0, 0] = beta[steps, 0] = 0.0
    extrinsic = np.empty(steps)

    for i in range(steps):
        for state in range(_STATES):
            for bit in range(2):
                after, check = _branch(state, bit)
                gamma = _log_likelihood(bit, systematic[i]) + _log_likelihood(check, parity[i])
                alpha[i + 1, after] = _max_star(alpha[i + 1, after], alpha[i, state] + gamma)
        _normalise(alpha[i + 1])

    for i in range(steps - 1, -1, -1):
        zero = one = -math.inf
        for state in range(_STATES):
            for bit in range(2):
                after, check = _branch(state, bit)
                onward = _log_likelihood(check, parity[i]) + beta[i + 1, after]
                beta[i, state] = _max_star(beta[i, state], onward + _log_likelihood(bit, systematic[i]))
                if bit:
                    one = _max_star(one, alpha[i, state] + onward)
                else:
                    zero = _max_star(zero, alpha[i, state] + onward)
        _normalise(beta[i])
        extrinsic[i] = min(max(zero - one, -_EXTRINSIC_LIMIT), _EXTRINSIC_LIMIT)
    return extrinsic[:-3]


@inline
def _normalise(metrics: Llrs) -> None:
    best = metrics.max()
    for state in range(_STATES):
        metrics[state] -= best


def decode_packet(llr: Llrs, order: Indices, iterations: int, stop_at: NDArray[np.uint8] | None) -> tuple[Llrs, int]:
    """Decode one packet. Return the message bits' posterior LLRs, and the iterations taken.

    `llr` holds the streams d0, d1 and d2 end to end, and `order` is the internal interleaver. Decoding ends early
    once the bits equal `stop_at`.
    """
    size = len(order)
    llr = np.clip(llr, -_CHANNEL_LIMIT, _CHANNEL_LIMIT)
    tails = llr[_tail_positions(size)]
    extrinsic, orders = np.zeros((2, size)), np.stack([np.arange(size), order])
    for iteration in range(1, iterations + 1):  # noqa: B007  (the last value is returned)
        for encoder, seen in enumerate(orders):
            systematic = np.append((llr[:size] + extrinsic[1 - encoder])[seen], tails[encoder, 0::2])
            parity = np.append(llr[(1 + encoder) * (size + TAIL) :][:size], tails[encoder, 1::2])
            extrinsic[encoder, seen] = bcjr(systematic, parity)
        posterior = llr[:size] + extrinsic[0] + extrinsic[1]
        if stop_at is not None and np.array_equal(posterior <= 0, stop_at):
            break
    return posterior, iteration


def _tail_positions(size: int) -> NDArray[np.int_]:
    position = tail_position.py_func  # type: ignore[attr-defined]
    return np.array([[position(size, encoder, i) for i in range(6)] for encoder in range(2)])
