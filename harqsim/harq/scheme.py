"""What a scheme is, and the answers that several share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from harqsim.harq.backlog import Value
from harqsim.harq.combining import Rule, failures
from harqsim.harq.curves import Floats
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Problem, Round


class Answer(NamedTuple):
    throughput: float
    expected_rounds: float
    loss: float  # the chance that a cycle ends with nothing delivered
    found: Mapping[str, Any] = {}  # further columns: what the scheme chose


class Scheme(NamedTuple):
    """`solve(problem, mean SNR in dB, round counts)` gives one answer for each count.

    A scheme that backtracks also has `policy(problem, mean SNR in dB, rounds)`.
    """

    solve: Callable[[Problem, float, Sequence[int]], list[Answer]]
    policy: Callable[[Problem, float, int], Policy] | None = None
    policy_needs_mean: Callable[[Problem], bool] = lambda problem: False
    check: Callable[[Problem, Sequence[int]], None] = lambda problem, rounds: None


def of_layers(round_: Round, value: Value, rounds: int, **found: Any) -> Answer:
    """For rounds that are decoded alone."""
    length = round_.expected_rounds(rounds)
    return Answer(value.reward / length, length, min(max(1 - value.delivery, 0.0), 1.0), found)


def of_failures(chances: Floats, rates: Floats | float, **found: Any) -> Answer:
    """For rounds that are decoded together, from f_1 … f_K and the reward of a success in each round."""
    reached = np.concatenate([[1.0], chances[:-1]])
    length = float(reached.sum())
    return Answer(float(np.sum(rates * (reached - chances))) / length, length, float(chances[-1]), found)


def combining(rule: Rule) -> Scheme:
    """The scheme that decodes one message from all its rounds, combined by `rule`."""

    def solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
        chances = failures(problem, rule, mean_snr_db, max(rounds))
        return [of_failures(chances[:k], problem.curves.rate) for k in rounds]

    return Scheme(solve)
