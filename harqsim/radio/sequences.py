"""NR's pseudo-random sequence, and the scrambling of a shared channel's bits (TS 38.211 §5.2.1 and §6.3.1.1)."""

import functools

import numpy as np

from harqsim.base.arrays import Bits

_ORDER, _DISCARDED = 31, 1600


def gold_sequence(c_init: int, length: int) -> Bits:
    """Return c(0) to c(length − 1) of the length-31 Gold sequence."""
    total, step = _DISCARDED + length, _ORDER - 3  # `step` bits can be computed at once
    x1, x2 = np.zeros((2, total + _ORDER + step), np.uint8)
    x1[0], x2[:_ORDER] = 1, c_init >> np.arange(_ORDER) & 1
    for n in range(0, total, step):
        a, b, new = x1[n : n + _ORDER], x2[n : n + _ORDER], slice(n + _ORDER, n + _ORDER + step)
        x1[new], x2[new] = a[3:] ^ a[:-3], b[3:] ^ b[2:-1] ^ b[1:-2] ^ b[:-3]
    return (x1 ^ x2)[_DISCARDED:total]


def scrambling_sequence(rnti: int, cell_id: int, length: int) -> Bits:
    """Return the bits that are added to a transmission's coded bits. The array is shared, and read-only."""
    return _scrambling(rnti * 2**15 + cell_id, 1 << length.bit_length())[:length]


@functools.lru_cache(16)
def _scrambling(c_init: int, length: int) -> Bits:
    sequence = gold_sequence(c_init, length)
    sequence.flags.writeable = False
    return sequence
