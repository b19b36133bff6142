"""The number formats of the 8-bit decoders, and a simple reference decoder that they match bit for bit.

An LLR is counted in quantisation *steps*, and is positive for a 0. A bit's *belief* is its current posterior LLR,
which has 8 bits and saturates at −128 and 127.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Flags, Reals
from harqsim.codes.ldpc.layers import NO_COLUMN, Layers

CERTAIN = 127  # the belief of a filler, or of a known message bit
STEPS = {4: 1.5, 5: 2.0, 6: 4.0, 7: 6.0, 8: 6.0}  # the steps in one unit of LLR, for each number of bits
_STRONGEST_MESSAGE, _KNEE = 8.7, 2.35  # in units of LLR

Integers = NDArray[np.int64]


class FixedPoint(NamedTuple):
    steps: float  # the steps in one unit of LLR
    channel: int  # the greatest magnitude of the channel's LLRs
    message: int  # the greatest magnitude of a check's messages
    knee: int  # adjusted min-sum takes ln(1 + exp(−x)) as (knee − x) / 4, down to 0
    offset: int  # what offset min-sum takes off a message

    @classmethod
    def of(cls, bits: int, offset: float = 0.0) -> Self:
        steps, greatest = STEPS[bits], 2 ** (bits - 1) - 1
        message = min(round(_STRONGEST_MESSAGE * steps), greatest)
        return cls(steps, greatest, message, round(_KNEE * steps), int(offset * steps + 0.5))

    def quantised(self, llr: Reals) -> Integers:
        """Round LLRs to whole steps. Only a certain message bit may be infinite."""
        limits = np.where(np.isinf(llr), CERTAIN, self.channel)
        with np.errstate(over="ignore"):
            scaled = np.rint(llr.astype(np.float32) * np.float32(self.steps))
        return np.asarray(np.clip(scaled, -limits, limits), np.int64)


def decode_integers(llr: Reals, layers: Layers, number: FixedPoint, iterations: int, *, adjusted: bool) -> Flags:
    """Decode the LLRs of the layers' columns into the message bits. Only a certain message bit is infinite."""
    z, edges = layers.z, layers.edges
    belief, said = number.quantised(llr), dict[int, Integers]()
    for _ in range(iterations):
        for row, column in enumerate(layers.own.tolist()):
            entries = slice(*edges.starts[row : row + 2])
            bits = edges.columns[entries, None] * z + (np.arange(z) + edges.shifts[entries, None]) % z
            # A row's own parity bit is an input that gets no message. A row without one uses a certain 0.
            own = np.full(z, CERTAIN) if column == NO_COLUMN else belief[column * z : (column + 1) * z]
            heard = np.clip(belief[bits] - said.get(row, 0), -128, 127)
            belief[bits] = np.clip(heard + _messages(own, heard, number, adjusted=adjusted), -128, 127)
            said[row] = belief[bits] - heard  # the messages as they were applied, after saturation
    return np.asarray(belief[: layers.message_columns * z] <= 0)


def _messages(own: Integers, heard: Integers, number: FixedPoint, *, adjusted: bool) -> Integers:
    """Compute one row's check-to-bit messages from its inputs: `heard` from its edges, and `own` from its own column.

    The input of least magnitude gets the combination of all the other magnitudes. Every other input gets the
    combination of all magnitudes. Combining takes the minimum, less a correction if `adjusted`.
    """

    def join(a: Integers, b: Integers) -> Integers:
        least = np.minimum(a, b)
        correction = (np.minimum(np.maximum(number.knee - np.abs(a - b), 0), 2 * least) + 2) // 4
        return np.maximum(least - correction, 0) if adjusted else least

    weakest, rest = np.abs(own), np.full(len(own), CERTAIN)
    for size in np.abs(heard):
        rest = join(rest, np.maximum(size, weakest))
        weakest = np.minimum(size, weakest)
    sizes = np.where(np.abs(heard) == weakest, rest, join(rest, weakest))
    sizes = np.minimum(np.maximum(sizes - (0 if adjusted else number.offset), 0), number.message)
    is_odd = (own < 0) ^ np.logical_xor.reduce(heard < 0)
    return np.asarray(np.where(is_odd ^ (heard < 0), -sizes, sizes))
