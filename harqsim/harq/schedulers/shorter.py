"""The schemes whose retransmissions take fewer PRBs, and leave the rest of the slot to a new packet."""

import numpy as np

from harqsim.base.arrays import Flags, Numbers
from harqsim.harq.engine.grants import RETRANSMISSION, Grants, Turn
from harqsim.harq.schedulers.base import Context, QueueScheduler
from harqsim.harq.schedulers.information import PacketInformation
from harqsim.optimizer.policy.lengths import LengthPolicy


class PartialScheduler(QueueScheduler):
    """The scheduler of partial-ir, which gives each retransmission a fixed share of the first transmission's PRBs."""

    def ask(self, processes: Numbers) -> None:
        stacks = self._stacks
        shares = self._context.shares[stacks.run_of(processes), stacks.sent[processes] - 1]
        self._wanted[processes] = np.maximum(np.floor(shares * stacks.first_prbs[processes] + 0.5), 1)


class CodeBlockGroupScheduler(QueueScheduler):
    """The scheduler of cbg, which resends only the code block groups that have a failed code block.

    They get the first transmission's PRBs in proportion to their share of the packet's code blocks.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._asked = np.ones(self._stacks.failing.shape, np.bool_)

    def grants(self, turn: Turn) -> Grants:
        grants = super().grants(turn)
        return grants._replace(code_blocks=self._asked[grants.processes] | (grants.formats != RETRANSMISSION)[:, None])

    def ask(self, processes: Numbers) -> None:
        stacks, most = self._stacks, self._rules.code_block_groups
        counts, blocks = stacks.code_blocks[processes, None], np.arange(stacks.failing.shape[1])
        group_of = code_block_groups(counts, most, blocks)
        is_failing = stacks.failing[processes] | stacks.is_delivered[processes, None]  # misread ACK: resend all
        is_failing &= blocks < counts
        failed_groups = np.bitwise_or.reduce(is_failing << group_of, axis=1, keepdims=True)
        self._asked[processes] = asked = (failed_groups >> group_of & 1).astype(np.bool_) & (blocks < counts)
        self._wanted[processes] = -(-stacks.first_prbs[processes] * asked.sum(axis=1) // counts[:, 0])


def code_block_groups(counts: Numbers, most: int, blocks: Numbers) -> Numbers:
    """Return the group of each code block in `blocks`, for packets of `counts` blocks in at most `most` groups.

    The first groups are larger (TS 38.214 §5.1.7.1).
    """
    groups = np.minimum(counts, most)
    size, larger = np.divmod(counts, groups)
    in_larger = larger * (size + 1)
    group_of = np.where(blocks < in_larger, blocks // (size + 1), larger + (blocks - in_larger) // size)
    return np.asarray(np.minimum(group_of, groups - 1))


class VariableLengthScheduler(QueueScheduler):
    """The scheduler of vl-ir: the receiver reports the information that a packet lacks, and a policy sets the PRBs."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert isinstance(self._rules.policy, LengthPolicy)
        self._information = PacketInformation(context, counts_positions=self._rules.policy.counts_positions)

    def observe(self, grants: Grants, decoded: Flags) -> None:
        failed = grants.of(np.flatnonzero(~decoded))
        self._information.add(failed, self._judged_db(failed, as_sent=True))

    def ask(self, processes: Numbers) -> None:
        stacks, reports = self._stacks, self._context.rate_control.reports
        assert reports
        lacking, mean_db = self._information.lacking_bits(processes), reports.mean_db[stacks.run_of(processes)]
        packet_bits = self._information.packet_bits(processes)
        prb_bits = self._information.bits_of_one_prb(processes, mean_db) * self._context.repetitions
        for transport, own in stacks.by_format(processes):
            policy = transport.rules.policy
            assert isinstance(policy, LengthPolicy)
            level = policy.level(lacking[own], packet_bits[own])
            waiting = processes[own]
            self._wanted[waiting] = policy.prbs(stacks.sent[waiting], level, packet_bits[own], prb_bits[own])
