"""The public interface for a HARQ scheme of your own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class WaitingPacket(NamedTuple):
    """A packet for which the transmitter has received a NACK. `Scheduler` describes its attributes."""

    process: int
    bits: int
    mcs: int | None
    first_slot: int
    first_prbs: int
    transmissions: int
    code_blocks: int
    failed_code_blocks: tuple[int, ...]
    information: float


class SlotState(NamedTuple):
    """The state of the link before a slot, as a scheduler sees it. `Scheduler` describes its attributes."""

    number: int
    prbs: int
    waiting: Sequence[WaitingPacket]
    reported_snr_db: float
    mcs: int | None


class Grant(NamedTuple):
    """One transmission in a slot, as a `Scheduler` returns it.

    Parameters
    ----------
    packet : a packet of ``slot.waiting``, or None
        The packet to retransmit. None starts a new packet, whose size follows from its PRBs and MCS.
    first_prb : int
        The lowest of the grant's PRBs, counted from 0.
    prbs : int
        The number of neighbouring PRBs that it takes.
    rv : int, optional
        The redundancy version, from 0 to 3. The default is the next one of the link's `rv_sequence`.
    code_blocks : sequence of int, optional
        The code blocks that a retransmission sends, counted from 0. The default is all of them.
    mcs : int, optional
        The MCS index of a new packet: with link adaptation, that of any of the tables. The default is ``slot.mcs``.

    Examples
    --------
    >>> Grant(None, first_prb=5, prbs=20).prbs
    20
    """

    packet: WaitingPacket | None
    first_prb: int
    prbs: int
    rv: int | None = None
    code_blocks: Sequence[int] | None = None
    mcs: int | None = None


class Scheduler(ABC):
    """A HARQ scheme of your own. Subclass it, and give the class or an instance to `simulate` as `scheme`.

    Each independent run gets its own copy, whose `schedule` is called before every slot. A packet is lost once it has
    failed `rounds` transmissions. While `processes` leaves no HARQ process free, grants of new packets are left out.

    The slot that `schedule` is handed has these attributes:

    - ``number``: the slot's number within the run.
    - ``prbs``: the PRBs that there are to give out.
    - ``waiting``: the packets whose NACK has arrived, the oldest first.
    - ``reported_snr_db``: the SNR in dB that the latest CQI report stands for.
    - ``mcs``: the MCS index that a new packet gets, which link adaptation has chosen, if that is on.

    A waiting packet has these:

    - ``process``: the number of its HARQ process.
    - ``bits`` and ``mcs``: its size, and its MCS index.
    - ``first_slot`` and ``first_prbs``: the slot of its first transmission, and how many PRBs that had.
    - ``transmissions``: how many it has had.
    - ``code_blocks`` and ``failed_code_blocks``: how many it has, and the numbers of those that have not passed.
    - ``information``: the mutual information in bits that the receiver has gathered, summed over its transmissions.

    ``information`` and ``failed_code_blocks`` are the receiver's exact values, which a real system must feed back.

    Examples
    --------
    Retransmit on the whole slot, as ir does:

    >>> class WholeSlots(Scheduler):
    ...     def schedule(self, slot):
    ...         return [Grant(slot.waiting[0] if slot.waiting else None, 0, slot.prbs)]
    >>> from harqsim import simulate
    >>> frame = simulate(scheme=WholeSlots, rounds=2, mean_snr=20, mcs=4, prbs=1, channel="awgn", slots=512)
    >>> frame.throughput_percent.round().tolist()
    [100.0]
    """

    @abstractmethod
    def schedule(self, slot: SlotState) -> Iterable[Grant]:
        """Decide what is sent in one slot.

        Parameters
        ----------
        slot : SlotState
            The state of the link before the slot. The class's help lists its attributes.

        Returns
        -------
        list of Grant
            The slot's transmissions. They must not overlap, and PRBs that none of them takes stay idle.
        """
