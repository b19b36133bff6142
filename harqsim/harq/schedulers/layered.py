"""The schemes in which the next packet carries bits of a failed one. Every packet takes a whole slot.

ρ is the number of carried bits per symbol. A HARQ process stacks each new packet on the failed one whose bits it
carries, so its *top packet* is its newest.
"""

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.grants import RETRANSMISSION, Grants, Turn
from harqsim.harq.engine.stack import groups
from harqsim.harq.schedulers.base import Context, QueueScheduler
from harqsim.optimizer.policy.policy import Policy, State
from harqsim.optimizer.policy.stack import StackPolicy


class _Carrying(QueueScheduler):
    """A scheduler that sends a new packet in place of a retransmission, with bits of the failed packet in it.

    It retransmits instead if the receiver has not asked for carried bits, or if the new packet cannot carry them.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._asked = np.full(self._stacks.processes, np.nan)  # the ρ that was fed back; NaN for a retransmission

    def grants(self, turn: Turn) -> Grants:
        formats = self._context.rate_control.formats(turn.slot)
        grants = self._give_out(turn, formats)
        rho = np.where(grants.formats == RETRANSMISSION, self._asked[grants.processes], 0)
        formats = formats[self._stacks.run_of(grants.processes)]
        starts = (grants.formats != RETRANSMISSION) | self._can_carry(grants.processes, rho, formats)
        return grants._replace(formats=np.where(starts, formats, RETRANSMISSION), carried=rho)

    def ask(self, processes: Numbers) -> None:
        is_delivered = self._stacks.is_delivered[processes]
        self._asked[processes[is_delivered]] = np.nan
        self._asked[processes[~is_delivered]] = self._backtrack_rates(processes[~is_delivered])

    def _can_carry(self, processes: Numbers, rho: Floats, formats: Numbers) -> Flags:
        return ~np.isnan(rho)

    def _backtrack_rates(self, processes: Numbers) -> Floats:
        """Return the ρ that the next packet should carry of each process's top packet, or NaN to retransmit."""
        raise NotImplementedError

    def _weakest_db(self, grants: Grants) -> Floats:
        """The SNR of each transmission's weakest code block, as the receiver judges it."""
        return np.asarray(np.fmin.reduce(self._judged_db(grants), axis=1))


class LayeredScheduler(_Carrying):
    """The scheduler of layered, adaptive, aon and fixed-outage. The policy's state lasts for a whole HARQ cycle."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert isinstance(self._rules.policy, Policy)
        self._policy = self._rules.policy
        self._snr_db = np.empty(self._stacks.processes)
        self._states = [np.full(self._stacks.processes, value) for value in self._policy.start()[1:]]

    def observe(self, grants: Grants, decoded: Flags) -> None:
        failed = grants.of(np.flatnonzero(~decoded))
        self._snr_db[failed.processes] = self._weakest_db(failed)

    def _backtrack_rates(self, processes: Numbers) -> Floats:
        index = np.empty(len(processes), np.intp)
        for k, places in groups(self._stacks.age[processes]):
            own = processes[places]
            state = self._policy.start() if k == 1 else State(k, *(values[own] for values in self._states))
            index[places], after = self._policy.step(state, self._snr_db[own])
            for values, new in zip(self._states, after[1:], strict=True):
                values[own] = new
        return np.array([*self._policy.rhos, np.nan])[index]


class StackedScheduler(_Carrying):
    """The scheduler of stacked, with a policy for each MCS. Each packet has its own state and limit of rounds."""

    keeps_stack = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert isinstance(self._rules.policy, StackPolicy)
        self._max_age = self._rules.policy.max_age
        self._most_carried = self._rules.policy.share * np.array([each.rules.rate for each in self._stacks.formats])
        self._information = np.zeros(self._stacks.capacity)

    def rounds_left(self, processes: Numbers) -> Numbers:
        return self._most_rounds - self._stacks.sent[self._stacks.top(processes)]

    def observe(self, grants: Grants, decoded: Flags) -> None:
        failed = grants.of(np.flatnonzero(~decoded))
        packets = self._stacks.top(failed.processes)
        snr_db, sent = self._weakest_db(failed), self._stacks.sent[packets]
        self._information[packets[sent == 1]] = 0
        for transport, own in self._stacks.by_format(packets):
            assert isinstance(transport.rules.policy, StackPolicy)
            self._information[packets[own]] += transport.rules.policy.information(snr_db[own], sent[own])

    def _can_carry(self, processes: Numbers, rho: Floats, formats: Numbers) -> Flags:
        return np.asarray((rho <= self._most_carried[formats]) & (self._stacks.age[processes] < self._max_age))

    def _backtrack_rates(self, processes: Numbers) -> Floats:
        stacks, rho = self._stacks, np.empty(len(processes))
        tops = stacks.top(processes)
        for transport, own in stacks.by_format(tops):
            policy, packets = transport.rules.policy, tops[own]
            assert isinstance(policy, StackPolicy)
            index = policy.index(self._information[packets], stacks.sent[packets], stacks.helped[packets])
            rho[own] = np.array([*policy.rhos, np.nan])[index]
        return rho
