"""One constituent decoder, for NARROW packets at once: the BCJR algorithm on likelihood ratios.

A ratio is P(1)/P(0) = exp(−LLR). Products and sums of ratios take the place of log-MAP's sums and
max*, so the result is the same with no exp or log. In the max-plus algebra, on −LLR, the same source
code computes max-log.

u and p are the ratios of a step's message bit and parity bit. A branch's weight is the product of the
ratios of those of its two bits that are 1: so 1, u, p or u·p. Each packet has one SIMD lane.
A state is the register d1 d2 d3 read as a binary number.
"""

import math
from typing import NamedTuple, TypeAlias

from harqsim.codes.lte.encoder import TAIL, tail_position
from harqsim.simd.functions import clip
from harqsim.simd.jit import inline
from harqsim.simd.lanes import (
    Lanes,
    at_least,
    floored_product,
    fma,
    inverse_scale,
    load_like,
    max_plus,
    narrow,
    ordinary,
    prefetch,
    retag,
    shrink,
    splat,
    store,
)
from harqsim.simd.layout import Indices, Rows, Words

STATES = 8
Metrics: TypeAlias = tuple[Lanes, ...]  # one for each state

# Limits on |LLR|, as wide as float32's range of e^±87 allows. Normalised metrics lie between e^−25 and
# e^19. A step raises them by at most e^(30 + 35), and lowers them by at most e^−30; `_shrunk` takes back
# the first step's rise, so a pair of steps stays in range. Narrower limits are not harmless: a belief
# limit of 21 makes a high-rate code's error floor 30 % too low.
CHANNEL_LIMIT = 30.0
BELIEF_LIMIT = 35.0
EXTRINSIC_LIMIT = 34.0  # below a belief's, so that no extrinsic value overturns a certain bit
CERTAIN = 70.0  # above the sum of those two, for the same reason
MAX_LOG_RANGE = 30.0  # logarithms cannot overflow, so max-log's limits are this many times wider

_TOP = 2.0**26  # what normalised metrics add up to, within a factor of 2
_FLOOR = 2e-19 * _TOP
_TINY = 1e-37
_AHEAD = 12  # how many trellis steps ahead data is prefetched


class Algebra(NamedTuple):
    """The constants with which the same trellis code runs either exact MAP or max-log."""

    one: Lanes
    top: Lanes
    floor: Lanes  # the least that a normalised metric may be
    tiny: Lanes  # starts each sum of products, so that none is denormal: those are very slow
    extrinsic_range: tuple[Lanes, Lanes]
    belief_range: tuple[Lanes, Lanes]
    damping: Lanes  # multiplies the number that stands for an extrinsic value; 1 where that is a ratio


@inline
def exact_algebra() -> Algebra:
    extrinsic = _all(math.exp(-EXTRINSIC_LIMIT)), _all(math.exp(EXTRINSIC_LIMIT))
    belief = _all(math.exp(-BELIEF_LIMIT)), _all(math.exp(BELIEF_LIMIT))
    return Algebra(_all(1.0), _all(_TOP), _all(_FLOOR), _all(_TINY), extrinsic, belief, _all(1.0))


@inline
def max_log_algebra(extrinsic_scale: float) -> Algebra:
    e, b = MAX_LOG_RANGE * EXTRINSIC_LIMIT, MAX_LOG_RANGE * BELIEF_LIMIT
    extrinsic = max_plus(_all(-e)), max_plus(_all(e))
    belief = max_plus(_all(-b)), max_plus(_all(b))
    zero, never = max_plus(_all(0.0)), max_plus(_all(-1e30))
    return Algebra(zero, zero, never, never, extrinsic, belief, _all(extrinsic_scale))


@inline
def _all(value: float) -> Lanes:
    return narrow(splat(value))


# fmt: off
@inline
def _forward(a: Metrics, u: Lanes, p: Lanes) -> Metrics:
    """Compute α after a step from α before it."""
    up = u * p
    return (fma(up, a[1], a[0]), fma(u, a[2], p * a[3]), fma(u, a[5], p * a[4]), fma(up, a[6], a[7]),
            fma(up, a[0], a[1]), fma(u, a[3], p * a[2]), fma(u, a[4], p * a[5]), fma(up, a[7], a[6]))


@inline
def _backward(b: Metrics, u: Lanes, p: Lanes) -> Metrics:
    """Compute β before a step from β after it."""
    up = u * p
    return (fma(up, b[4], b[0]), fma(up, b[0], b[4]), fma(u, b[1], p * b[5]), fma(u, b[5], p * b[1]),
            fma(u, b[6], p * b[2]), fma(u, b[2], p * b[6]), fma(up, b[3], b[7]), fma(up, b[7], b[3]))


@inline
def _extrinsic(a: Metrics, b: Metrics, p: Lanes, tiny: Lanes) -> Lanes:
    """Return the extrinsic ratio of a step's message bit, from α, β and the parity bit's ratio.

    `sum01` adds α·β over the branches whose message bit is 0 and whose parity bit is 1, and so on.
    """
    sum00 = fma(a[0], b[0], fma(a[1], b[4], fma(a[6], b[7], floored_product(a[7], b[3], tiny))))
    sum01 = fma(a[2], b[5], fma(a[3], b[1], fma(a[4], b[2], floored_product(a[5], b[6], tiny))))
    sum10 = fma(a[2], b[1], fma(a[3], b[5], fma(a[4], b[6], floored_product(a[5], b[2], tiny))))
    sum11 = fma(a[0], b[4], fma(a[1], b[0], fma(a[6], b[3], floored_product(a[7], b[7], tiny))))
    return fma(p, sum11, sum10) / fma(p, sum01, sum00)


