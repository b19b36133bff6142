"""The mutual information that the receiver has gathered of each packet, and what it still lacks."""

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.grants import Grants
from harqsim.harq.schedulers.base import Context
from harqsim.optimizer.policy.lengths import crude_need


class PacketInformation:
    """The mutual information that the receiver has of each packet, in schemes with one packet per HARQ process.

    With `counts_positions`, what a packet lacks is computed from the information at each position of its circular
    buffer. Otherwise it is a rough estimate of the packet's need, less the information gathered.
    """

    def __init__(self, context: Context, *, counts_positions: bool = False) -> None:
        from harqsim.harq.media.buffer_drawn import GatheredInformation  # loads numba

        self._stacks = stacks = context.stacks
        self._symbols = stacks.formats[0].real_link.symbols
        self._gathered = np.zeros(stacks.failing.shape)  # the information of each code block, in bits
        self._by_position = (
            GatheredInformation(stacks, context.rounds * context.repetitions) if counts_positions else None
        )

    def add(self, grants: Grants, snr_db: Floats) -> None:
        """Add the information that these grants bring. `snr_db` has each code block's `ChannelState.effective_db`."""
        stacks, packets = self._stacks, grants.processes
        is_sent = stacks.granted_blocks(grants, packets)
        is_first = stacks.slots_sent[packets] == 1
        per_symbol = self._per_symbol(packets, np.nan_to_num(snr_db), is_first)
        symbols = self._symbols * grants.prbs / stacks.prbs / is_sent.sum(axis=1)
        self._gathered[packets[is_first]] = 0
        self._gathered[packets] += per_symbol * is_sent * symbols[:, None]
        if self._by_position:
            self._by_position.add(grants, packets, snr_db + stacks.formats[0].gain_db)

    def gathered_bits(self, packets: Numbers) -> Floats:
        return np.asarray(self._gathered[packets].sum(axis=1))

    def packet_bits(self, packets: Numbers) -> Floats:
        stacks = self._stacks
        return np.rint(stacks.sizes.of(stacks.format[packets], stacks.first_prbs[packets])[0] * self._symbols)

    def lacking_bits(self, packets: Numbers) -> Floats:
        """Return the information that each packet lacks, in bits.

        All code blocks get equal shares of a retransmission, so this is the greatest lack of any block, times the
        number of blocks.
        """
        stacks = self._stacks
        is_failing, blocks = stacks.failing[packets], stacks.code_blocks[packets]
        if self._by_position:
            i, b = np.nonzero(is_failing)
            lacking = np.zeros(is_failing.shape)
            lacking[i, b] = self._by_position.lacking_bits(packets[i] * self._by_position.width + b)
        else:
            lacking = (crude_need(self.packet_bits(packets)) / blocks)[:, None] - self._gathered[packets]
        return np.asarray(blocks * lacking.max(axis=1, where=is_failing, initial=0))

    def bits_of_one_prb(self, packets: Numbers, snr_db: Floats) -> Floats:
        """The mutual information that one PRB of a retransmission brings at these SNRs."""
        is_first = np.zeros(len(packets), np.bool_)
        return self._per_symbol(packets, snr_db[:, None], is_first)[:, 0] * self._symbols / self._stacks.prbs

    def _per_symbol(self, packets: Numbers, snr_db: Floats, is_first: Flags) -> Floats:
        from harqsim.radio.information import information_of

        found = np.empty(snr_db.shape)
        for transport, own in self._stacks.by_format(packets):
            first, later = (information_of(transport.real_link.chain.of(n).modulation) for n in range(2))
            sinr_db = snr_db[own] + transport.gain_db
            found[own] = (
                first.at(sinr_db)
                if later is first
                else np.where(is_first[own, None], first.at(sinr_db), later.at(sinr_db))
            )
        return found
