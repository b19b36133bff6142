"""Layer-coded HARQ in which ρ(snr) is the smallest rate whose Pb is at most ε.

ρ does not depend on J, so W is linear in J and needs no grid.
"""

from collections.abc import Sequence

import numpy as np

from harqsim.harq.backlog import Choices, Value
from harqsim.harq.curves import Floats
from harqsim.harq.policy import Policy
from harqsim.harq.problem import Nodes, Problem
from harqsim.harq.scheme import Answer, Scheme, layering, of_layers

# What `best` tries: 40 to a decade, at three digits, so that the ε reported gives the same result again.
_CANDIDATES = [float(f"{epsilon:.3g}") for epsilon in np.logspace(-4, 0, 160, endpoint=False)]


def _choices(nodes: Nodes, epsilons: Sequence[float]) -> Choices:
    outage = 1 - nodes.success
    return np.stack([(outage <= epsilon + 1e-15).argmax(axis=1) for epsilon in epsilons])


def _outcomes(nodes: Nodes, epsilons: Sequence[float]) -> Floats:
    """For each ε and SNR: the chance that backtracking succeeds, and that times the R − ρ that it recovers."""
    choices = _choices(nodes, epsilons)
    success = nodes.success[np.arange(len(nodes.snr_db)), choices]
    return np.stack([success, success * (nodes.curves.rate - nodes.curves.rhos[choices])])


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Answer]:
    round_, rate = problem.at(mean_snr_db), problem.curves.rate
    epsilons = _CANDIDATES if isinstance(problem.epsilon, str) else [problem.epsilon]
    outcomes = round_.nodes.once(("fixed-outage", problem.epsilon), lambda: _outcomes(round_.nodes, epsilons))
    kept, recovered = outcomes @ round_.failing
    success, failure = round_.success, round_.failure
    level = slope = np.zeros(len(epsilons))  # W(J) = level + slope·J
    answers = {}
    for k in range(1, max(rounds) + 1):
        level, slope = success * rate + failure * level + recovered * slope, success + kept * slope
        if k in rounds:
            best = int(level.argmax())
            answers[k] = of_layers(round_, Value(float(level[best]), 1 - failure**k), k, epsilon=epsilons[best])
    return [answers[k] for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    epsilon = _solve(problem, mean_snr_db, [rounds])[0].found["epsilon"]
    return Policy.of("fixed-outage", problem, np.zeros(1), [_choices(problem.cells, [epsilon])] * (rounds - 1))


SCHEME = Scheme(_solve, layering, _policy, lambda problem: problem.epsilon == "best", options=("epsilon",))
