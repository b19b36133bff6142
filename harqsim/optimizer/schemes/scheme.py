"""The interface of a HARQ scheme, and the helpers that several schemes share."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining.effective_snr import INFORMATION, EffectiveSnrModel
from harqsim.optimizer.combining.model import Combining
from harqsim.optimizer.curves.backtracking import Backtracking
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.solver.backlog import Value
from harqsim.optimizer.solver.convolution import failures
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.solver.stages import Stage
from harqsim.tables.settings import facts_of

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink


class Performance(NamedTuple):
    throughput: float
    expected_rounds: float
    loss: float  # the chance that a cycle ends with nothing delivered
    residual_loss: float  # the share of the source bits taken in that are never delivered
    combining: Combining | None = None  # the model of soft combining that the prediction rests on, if any
    found: Mapping[str, Any] = {}  # further columns: what the scheme chose
    approximation: str = ""  # any other approximation that the prediction rests on


class SchemeRules(NamedTuple):
    """What a scheme does after a failure, when it is simulated."""

    rate: float
    carries_parity: bool = False
    combining: Combining | None = None  # the model of soft combining, for errors that are drawn from BLER curves
    backtracking: Backtracking | None = None
    policy: AnyPolicy | None = None  # without a policy, the scheme always retransmits
    same_symbols: bool = False  # a retransmission is the first transmission again, not the next redundancy
    added: tuple[float, ...] = ()  # new bits that each retransmission adds to the same packet
    most_rounds: int | None = None
    shares: tuple[float, ...] | str = ()  # each retransmission's share of the first PRBs, or "best"
    code_block_groups: int = 0  # above 0, only the failed ones of this many groups are retransmitted
    scheduler: Any = None  # a user's own scheduler, as a class or an instance

    @property
    def carries_bits(self) -> bool:
        """Whether a new packet may carry bits of a failed one."""
        return isinstance(self.policy, Policy | StackPolicy)

    @property
    def reads_reports(self) -> bool:
        """Whether the transmitter reads the reported SNRs, even with a fixed MCS."""
        return isinstance(self.policy, LengthPolicy) or self.scheduler is not None

    @property
    def reads_snrs(self) -> bool:
        """Whether the feedback depends on the SNR of each transmission."""
        return self.policy is not None or self.scheduler is not None

    @property
    def shares_slots(self) -> bool:
        """Whether a transmission may take part of a slot."""
        return bool(self.shares or self.code_block_groups or self.reads_reports)

    @property
    def all_or_none(self) -> bool:
        return isinstance(self.policy, Policy) and self.policy.all_or_none

    @property
    def greatest_throughput(self) -> float:
        return max(total / k for k, total in enumerate(itertools.accumulate([self.rate, *self.added]), 1))

    @classmethod
    def on(cls, problem: Problem, rule: EffectiveSnrModel = INFORMATION) -> Self:
        curves = problem.curves
        backtracking = problem.once("backtracking", lambda: Backtracking(curves))
        return cls(curves.rate, facts_of(curves.link).carries_parity, Combining(rule, [curves.plain]), backtracking)


def as_planned(problem: Problem, performance: Performance, policy: AnyPolicy | None) -> SchemeRules:
    rules = SchemeRules.on(problem)
    return rules._replace(policy=policy, combining=performance.combining or rules.combining)


class Scheme(NamedTuple):
    """How a scheme's performance is predicted, and how the simulation engine runs it.

    `solve(problem, mean SNR in dB, round counts)` gives a performance for each count. It is None for a scheme that can
    only be simulated. `rules(problem, performance, policy)` says how to simulate one of those performances. A scheme
    with more feedback than an ACK also has `policy(problem, mean SNR in dB, rounds)`. A scheme that can be simulated on
    a link with no BLER curves has `without_curves(link, options, rounds)`.
    """

    solve: Callable[[Problem, float, Sequence[int]], list[Performance]] | None
    rules: Callable[[Problem, Performance, Any], SchemeRules] = as_planned
    policy: Callable[[Problem, float, int], AnyPolicy] | None = None
    policy_needs_mean: Callable[[Problem], bool] = lambda problem: False
    check: Callable[[Problem, Sequence[int]], None] = lambda problem, rounds: None
    options: tuple[str, ...] = ()  # the scheme-specific options that this scheme takes
    all_or_none: bool = False
    without_curves: Callable[["CodedLink", SchemeOptions, int], SchemeRules] | None = None
    shares_slots: bool = False  # a transmission may take part of a slot, so the link needs PRBs
    counts_positions: bool = False  # the scheme's decoding errors can be drawn from the buffer model
    repeats: bool = False  # whether the scheme works with --repetitions
    retransmits: bool = True  # whether the scheme acts on a NACK
    obstacle: Callable[[Problem, int], str] = lambda problem, rounds: ""  # why `solve` cannot serve so many rounds
    # With link adaptation, the policies of all MCSs, if they are made together. The arguments are the problems, their
    # required SNRs, the mean SNR, the rounds, the target BLER, and the age of a report in slots.
    adapted_policies: Callable[[Sequence[Problem], Floats, float, int, float, int], Sequence[LengthPolicy]] | None = (
        None
    )

    @property
    def sends_redundancy(self) -> bool:
        """Whether a retransmission can send other bits of the packet, as the link's options choose them."""
        return "rv_sequence" in self.options or "combining" in self.options

    @property
    def needs_backtrack_curves(self) -> bool:
        return self.policy is not None and self.without_curves is None


def first_stage(problem: Problem, mean_snr_db: float, *, for_policy: bool = False) -> list[Stage]:
    """Return a Markov chain of one `Stage`, for a scheme that never retransmits a packet."""
    round_ = problem.as_seen(mean_snr_db, for_policy=for_policy)
    return [Stage(round_.nodes, round_.failing[None])]


def of_value(value: Value, **found: Any) -> Performance:
    loss, residual = (min(max(1 - share, 0.0), 1.0) for share in (value.delivery, value.reward / value.taken))
    return Performance(max(value.reward, 0.0) / value.rounds, value.rounds, loss, residual, None, found)


def of_failures(chances: Floats, rates: Floats | float, **found: Any) -> Performance:
    """Return the performance of a packet whose transmissions are soft-combined.

    `chances[k − 1]` is the chance that it still fails after k rounds, and `rates` gives the bits per symbol that a
    success in each round delivers. `found` holds further columns of the result.
    """
    reached = np.concatenate([[1.0], chances[:-1]])
    reward, length = float(np.sum(rates * (reached - chances))), float(reached.sum())
    lost = float(np.broadcast_to(rates, len(chances))[-1] * chances[-1])
    return Performance(reward / length, length, float(chances[-1]), lost / (reward + lost), None, found)


def summed(rule: EffectiveSnrModel, problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    """Return the performance for each count in `rounds`, of a packet whose transmissions' SNRs combine by `rule`."""
    chances = failures(problem, rule, mean_snr_db, max(rounds))
    return [of_failures(chances[:k], problem.curves.rate) for k in rounds]
