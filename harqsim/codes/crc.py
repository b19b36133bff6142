"""CRC calculation (TS 36.212 §5.1.1), on words: every lane at once."""

import numpy as np
from numpy.typing import NDArray

from harqsim.simd.jit import kernel
from harqsim.simd.layout import Words

CRC_BITS = 24
# The powers of D in each generator polynomial.
CRC24A = (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)
CRC24B = (24, 23, 6, 5, 1, 0)


def attach_crc(words: Words, polynomial: tuple[int, ...]) -> Words:
    """(groups, n) words followed by their 24 parity bits."""
    result = np.pad(words, ((0, 0), (0, CRC_BITS)))
    _divide(result, CRC_BITS - np.array(polynomial[1:], np.int64))
    result[:, :-CRC_BITS] = words
    return result


def crc_errors(words: Words, polynomial: tuple[int, ...]) -> Words:
    """(groups, 1) words that are set in the lanes whose last 24 bits are not the parity of the others."""
    differences = attach_crc(words[:, :-CRC_BITS], polynomial) ^ words
    errors: Words = np.bitwise_or.reduce(differences, axis=1, keepdims=True)
    return errors


@kernel
def _divide(words: Words, delays: NDArray[np.int64]) -> None:
    """Long division in place, which leaves the remainder in the last 24 columns."""
    for group in range(len(words)):
        for i in range(words.shape[1] - CRC_BITS):
            for delay in delays:
                words[group, i + delay] ^= words[group, i]
