"""The conditions under which each family of codes can be decoded. scripts/fit_conditions.py fits them.

A *condition* is a weighted sum of the mutual information in the parts (*segments*) of a codeword. It counts a block's
*useful bits*, and the block decodes if every condition reaches the size of its message.
"""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.segments import CONDITIONS, FAMILIES, SEGMENTS

CONDITIONS_FILE = Path(__file__).with_suffix(".json")
_LAST_ROW = (0, 1), (0, 0), (0, 0)


class Conditions(NamedTuple):
    """A code family's decoding conditions, where k is a block's message bits and m is a bit's mutual information."""

    weights: Floats  # (segments + 1, conditions, 2): the weights of m and of m·(1 − m), and last the offsets
    short_block_bits: float  # a block needs this many times k^⅓ useful bits more than k
    noise_variance: float  # the useful bits' variance has a part of this times the sum of m·(1 − m) over the bits
    code_variance: float  # the useful bits' variance has a further part of this times k


@functools.cache
def family_conditions() -> tuple[Conditions, ...]:
    """Return the conditions of each of the `FAMILIES`. For an unknown code, every bit has the same weight."""
    found = {"other": Conditions(np.pad(np.tile([1.0, 0.0], (SEGMENTS, CONDITIONS, 1)), _LAST_ROW), 0.0, 1.0, 0.02)}
    for family, stored in json.loads(CONDITIONS_FILE.read_text()).items():
        weights = np.loadtxt(stored.pop("weights")).reshape(SEGMENTS, 2, CONDITIONS).swapaxes(1, 2)
        weights = np.pad(weights, _LAST_ROW)
        weights[-1, :, 0] = stored.pop("offsets")
        found[family] = Conditions(weights, **stored)
    return tuple(found[family] for family in FAMILIES)


@functools.cache
def all_weights() -> Floats:
    """Return every family's weights in one array, for the kernels."""
    return np.ascontiguousarray([conditions.weights for conditions in family_conditions()])
