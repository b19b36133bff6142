"""The policy of vl-ir: from the information that a packet lacks to the PRBs of its retransmission."""

import math
from dataclasses import dataclass

import numpy as np

from harqsim.base.arrays import Floats, Numbers

_CRUDE_EXCESS, _CRC_BITS = 1.12, 24


def crude_need(packet_bits: Floats) -> Floats:
    """The mutual information, in bits, that a packet needs by the rule that has no curves."""
    return _CRUDE_EXCESS * (packet_bits + _CRC_BITS)


def usual_multiples(rounds: int) -> tuple[float, ...]:
    """Each retransmission gets twice the multiple of the one before.

    The last gets the whole slot, in case of a fade.
    """
    return (*(2.0**n for n in range(rounds - 2)), math.inf)


@dataclass(frozen=True)
class LengthPolicy:
    """The receiver feeds back a `level`, and the transmitter turns that into `prbs`."""

    rounds: int
    levels: int
    multiples: tuple[float, ...]  # of the expected need, for each retransmission; the last also serves for more
    counts_positions: bool = False  # what a packet lacks comes from the buffer model, not from `crude_need`

    scheme = "vl-ir"

    @property
    def feedback_bits(self) -> int:
        """The bits beside the ACK or NACK."""
        return (self.levels - 1).bit_length()

    def level(self, lacking_bits: Floats, packet_bits: Floats) -> Numbers:
        """Level i, from 0, says that the packet lacks up to (i + 1)/levels of its size.

        The last stands for more too.
        """
        return np.ceil(lacking_bits / packet_bits * self.levels).clip(1, self.levels).astype(np.intp) - 1

    def prbs(self, sent: Numbers, level: Numbers, packet_bits: Floats, prb_bits: Floats) -> Floats:
        """The PRBs, not yet rounded up, after `sent` transmissions, if one PRB is expected to bring `prb_bits`."""
        multiples = np.array(self.multiples)[np.minimum(sent, len(self.multiples)) - 1]
        return np.asarray(multiples * (level + 1) / self.levels * packet_bits / prb_bits)
