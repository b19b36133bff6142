"""What a scheme is, and what several share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from harqsim.harq.backlog import Value
from harqsim.harq.combining import failures
from harqsim.harq.curves import Floats, carries_parity
from harqsim.harq.packet import Combining
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Problem, Round
from harqsim.harq.sums import INFORMATION, Sum


class Answer(NamedTuple):
    throughput: float
    expected_rounds: float
    loss: float  # the chance that a cycle ends with nothing delivered
    found: Mapping[str, Any] = {}  # further columns: what the scheme chose


class Move(NamedTuple):
    """What a scheme does after a failure, when it is played."""

    rate: float
    carries_parity: bool
    combining: Combining  # for drawn errors
    policy: Policy | None = None  # without one, it always asks for more of the same packet
    all_or_none: bool = False
    same_symbols: bool = False  # more of a packet is its first round again, not the next redundancy
    added: tuple[float, ...] = ()  # new bits that each later round adds to the same packet
    most_rounds: int | None = None

    @classmethod
    def on(cls, problem: Problem, rule: Sum = INFORMATION) -> Self:
        curves = problem.curves
        return cls(curves.rate, carries_parity(curves.link), Combining(rule, [curves.plain]))


def layering(problem: Problem, answer: Answer, policy: Policy | None) -> Move:
    return Move.on(problem)._replace(policy=policy)


class Scheme(NamedTuple):
    """`solve(problem, mean SNR in dB, round counts)` gives one answer for each count.

    `move(problem, answer, policy)` plays one. A scheme that backtracks also has
    `policy(problem, mean SNR in dB, rounds)`.
    """

    solve: Callable[[Problem, float, Sequence[int]], list[Answer]]
    move: Callable[[Problem, Answer, Policy | None], Move]
    policy: Callable[[Problem, float, int], Policy] | None = None
    policy_needs_mean: Callable[[Problem], bool] = lambda problem: False
    check: Callable[[Problem, Sequence[int]], None] = lambda problem, rounds: None
    options: tuple[str, ...] = ()  # those of the options that only some schemes have a use for


def of_layers(round_: Round, value: Value, rounds: int, **found: Any) -> Answer:
    """For rounds that are decoded alone."""
    length = round_.expected_rounds(rounds)
    return Answer(value.reward / length, length, min(max(1 - value.delivery, 0.0), 1.0), found)


def of_failures(chances: Floats, rates: Floats | float, **found: Any) -> Answer:
    """For rounds that are decoded together, from f_1 … f_K and the reward of a success in each round."""
    reached = np.concatenate([[1.0], chances[:-1]])
    length = float(reached.sum())
    return Answer(float(np.sum(rates * (reached - chances))) / length, length, float(chances[-1]), found)


def summed(rule: Sum, problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
    """For one message that is decoded from all its rounds, combined by `rule`."""
    chances = failures(problem, rule, mean_snr_db, max(rounds))
    return [of_failures(chances[:k], problem.curves.rate) for k in rounds]
