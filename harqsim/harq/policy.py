"""A feedback policy: the table of SNR thresholds that a receiver would store."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.errors import InputError, whole
from harqsim.harq.curves import Curves, Floats
from harqsim.harq.problem import Problem
from harqsim.tables.table import plain_settings, unlike_settings

if TYPE_CHECKING:
    import pandas as pd


class Rule(NamedTuple):
    """For one J: feed back `indices[i]` for SNRs from `thresholds_db[i − 1]` up to `thresholds_db[i]`."""

    backlog: float
    thresholds_db: tuple[float, ...]
    indices: tuple[int, ...]


@dataclass(frozen=True)
class Policy:
    """The backtrack rate ρ_k(snr, J) to feed back after round k fails. Get one from `make_policy`.

    J is the reward, in bits per symbol, that waits in the stored blocks; it starts at 0, or at R for `aon`.
    """

    scheme: str
    rate: float
    rhos: tuple[float, ...]  # by feedback index
    link: Mapping[str, Any] = field(repr=False)
    rules: tuple[tuple[Rule, ...], ...] = field(repr=False)  # by round, then by rising J

    @classmethod
    def of(cls, scheme: str, problem: Problem, backlogs: Floats, choices: Sequence[NDArray[np.intp]]) -> Self:
        """From each round's choices (backlogs, cells). Backlogs that a round cannot reach are left out."""
        curves, edges = problem.curves, problem.edges.round(6)
        made: dict[int, list[Rule]] = {}  # most policies are the same in every round
        rules = []
        for done, table in enumerate(choices):
            if id(table) not in made:
                made[id(table)] = [_rule(j, edges, row) for j, row in zip(backlogs.tolist(), table, strict=False)]
            rules.append(tuple(made[id(table)][: np.searchsorted(backlogs, backlogs[0] + done * curves.rate) + 1]))
        return cls(scheme, curves.rate, tuple(curves.rhos.tolist()), plain_settings(curves.link), tuple(rules))

    @property
    def rounds(self) -> int:
        """K. The last round needs no rule."""
        return len(self.rules) + 1

    def __call__(self, snr_db: ArrayLike, backlog: ArrayLike = 0.0, round: int = 1) -> Floats:
        """ρ after `round` (from 1) fails at `snr_db`, with the reward `backlog` waiting. Both broadcast."""
        return np.array(self.rhos)[self.index(snr_db, backlog, round)]

    def index(self, snr_db: ArrayLike, backlog: ArrayLike = 0.0, round: int = 1) -> NDArray[np.intp]:
        """The feedback index, from 0, by the rule whose J is nearest."""
        rules = self.rules[whole("round", round, 1, len(self.rules)) - 1]
        snr, waiting = np.broadcast_arrays(np.asarray(snr_db, float), np.asarray(backlog, float))
        if np.isnan(snr).any() or np.isnan(waiting).any():
            raise InputError("A policy cannot be called with NaN. Give an SNR in dB and a backlog.")
        stored = np.array([rule.backlog for rule in rules])
        nearest = np.asarray(np.searchsorted((stored[:-1] + stored[1:]) / 2, waiting))
        indices = np.empty(snr.shape, np.intp)
        for i in np.unique(nearest):
            here, rule = nearest == i, rules[i]
            indices[here] = np.array(rule.indices)[np.searchsorted(rule.thresholds_db, snr[here], side="right")]
        return indices

    def to_frame(self) -> "pd.DataFrame":
        """One row for each SNR range: round, backlog, snr_from_db, snr_to_db, index, rho."""
        import pandas as pd

        rows = [
            (k, rule.backlog, low, high, index, self.rhos[index])
            for k, rules in enumerate(self.rules, 1)
            for rule in rules
            for low, high, index in zip(
                (-math.inf, *rule.thresholds_db), (*rule.thresholds_db, math.inf), rule.indices, strict=True
            )
        ]
        return pd.DataFrame(rows, columns=["round", "backlog", "snr_from_db", "snr_to_db", "index", "rho"])


def _rule(backlog: float, edges: Floats, choices: NDArray[np.intp]) -> Rule:
    changes = np.flatnonzero(np.diff(choices))
    return Rule(round(backlog, 9), tuple(edges[changes].tolist()), tuple(choices[np.r_[0, changes + 1]].tolist()))


def columns_for(policy: Policy, curves: Curves, rounds: int) -> NDArray[np.intp]:
    """Which of the curves' rates each feedback index means. Refuses a policy for another link."""
    if unlike := unlike_settings({"rate": policy.rate, **policy.link}, {"rate": curves.rate, **curves.link}):
        raise InputError(f"The policy was made for another link: {'; '.join(unlike)}. Make one from these curves.")
    if rounds > policy.rounds:
        raise InputError(f"The policy is for up to {policy.rounds} rounds, not {rounds}. Make one for more.")
    distance = np.abs(np.array(policy.rhos)[:, None] - curves.rhos)
    if (distance.min(axis=1) > 1e-6).any():
        raise InputError(
            f"The policy uses {len(policy.rhos)} backtrack rates, and the curves lack some of them. "
            "Use the table, and the --levels, that it was made with."
        )
    return np.asarray(distance.argmin(axis=1))
