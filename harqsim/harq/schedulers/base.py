"""The base of all schedulers, and the oldest-first queue by which the built-in ones allocate a slot's PRBs."""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.adaptation.rate_control import RateControl
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.feedback import FeedbackErrors
from harqsim.harq.engine.grants import RETRANSMISSION, Grants, Turn
from harqsim.harq.engine.stack import Stacks
from harqsim.optimizer.policy.lengths import LEAST_NEW_PRBS

_NEVER = np.iinfo(np.intp).max


class OutOfProcesses(Exception):
    """Raised when a batch needs more HARQ processes than were allocated, and the user set no limit.

    The batch is then simulated again with more.
    """


class Context(NamedTuple):
    """All that a scheduler works with."""

    stacks: Stacks
    channel: ChannelState
    rate_control: RateControl
    errors: FeedbackErrors
    rounds: int  # K, the most transmissions in a HARQ cycle
    repetitions: int
    limits_processes: bool  # whether a run may use only as many processes as the stacks hold
    shares: Floats  # (runs, retransmissions): shares of the first transmission's PRBs, for partial-ir


class BaseScheduler:
    """The base of all schedulers, which leaves `grants` to its subclasses.

    By default, a HARQ cycle has at most `context.rounds` transmissions, and the feedback is only an ACK or a NACK.
    """

    keeps_stack = False

    def __init__(self, context: Context) -> None:
        self._context, self._stacks = context, context.stacks
        self._rules = context.stacks.formats[0].rules
        self._most_rounds = self._rules.most_rounds or context.rounds

    def rounds_left(self, processes: Numbers) -> Numbers:
        return self._most_rounds - self._stacks.age[processes]

    def observe(self, grants: Grants, decoded: Flags) -> None:
        pass

    def ask(self, processes: Numbers) -> None:
        pass

    def hear(self, grants: Grants, delay: int, acked: Flags) -> None:
        self._context.rate_control.hear(self._stacks.run_of(grants.processes), grants, delay, acked)

    def _judged_db(self, grants: Grants, *, as_sent: bool = False) -> Floats:
        """Return each code block's effective SNR as the receiver estimates it, with any `--snr-error`."""
        return self._context.errors.judged_db(self._context.channel.effective_db(grants, self._stacks, as_sent=as_sent))


class QueueScheduler(BaseScheduler):
    """Serves waiting packets first, the oldest first, and gives what is left of a slot to a new packet.

    A retransmission gets the number of PRBs in `_wanted`: the whole slot, unless a subclass sets fewer. The schemes ir,
    chase, xp and one-shot use this class directly.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._wanted = np.full(self._stacks.processes, self._stacks.prbs)
        self._least_prbs = min(LEAST_NEW_PRBS, self._stacks.prbs)
        self._runs = np.arange(self._stacks.runs)

    def grants(self, turn: Turn) -> Grants:
        return self._give_out(turn, self._context.rate_control.formats(turn.slot))

    def _give_out(self, turn: Turn, formats: Numbers) -> Grants:
        """Give out a slot's PRBs. `formats` has the transport format that a new packet would get in each run."""
        total = self._stacks.prbs
        left = total * turn.is_open
        processes, first_prbs = self._serve_waiting(turn, left)
        retransmissions = len(processes)
        runs, new = self._free_processes(turn, np.flatnonzero(turn.may_start & (left >= self._least_prbs)))
        return Grants(
            np.concatenate([processes, new]),
            np.full(retransmissions + len(new), turn.slot),
            np.concatenate([first_prbs, total - left[runs]]),
            np.concatenate([self._wanted[processes], left[runs]]),
            np.concatenate([np.full(retransmissions, RETRANSMISSION), formats[runs]]),
        )

    def _serve_waiting(self, turn: Turn, left: Numbers) -> tuple[Numbers, Numbers]:
        """Return the processes that get a retransmission, and the first PRB of each.

        `left` holds each run's number of free PRBs, and is reduced in place.
        """
        stacks = self._stacks
        if stacks.per_run == 1:
            processes = np.flatnonzero(turn.is_waiting.ravel() & turn.is_open)
            left[processes] -= self._wanted[processes]
            return processes, np.zeros(len(processes), np.intp)
        wanted = self._wanted.reshape(stacks.runs, -1)
        queue = np.where(turn.is_waiting, stacks.began.reshape(wanted.shape), _NEVER)
        served, first_prbs = [], []
        while True:
            queue[wanted > left[:, None]] = _NEVER  # what does not fit waits for the next slot
            oldest = queue.argmin(axis=1)
            runs = np.flatnonzero(queue[self._runs, oldest] < _NEVER)
            served.append(runs * stacks.per_run + oldest[runs])
            first_prbs.append(stacks.prbs - left[runs])
            left[runs] -= self._wanted[served[-1]]
            if not left[runs].any():
                return np.concatenate(served), np.concatenate(first_prbs)
            queue[runs, oldest[runs]] = _NEVER

    def _free_processes(self, turn: Turn, runs: Numbers) -> tuple[Numbers, Numbers]:
        """Return those of `runs` that have a free HARQ process, and the first free process of each."""
        per_run = self._stacks.per_run
        processes = runs if per_run == 1 else runs * per_run + turn.is_free.argmax(axis=1)[runs]
        is_free = turn.is_free.ravel()[processes]
        if is_free.all():
            return runs, processes
        if not self._context.limits_processes:
            raise OutOfProcesses
        return runs[is_free], processes[is_free]
