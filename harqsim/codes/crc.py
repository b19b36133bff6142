"""CRC calculation (TS 36.212 §5.1.1; TS 38.212 §5.1).

A *word* holds the same bit of 16 packets, one in each *lane* (see `simd.layout`), so one pass serves all 16.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.simd.jit import kernel
from harqsim.simd.layout import Words

Polynomial: TypeAlias = tuple[int, ...]  # the polynomial's powers of D; the first is the number of parity bits

CRC16 = (16, 12, 5, 0)
CRC24A = (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)
CRC24B = (24, 23, 6, 5, 1, 0)


def attach_crc(words: Words, polynomial: Polynomial) -> Words:
    """Append the parity bits to (groups, n) words."""
    result = np.zeros((len(words), words.shape[1] + polynomial[0]), np.uint16)
    result[:, : words.shape[1]] = words
    _divide(result, polynomial[0] - np.array(polynomial[1:], np.int64))
    result[:, : words.shape[1]] = words
    return result


def attach_crc_one(bits: Bits, polynomial: Polynomial) -> Bits:
    """Append the parity bits to one packet's bits."""
    result = np.empty(len(bits) + polynomial[0], np.uint8)
    result[: len(bits)] = bits
    _shift_through(result, polynomial[0], sum(1 << power for power in polynomial))
    return result


def crc_errors(words: Words, polynomial: Polynomial) -> Words:
    """Check the CRC at the end of (groups, n) words. The (groups, 1) result is set in the lanes that fail."""
    differences = attach_crc(words[:, : -polynomial[0]], polynomial) ^ words
    errors: Words = np.bitwise_or.reduce(differences, axis=1, keepdims=True)
    return errors


@kernel
def _shift_through(bits: Bits, parity_bits: int, generator: int) -> None:
    """Compute the CRC of all but the last `parity_bits` of `bits`, and write it into those last bits."""
    register, count = 0, len(bits) - parity_bits
    for i in range(count):
        register = register << 1 ^ (generator & -(register >> parity_bits - 1 & 1 ^ bits[i]))
    for i in range(parity_bits):
        bits[count + i] = register >> parity_bits - 1 - i & 1


@kernel
def _divide(words: Words, delays: NDArray[np.int64]) -> None:
    """Long division in place, which leaves the remainder in the last columns."""
    for group in range(len(words)):
        for i in range(words.shape[1] - delays[-1]):
            for delay in delays:
                words[group, i + delay] ^= words[group, i]
