"""One iteration over the checks, LANES of them at once: exact sum-product on ratios P(1)/P(0), or min-sum.

`checks` explains the layout.

Sum-product keeps the parity of some bits as a pair (odd, even) of unnormalised chances. Joining two pairs takes
products and sums of positive numbers alone: there is no tanh, exp or log, and nothing cancels.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from harqsim.codes.ldpc.decoders.checks import Beliefs, Checks
from harqsim.simd.jit import inline
from harqsim.simd.lanes import (
    LANES,
    Lanes,
    blend,
    clip_factor,
    flip_signs,
    fma,
    larger,
    load,
    load_at,
    prefetch,
    rough_inverse,
    smaller,
    splat,
    store,
    store_at,
)

# Limits on |LLR|. Their sum is within float32's range of e^±87.
MESSAGE_LIMIT, BELIEF_LIMIT = 30.0, 55.0
# Min-sum's limits, which only stand in for infinity. Thirty messages cannot overturn a certain bit.
MIN_SUM_LIMIT, MIN_SUM_CERTAIN = 1000.0, 40_000.0

_FLOOR, _LEAST, _MOST = math.exp(-MESSAGE_LIMIT), math.exp(-BELIEF_LIMIT), math.exp(BELIEF_LIMIT)

_AHEAD = np.uint64(24)  # how many edges ahead data is prefetched

Pair: TypeAlias = tuple[Lanes, Lanes]


class Floats(NamedTuple):
    """The constants of a decoder that works on floats."""

    unknown: float  # the soft value of a bit that was not received
    scale: float  # the factor of min-sum's messages


def _iteration(
    without: Callable[[Lanes, Lanes], Lanes],
    leaf: Callable[[Lanes], Pair],
    join: Callable[[Pair, Pair], Pair],
    update: Callable[[Lanes, Pair, Lanes], Pair],
    flooding: bool,
) -> Callable[[Checks, Beliefs, Floats], None]:
    @inline
    def iterate(checks: Checks, beliefs: Beliefs, number: Floats) -> None:
        width, starts, own = checks.width, checks.starts, checks.own
        heads, wrapped, places = checks.heads, checks.wrapped, checks.places
        now, heard, messages, work = beliefs
        edge, scale = np.uint64(0), splat(number.scale)
        if flooding:
            for i in range(len(now) // LANES):
                store(heard, i, load(now, i))
        for row in range(len(own)):
            last = np.uint64(starts[row + 1] - starts[row] - 1)
            if width == LANES:  # the CPU cannot guess where the coming rows have their bits
                for coming in range(edge + _AHEAD, min(edge + _AHEAD + last + np.uint64(1), np.uint64(len(places)))):
                    prefetch(now, places[coming] // LANES, scale)
            for i in range(0, width, LANES):
                # Forward: the parity of the bits before each edge.
                before = leaf(load_at(now, own[row] + i))
                for j in range(last):
                    others = without(load_at(heard if flooding else now, places[edge + j]), load(messages, edge + j))
                    store(work, 3 * j, others)
                    store(work, 3 * j + 1, before[0])
                    store(work, 3 * j + 2, before[1])
                    before = join(before, leaf(others))
                # Backward: the parity of the bits after it. Joined, the two give the check's message to the edge.
                j = last  # type: ignore[assignment]
                others = without(load_at(heard if flooding else now, places[edge + j]), load(messages, edge + j))
                after, parity = leaf(others), before
                while True:
                    if flooding:
                        others = without(load_at(now, places[edge + j]), load(messages, edge + j))
                    belief, message = update(others, parity, scale)
                    store_at(now, places[edge + j], belief)
                    store(messages, edge + j, message)
                    if j == 0:
                        break
                    j -= np.uint64(1)  # type: ignore[assignment]
                    others = load(work, 3 * j)
                    parity = join((load(work, 3 * j + 1), load(work, 3 * j + 2)), after)
                    if j:
                        after = join(after, leaf(others))
                edge += last + np.uint64(1)
            for e in range(starts[row], starts[row + 1] if checks.stride > width else 0):
                first = blend(load(wrapped, e), load_at(now, heads[e] + width), load_at(now, heads[e]))
                store_at(now, heads[e], first)
                store_at(now, heads[e] + width, first)

    return iterate


@inline
def _quotient(belief: Lanes, message: Lanes) -> Lanes:
    return belief / message


@inline
def _chances(ratio: Lanes) -> Pair:
    """Turn a ratio P(1)/P(0) into chances of 1 and 0 that add up to about 1, so that products stay in float32's range.

    `_FLOOR` is added to both, which limits a message's |LLR| to about MESSAGE_LIMIT.
    """
    scale = rough_inverse(splat(1) + ratio)
    return fma(ratio, scale, splat(_FLOOR)), scale + splat(_FLOOR)


@inline
def _join_chances(a: Pair, b: Pair) -> Pair:
    return fma(a[0], b[1], a[1] * b[0]), fma(a[1], b[1], a[0] * b[0])


@inline
def _update_ratio(others: Lanes, parity: Pair, scale: Lanes) -> Pair:
    """Return a bit's new belief and the check's message to it. `others` is the belief without that check's message.

    The message is clipped so that the belief stays within its limits. Clipping the belief itself would lose part of
    the channel's value when the message is later divided out.
    """
    message = clip_factor(parity[0] / parity[1], others, splat(_LEAST), splat(_MOST))
    return others * message, message


@inline
def _difference(belief: Lanes, message: Lanes) -> Lanes:
    return belief - message


@inline
def _size_and_sign(log_ratio: Lanes) -> Pair:
    llr = splat(0) - log_ratio
    return larger(log_ratio, llr), llr


@inline
def _join_least(a: Pair, b: Pair) -> Pair:
    return smaller(a[0], b[0]), flip_signs(a[1], b[1])


@inline
def _update_log(others: Lanes, parity: Pair, scale: Lanes) -> Pair:
    message = flip_signs(parity[0] * (splat(0) - scale), parity[1])
    return others + message, message


exact_layered, exact_flooding = (
    _iteration(_quotient, _chances, _join_chances, _update_ratio, f) for f in (False, True)
)
min_sum_layered, min_sum_flooding = (
    _iteration(_difference, _size_and_sign, _join_least, _update_log, f) for f in (False, True)
)
