"""What the receiver asks for after a failure, and what the transmitter hears."""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.stack import Stacks, groups
from harqsim.optimizer.policy.policy import Policy, State
from harqsim.optimizer.policy.stack import StackPolicy


class Impairments(NamedTuple):
    snr_error: float = 0.0  # the deviation, in dB, of the SNR from which the receiver chooses
    nack_to_ack: float = 0.0
    ack_to_nack: float = 0.0


class Feedback:
    """That of a scheme that always retransmits. It has random numbers of its own, so that it moves no others."""

    def __init__(self, stacks: Stacks, errors: Impairments, rng: np.random.Generator) -> None:
        self._stacks, self._errors, self._rng = stacks, errors, rng
        self.misreads_acks = errors.ack_to_nack > 0

    def observe(self, processes: Numbers, packets: Numbers, air: Air) -> None:
        """The receiver notes the SNR of transmissions that failed."""

    def ask(self, processes: Numbers, age: Numbers) -> Floats:
        """For each process's top packet: the ρ that the next packet should carry, or NaN for a retransmission."""
        return np.full(len(processes), np.nan)

    def misread_nacks(self, is_nack: Flags) -> Flags:
        """Where the transmitter hears an ACK. It starts anew, and what was stored is lost."""
        misread = np.zeros(len(is_nack), np.bool_)
        if self._errors.nack_to_ack:
            misread[is_nack] = self._rng.random(np.count_nonzero(is_nack)) < self._errors.nack_to_ack
        return misread

    def needless_rounds(self, rounds_left: Numbers) -> Numbers:
        """How often each decoded packet is repeated before its ACK is heard."""
        if self._errors.ack_to_nack == 1:
            return rounds_left
        return np.minimum(self._rng.geometric(1 - self._errors.ack_to_nack, len(rounds_left)) - 1, rounds_left)

    def _seen_db(self, processes: Numbers, packets: Numbers, air: Air) -> Floats:
        """The SNR of each packet's weakest code block, as the receiver judges it."""
        snr_db = np.empty(len(packets))
        for transport, own in self._stacks.by_format(packets):
            snr_db[own] = air.effective_db(processes[own], transport).min(axis=1)
        if self._errors.snr_error:
            snr_db += self._rng.normal(0, self._errors.snr_error, len(packets))
        return snr_db


class PolicyFeedback(Feedback):
    """Follows a layered scheme's policy, whose state goes from round to round of a cycle."""

    def __init__(self, stacks: Stacks, errors: Impairments, rng: np.random.Generator, policy: Policy) -> None:
        super().__init__(stacks, errors, rng)
        self._policy, self._snr_db = policy, np.empty(stacks.processes)
        self._states = [np.full(stacks.processes, value) for value in policy.start()[1:]]

    def observe(self, processes: Numbers, packets: Numbers, air: Air) -> None:
        self._snr_db[processes] = self._seen_db(processes, packets, air)

    def ask(self, processes: Numbers, age: Numbers) -> Floats:
        index = np.empty(len(processes), np.intp)
        for k, places in groups(age):
            own = processes[places]
            state = self._policy.start() if k == 1 else State(k, *(values[own] for values in self._states))
            index[places], after = self._policy.step(state, self._snr_db[own])
            for values, new in zip(self._states, after[1:], strict=True):
                values[own] = new
        return np.array([*self._policy.rhos, np.nan])[index]


class StackFeedback(Feedback):
    """Follows each format's rule of the stacked scheme, whose state is each packet's own."""

    def __init__(self, stacks: Stacks, errors: Impairments, rng: np.random.Generator) -> None:
        super().__init__(stacks, errors, rng)
        self._information = np.zeros(stacks.capacity)

    def observe(self, processes: Numbers, packets: Numbers, air: Air) -> None:
        snr_db, sent = self._seen_db(processes, packets, air), self._stacks.sent[packets]
        self._information[packets[sent == 1]] = 0
        for transport, own in self._stacks.by_format(packets):
            assert isinstance(transport.move.policy, StackPolicy)
            self._information[packets[own]] += transport.move.policy.information(snr_db[own], sent[own])

    def ask(self, processes: Numbers, age: Numbers) -> Floats:
        stacks, rho = self._stacks, np.empty(len(processes))
        tops = stacks.top(processes)
        for transport, own in stacks.by_format(tops):
            policy, packets = transport.move.policy, tops[own]
            assert isinstance(policy, StackPolicy)
            index = policy.index(self._information[packets], stacks.sent[packets], stacks.helped[packets])
            rho[own] = np.array([*policy.rhos, np.nan])[index]
        return rho


def feedback_for(stacks: Stacks, errors: Impairments, rng: np.random.Generator) -> Feedback:
    policy = stacks.formats[0].move.policy
    if isinstance(policy, Policy):
        return PolicyFeedback(stacks, errors, rng, policy)
    return (Feedback if policy is None else StackFeedback)(stacks, errors, rng)
