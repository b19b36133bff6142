"""A bound that tells, without decoding, that a code block has gathered too little information."""

import math

import numpy as np

from harqsim.base.arrays import Flags, Floats, Reals
from harqsim.codes.block import Block
from harqsim.link.chain import Chain

_SIGMAS, _SPARE_BITS = 5, 32  # the margins by which lucky noise and lucky guesses may beat the capacity
_VARIANCE_PER_BIT = 2 * math.log2(math.e)  # the dispersion of AWGN is at most this times its capacity
_ESTIMATION_SLACK = 2  # a receiver that estimates the channel may take its SINR for too low


def capacity_of(chain: Chain, amplitudes: Reals, symbols: int) -> Floats:
    """Sum log2(1 + SINR) over a code block's `symbols`, with each term capped at the bits per symbol.

    `amplitudes` holds √SINR along axis 1. It may have fewer entries than `symbols`, and the sum is scaled to match.
    """
    bits = np.square(amplitudes)
    bits *= _ESTIMATION_SLACK if chain.is_estimated else 1
    bits += 1
    np.log2(np.minimum(bits, 2.0**chain.modulation.bits_per_symbol, out=bits), out=bits)
    return np.asarray(bits.sum(axis=1) * (symbols / bits.shape[1]), np.float64)


def is_hopeless(block: Block, capacity: Floats, known_bits: Floats) -> Flags:
    """Whether even the best code and decoder would succeed less than once in a million times."""
    most = capacity + _SIGMAS * np.sqrt(_VARIANCE_PER_BIT * capacity) + known_bits + _SPARE_BITS
    return np.asarray(most < block.payload)