@inline
def _shrunk(m: Metrics, u: Lanes, p: Lanes, one: Lanes) -> Metrics:
    """Divide the metrics by roughly the sum of the step's branch weights, to keep them in range.

    The weights are known early, so the CPU need not wait for a sum of the metrics, as it must in `_normalised`.
    """
    w = (one + u) + (p + u * p)
    return (shrink(m[0], w), shrink(m[1], w), shrink(m[2], w), shrink(m[3], w),
            shrink(m[4], w), shrink(m[5], w), shrink(m[6], w), shrink(m[7], w))


@inline
def _normalised(m: Metrics, top: Lanes, floor: Lanes) -> Metrics:
    s = top * inverse_scale(((m[0] + m[1]) + (m[2] + m[3])) + ((m[4] + m[5]) + (m[6] + m[7])))
    return (floored_product(m[0], s, floor), floored_product(m[1], s, floor), floored_product(m[2], s, floor),
            floored_product(m[3], s, floor), floored_product(m[4], s, floor), floored_product(m[5], s, floor),
            floored_product(m[6], s, floor), floored_product(m[7], s, floor))


@inline
def _recall(alphas: Rows, pair: int, like: Lanes) -> Metrics:
    i = STATES * pair
    return (load_like(alphas, i, like), load_like(alphas, i + 1, like),
            load_like(alphas, i + 2, like), load_like(alphas, i + 3, like),
            load_like(alphas, i + 4, like), load_like(alphas, i + 5, like),
            load_like(alphas, i + 6, like), load_like(alphas, i + 7, like))
# fmt: on


@inline
def _conclude(g: Algebra, extrinsic: Lanes, u: Lanes, systematic: Lanes) -> tuple[Lanes, int]:
    """Return a message bit's belief for the other constituent decoder, and a word of each lane's hard decision.

    A tie decides 1. If it decided 0, a block of which nothing was received would pass any CRC.
    """
    extrinsic = clip(extrinsic, *g.extrinsic_range)
    passed_on = retag(ordinary(extrinsic) * g.damping, u)
    return clip(floored_product(passed_on, systematic, g.tiny), *g.belief_range), at_least(extrinsic * u, g.one)


@inline
def decode_constituent(
    g: Algebra, encoder: int, order: Indices, channel: Rows, belief: Rows, alphas: Rows, decisions: Words
) -> None:
    """Run the BCJR algorithm for encoder 0 or 1, whose step i carries message bit `order[i]`.

    `channel` holds the three streams end to end. On entry, `belief` holds each message bit's channel value
    times the other decoder's extrinsic value; on return, times this decoder's. It is updated in place and in
    message order, which spares the cache an interleaved copy of it and of the channel values.

    Steps go in pairs. Metrics are normalised once a pair, and α is stored once a pair, which halves
    both costs. Between the two steps they are only shrunk, which is cheaper.
    """
    size, one, top, floor = len(order), g.one, g.top, g.floor
    parity = (1 + encoder) * (size + TAIL)
    state_zero: Metrics = (top, floor, floor, floor, floor, floor, floor, floor)

    a = state_zero
    for pair in range(size // 2):
        for state in range(STATES):
            store(alphas, STATES * pair + state, a[state])
        i = 2 * pair
        for soon in order[min(i + _AHEAD, size - 2)], order[min(i + _AHEAD, size - 2) + 1]:
            prefetch(belief, soon, one)  # the CPU cannot guess the interleaver
        u1, p1 = load_like(belief, order[i], one), load_like(channel, parity + i, one)
        u2, p2 = load_like(belief, order[i + 1], one), load_like(channel, parity + i + 1, one)
        a = _shrunk(_forward(a, u1, p1), u1, p1, one)
        a = _normalised(_forward(a, u2, p2), top, floor)

    b = state_zero
    for i in range(2, -1, -1):
        u = load_like(channel, tail_position(size, encoder, 2 * i), one)
        p = load_like(channel, tail_position(size, encoder, 2 * i + 1), one)
        b = _normalised(_backward(b, u, p), top, floor)

    for pair in range(size // 2 - 1, -1, -1):
        i = 2 * pair
        for soon in order[max(i - _AHEAD, 0)], order[max(i - _AHEAD, 0) + 1]:
            prefetch(belief, soon, one)
            prefetch(channel, soon, one)
        first, second = order[i], order[i + 1]
        u1, p1 = load_like(belief, first, one), load_like(channel, parity + i, one)
        u2, p2 = load_like(belief, second, one), load_like(channel, parity + i + 1, one)
        a = _recall(alphas, pair, one)

        extrinsic = _extrinsic(_shrunk(_forward(a, u1, p1), u1, p1, one), b, p2, g.tiny)
        updated, decisions[second] = _conclude(g, extrinsic, u2, load_like(channel, second, one))
        store(belief, second, updated)
        b = _shrunk(_backward(b, u2, p2), u2, p2, one)

        extrinsic = _extrinsic(a, b, p1, g.tiny)
        updated, decisions[first] = _conclude(g, extrinsic, u1, load_like(channel, first, one))
        store(belief, first, updated)
        b = _normalised(_backward(b, u1, p1), top, floor)
