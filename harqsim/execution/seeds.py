"""Random numbers that do not depend on which worker draws them."""

import struct

import numpy as np


def generator(seed: int, *place: float) -> np.random.Generator:
    """Return the generator of one chunk, which depends on the seed and the chunk's `place` alone."""
    key = struct.unpack(f"<{2 * len(place)}I", struct.pack(f"<{len(place)}d", *place))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
