"""Random numbers that do not depend on which worker draws them."""

import struct

import numpy as np


def generator(seed: int, *place: float) -> np.random.Generator:
    """Return a random generator that depends only on `seed` and on `place`.

    `place` is any numbers that identify a piece of work, such as an SNR and the index of a chunk of packets.
    """
    key = struct.unpack(f"<{2 * len(place)}I", struct.pack(f"<{len(place)}d", *place))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
