"""The fixed-outage scheme: layered HARQ that asks for just enough bits of a failed packet to meet a target ε.

It asks for the smallest ρ, in bits per symbol, with which the packet fails again with a chance Pb ≤ ε. That ρ does not
depend on the backlog J, the bits that stored packets are expected to deliver. So the expected reward W is linear in J
and needs no grid.
"""

from collections.abc import Sequence

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.policy.policy import Policy
from harqsim.optimizer.policy.tabulate import policy_from
from harqsim.optimizer.schemes.scheme import Performance, Scheme, as_planned, of_value
from harqsim.optimizer.solver.backlog import Backlogs, Choices, Value
from harqsim.optimizer.solver.problem import Problem, SnrGrid

# The values that `--epsilon best` tries: 40 to a decade, at three digits, so that a reported ε reproduces its result.
_CANDIDATES = [float(f"{epsilon:.3g}") for epsilon in np.logspace(-4, 0, 160, endpoint=False)]


def _choices(nodes: SnrGrid, epsilons: Sequence[float]) -> Choices:
    outage = 1 - nodes.success
    return np.stack([(outage <= epsilon + 1e-15).argmax(axis=1) for epsilon in epsilons])


def _outcomes(nodes: SnrGrid, grid: Backlogs, epsilons: Sequence[float]) -> Floats:
    """Return, for each ε and SNR: 1 − Pb, the backlog that follows an empty one, and the new bits R − ρ."""
    choices = _choices(nodes, epsilons)
    success = nodes.success[np.arange(len(nodes.snr_db)), choices]
    return np.stack([success, grid.after(np.zeros(1), choices, success), (grid.rate - grid.rhos)[choices]])


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    round_, rate = problem.as_seen(mean_snr_db), problem.curves.rate
    epsilons = _CANDIDATES if isinstance(problem.options.epsilon, str) else [problem.options.epsilon or 0.1]
    outcomes = round_.nodes.once("fixed-outage", lambda: _outcomes(round_.nodes, Backlogs(problem), epsilons))
    kept, recovered, new = outcomes @ round_.failing
    success, failure = round_.success, round_.failure
    level = slope = np.zeros(len(epsilons))  # W(J) = level + slope·J
    answers = {}
    for k in range(1, max(rounds) + 1):
        level, slope = success * rate + failure * level + recovered * slope, success + kept * slope
        if k in rounds:
            taken = rate + new * round_.expected_rounds(k - 1)
            excess = np.maximum(1 - level / taken - (problem.options.max_loss or 1), 0)
            best = int(np.where(excess == excess.min(), level, -np.inf).argmax())
            value = Value(float(level[best]), 1 - failure**k, float(taken[best]), round_.expected_rounds(k))
            answers[k] = of_value(value, epsilon=epsilons[best])
    return [answers[k] for k in rounds]


def _policy(problem: Problem, mean_snr_db: float, rounds: int) -> Policy:
    epsilon = _solve(problem, mean_snr_db, [rounds])[0].found["epsilon"]
    grid, nodes = Backlogs(problem), problem.as_seen(mean_snr_db, for_policy=True).nodes
    same = slice(grid.zero, grid.zero + 1), _choices(nodes, [epsilon])
    return policy_from("fixed-outage", problem, grid, [nodes], {(k, 1): same for k in range(1, rounds)})


SCHEME = Scheme(
    _solve,
    as_planned,
    _policy,
    lambda problem: problem.options.epsilon == "best" or bool(problem.options.snr_error),
    options=("epsilon", "snr_error", "levels"),
)
