"""One layered iteration on vectors of 8-bit integers, with the arithmetic of `fixed_point.decode_integers`.

`checks` explains the layout.
"""

from collections.abc import Callable

import numpy as np

from harqsim.codes.ldpc.decoders.checks import Beliefs, Checks
from harqsim.codes.ldpc.decoders.fixed_point import CERTAIN, FixedPoint
from harqsim.codes.ldpc.decoders.pool import Iterate
from harqsim.simd.bytes import (
    BYTE_LANES,
    Bytes,
    add,
    both,
    excess,
    flip_signs,
    if_equal,
    larger,
    load,
    mean,
    minus,
    smaller,
    splat,
    store,
    subtract,
    xor,
)
from harqsim.simd.jit import inline


@inline
def _box_plus(a: Bytes, b: Bytes, knee: Bytes) -> Bytes:
    """Combine two LLR magnitudes as adjusted min-sum does: take the smaller, less a correction if they are close.

    Halving twice, rounded up, gives (x + 3) // 4, where the reference in `fixed_point` has (x + 2) // 4. So this
    `knee` must be one below the reference's.
    """
    least = smaller(a, b)
    near = excess(knee, minus(larger(a, b), least))
    return minus(least, mean(smaller(mean(near, splat(0)), least), splat(0)))


@inline
def _minimum(a: Bytes, b: Bytes, knee: Bytes) -> Bytes:
    return smaller(a, b)


def _layered(join: Callable[[Bytes, Bytes, Bytes], Bytes]) -> Iterate:
    @inline
    def iterate(checks: Checks, beliefs: Beliefs, number: FixedPoint) -> None:
        (now, _, said, inputs), places, lanes = beliefs, checks.places, np.uint64(BYTE_LANES)
        knee, offset, strongest = splat(number.knee - 1), splat(number.offset), splat(number.message)
        edge = np.uint64(0)
        for row in range(len(checks.own)):
            degree = np.uint64(checks.starts[row + 1] - checks.starts[row])
            for i in range(0, checks.width, BYTE_LANES):
                signs = load(now, checks.own[row] + i)
                weakest, rest = flip_signs(signs, signs), splat(CERTAIN)
                for j in range(degree):
                    heard = subtract(load(now, places[edge + j]), load(said, (edge + j) * lanes))
                    store(inputs, j * lanes, heard)
                    size = flip_signs(heard, heard)
                    rest = join(rest, larger(size, weakest), knee)
                    weakest = smaller(size, weakest)
                    signs = xor(signs, heard)
                whole = flip_signs(smaller(excess(join(rest, weakest, knee), offset), strongest), signs)
                rest = flip_signs(smaller(excess(rest, offset), strongest), signs)
                for j in range(degree):
                    heard = load(inputs, j * lanes)
                    message = if_equal(flip_signs(heard, heard), weakest, rest, whole)
                    belief = add(heard, flip_signs(message, heard))
                    store(now, places[edge + j], belief)
                    store(said, (edge + j) * lanes, minus(belief, heard))
                edge += degree
            for e in range(checks.starts[row], checks.starts[row + 1] if checks.stride > checks.width else 0):
                head = checks.heads[e]
                first = load(now, head)
                first = xor(
                    first, both(xor(first, load(now, head + checks.width)), load(checks.wrapped, e * BYTE_LANES))
                )
                store(now, head, first)
                store(now, head + checks.width, first)

    return iterate


adjusted_min_sum, offset_min_sum = _layered(_box_plus), _layered(_minimum)
