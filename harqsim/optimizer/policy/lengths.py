"""The policy of vl-ir: from the information that a packet lacks to the PRBs of its retransmission."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base import notebook
from harqsim.base.arrays import Floats, Numbers

LEAST_NEW_PRBS = 4  # fewer PRBs than these are left idle, rather than given to a new packet
_CRUDE_EXCESS, _CRC_BITS = 1.12, 24
REACH_DB = 3.0  # a policy that was made for one mean SNR serves this far to either side


def crude_need(packet_bits: Floats) -> Floats:
    """Return a rough estimate, made without BLER curves, of the mutual information in bits that a packet needs."""
    return _CRUDE_EXCESS * (packet_bits + _CRC_BITS)


def usual_multiples(rounds: int) -> tuple[float, ...]:
    """Return the default multiple of a packet's lacking information that each retransmission sends: 1, 2, 4, …

    The last is infinite, which asks for the whole slot, in case the packet is in a deep fade.
    """
    return (*(2.0**n for n in range(rounds - 2)), math.inf)


def feedback_level(lacking_bits: ArrayLike, packet_bits: ArrayLike, levels: int) -> Numbers:
    """Return level i, from 0, for a packet that lacks up to (i + 1)/levels of its size in mutual information.

    A packet that lacks more than its size also gets the last level.
    """
    return np.asarray(np.ceil(np.divide(lacking_bits, packet_bits) * levels).clip(1, levels), np.intp) - 1


def whole_prbs(prbs: Floats, slot_prbs: int) -> Numbers:
    """Round up to whole PRBs, from one to the whole slot."""
    return np.asarray(np.ceil(prbs - 1e-9).clip(1, slot_prbs), np.intp)


@dataclass(frozen=True)
class LengthPolicy:
    """How many PRBs each retransmission of vl-ir gets. Get one from `make_policy(table, "vl-ir", rounds, mean_snr)`.

    The receiver feeds back the `level` of what a packet lacks, and the transmitter turns that level into `prbs`.

    Attributes
    ----------
    rounds : int
        The most transmissions of a packet.
    multiples : tuple of tuple of float
        For each retransmission and level, the information to send, as a multiple of the most that the level can lack.
        Infinity asks for the whole slot.
    slot_prbs : int
        The PRBs of a slot.
    prb_information : float, optional
        The mutual information, in bits, that one PRB brings on average. The crude rule has None, and takes it from
        the reported SNRs.
    rate : float
        The bits per symbol of a packet on the whole slot.
    link : dict
        The settings of the link that the policy was made for.
    mean_snr_db : float, optional
        The mean SNR in dB that the policy was made for.
    max_loss : float, optional
        The cap on the share of lost source bits that the policy was made for.

    Examples
    --------
    >>> policy = LengthPolicy(3, ((1.0, 1.0), (2.0, math.inf)), slot_prbs=25, prb_information=400.0)
    >>> level = policy.level([900, 2500], packet_bits=4000)
    >>> level.tolist(), policy.prbs(1, level, 4000).tolist(), policy.prbs(2, level, 4000).tolist()
    ([0, 1], [5, 10], [10, 25])
    """

    rounds: int
    multiples: tuple[tuple[float, ...], ...] = field(repr=False)
    slot_prbs: int
    prb_information: float | None = None
    rate: float = field(default=math.nan, repr=False)
    link: Mapping[str, Any] = field(default_factory=dict, repr=False)
    mean_snr_db: float | None = None
    max_loss: float | None = None

    scheme = "vl-ir"

    @property
    def levels(self) -> int:
        """The number of values that the feedback can take."""
        return len(self.multiples[0])

    @property
    def feedback_bits(self) -> int:
        """The bits that are fed back beside the ACK or NACK."""
        return (self.levels - 1).bit_length()

    @property
    def counts_positions(self) -> bool:
        """Whether what a packet lacks comes from the buffer model, rather than from `crude_need`."""
        return self.prb_information is not None

    @property
    def range_db(self) -> tuple[float, float] | None:
        """The mean SNRs at which the policy may be used. Far below them, its retransmissions are too short."""
        return None if self.mean_snr_db is None else (self.mean_snr_db - REACH_DB, self.mean_snr_db + REACH_DB)

    def level(self, lacking_bits: ArrayLike, packet_bits: ArrayLike) -> Numbers:
        """Quantise the mutual information that packets lack into their feedback.

        Parameters
        ----------
        lacking_bits : float or array
            The mutual information that each packet still needs, in bits.
        packet_bits : int or array
            The size of each packet, in bits.

        Returns
        -------
        int array
            Level i, from 0, says that a packet lacks up to (i + 1)/levels of its size. The last level also means more.
        """
        return feedback_level(lacking_bits, packet_bits, self.levels)

    def prbs(
        self, sent: ArrayLike, level: ArrayLike, packet_bits: ArrayLike, prb_bits: ArrayLike = math.nan
    ) -> Numbers:
        """Size the next retransmission of some packets. The arguments broadcast.

        Parameters
        ----------
        sent : int or array
            The transmissions that each packet has had.
        level : int or array
            The feedback, as `level` returns it.
        packet_bits : int or array
            The size of each packet, in bits.
        prb_bits : float or array, optional
            The mutual information expected of one PRB, in bits. It is read only if `prb_information` is None.

        Returns
        -------
        int array
            The PRBs of each retransmission, from 1 to the whole slot.
        """
        stage, level = np.minimum(sent, len(self.multiples)) - 1, np.asarray(level)
        wanted_bits = np.array(self.multiples)[stage, level] * (level + 1) / self.levels * np.asarray(packet_bits)
        return whole_prbs(wanted_bits / (self.prb_information or np.asarray(prb_bits)), self.slot_prbs)

    def _repr_html_(self) -> str:
        facts = {name: getattr(self, name) for name in ("rate", "rounds", "levels", "max_loss", "range_db")}
        return notebook.html("Policy of vl-ir", facts)


def crude_policy(rounds: int, levels: int, slot_prbs: int, multiples: Sequence[float]) -> LengthPolicy:
    """Return a policy in which retransmission n sends `multiples[n − 1]` times what is lacking, at every level.

    Any further retransmissions use the last of the `multiples`.
    """
    return LengthPolicy(rounds, tuple((float(multiple),) * levels for multiple in multiples), slot_prbs)
