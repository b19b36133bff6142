"""The DM-RS of type 1 (TS 38.211 §6.4.1.1).

Layers 0 and 1 share the even subcarriers, and 2 and 3 the odd ones. The second of each pair alternates its sign.
"""

import math

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.radio.grid import Grid

DMRS_AMPLITUDE = math.sqrt(2)  # 3 dB above the data


def cover(grid: Grid) -> Floats:
    """Return what each layer sends in a DM-RS symbol, apart from the sequence: (subcarriers, layers)."""
    subcarrier, layer = np.indices((grid.subcarriers, grid.layers))
    signs = (-1.0) ** (subcarrier // 2 * (layer % 2))
    return np.where(subcarrier % 2 == layer // 2, DMRS_AMPLITUDE * signs, 0.0)
