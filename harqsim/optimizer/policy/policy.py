"""A feedback policy: all that a receiver would store, from one state to the next."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base import notebook
from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB, InputError, whole
from harqsim.optimizer.combining.effective_snr import INFORMATION, EffectiveSnrModel
from harqsim.optimizer.curves.curves import Curves
from harqsim.optimizer.policy.lengths import REACH_DB, LengthPolicy
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.solver.backlog import next_backlog
from harqsim.tables.settings import facts_of, of_first_transmission, unlike_settings

if TYPE_CHECKING:
    import pandas as pd

_SPAN = 4 * MAX_SNR_DB  # tables over the SNR are laid this far apart on one axis, to search many at once


class Rule(NamedTuple):
    """The feedback at one backlog J: `indices[i]` for SNRs from `thresholds_db[i − 1]` up to `thresholds_db[i]`."""

    backlog: float
    thresholds_db: tuple[float, ...]
    indices: tuple[int, ...]


class Outage(NamedTuple):
    """The outage Pb of a backtrack rate, where it is chosen. It is straight between these points, and level beyond."""

    snr_db: tuple[float, ...]
    chance: tuple[float, ...]


class State(NamedTuple):
    """A receiver's state before a round. All but `round` may be arrays, for many HARQ processes at once."""

    round: int  # from 1
    backlog: ArrayLike  # J
    sent: ArrayLike = 0  # the rounds that this packet has had
    snr_db: ArrayLike = 0.0  # their effective SNR


@dataclass(frozen=True)
class Policy:
    """What to feed back after a round fails. Get one from `make_policy`, and run it with `start` and `step`.

    Index i asks for a new layer with the backtrack rate `rhos[i]`. An `adaptive` policy has one index more, which asks
    for more redundancy of the same packet. J is the reward, in bits per symbol, that waits in the stored blocks; it
    starts at 0, or at R for `aon`.
    """

    scheme: str
    rate: float
    rhos: tuple[float, ...]  # by feedback index
    link: Mapping[str, Any] = field(repr=False)
    rules: tuple[tuple[Rule, ...], ...] = field(repr=False)  # after a packet's first round: by round, then by rising J
    # The rules after a packet's n-th round, by (round, n). The highest n also serves for later rounds.
    later_rules: Mapping[tuple[int, int], tuple[Rule, ...]] = field(default_factory=dict, repr=False)
    outages: tuple[tuple[Outage, ...], ...] = field(default=(), repr=False)  # by that n, then by index
    sum: EffectiveSnrModel | None = field(default=None, repr=False)  # how rounds add up, if it may retransmit
    all_or_none: bool = field(default=False, repr=False)
    snr_error: float = 0.0  # the deviation, in dB, of the estimates that it was made for
    max_loss: float | None = None
    mean_snr_db: float | None = None  # the mean SNR that it was made for, if it depends on one

    @property
    def range_db(self) -> tuple[float, float] | None:
        """The mean SNRs at which it may be used. Far below them, it can lose many times what ir would."""
        return None if self.mean_snr_db is None else (self.mean_snr_db - REACH_DB, self.mean_snr_db + REACH_DB)

    @property
    def rounds(self) -> int:
        """The most rounds of a cycle, K. The last round needs no rule."""
        return len(self.rules) + 1

    @property
    def feedback_bits(self) -> int:
        """The bits that are fed back beside the ACK or NACK."""
        return (len(self.rhos) - (self.sum is None)).bit_length()

    def start(self) -> State:
        """Return the state at the start of a cycle."""
        return State(1, self.rate * self.all_or_none)

    def step(self, state: State, snr_db: ArrayLike) -> tuple[NDArray[np.intp], State]:
        """Return the index to feed back after the state's round failed at `snr_db`, and the next state.

        >>> from harqsim import Synthetic, make_policy
        >>> policy = make_policy(Synthetic(), levels=4)
        >>> index, state = policy.step(policy.start(), 7.0)
        >>> policy.rhos[index], state.round, round(float(state.backlog), 2)
        (1.875, 2, 1.82)
        """
        if not self.outages and len(self.rules[-1]) > 1 and not self.all_or_none:
            raise InputError("This policy is from a file of format 1, which lacks Pb. Make it again from its table.")
        backlog, sent, so_far, snr = np.broadcast_arrays(*state[1:], np.asarray(snr_db, float))
        effective = (self.sum or INFORMATION).add(sent, so_far, snr.clip(-MAX_SNR_DB, MAX_SNR_DB))
        index = self.index(effective, backlog, state.round, sent + 1)
        is_more = index == len(self.rhos)
        after = np.where(is_more, backlog, self.backlog_after(backlog, index, effective, sent + 1))
        return index, State(state.round + 1, after, (sent + 1) * is_more, effective * is_more)

    def __call__(self, snr_db: ArrayLike, backlog: ArrayLike = 0.0, round: int = 1, sent: ArrayLike = 1) -> Floats:
        """Return ρ after `round` (from 1) fails with the reward `backlog` waiting. NaN asks for a retransmission.

        `snr_db` is the effective SNR of the `sent` rounds that the packet has had. All three broadcast.
        """
        return np.array([*self.rhos, math.nan])[self.index(snr_db, backlog, round, sent)]

    def index(
        self, snr_db: ArrayLike, backlog: ArrayLike = 0.0, round: int = 1, sent: ArrayLike = 1
    ) -> NDArray[np.intp]:
        """Return the feedback index, from 0, by the rule whose J is nearest."""
        round = whole("round", round, 1, len(self.rules))
        snr, waiting, stage = np.broadcast_arrays(
            np.asarray(snr_db, float), np.asarray(backlog, float), self._stage(sent)
        )
        if np.isnan(snr).any() or np.isnan(waiting).any():
            raise InputError("A policy cannot be called with NaN. Give an SNR in dB and a backlog.")
        indices = np.empty(snr.shape, np.intp)
        for n in np.unique(self._stage(sent)).tolist():
            if (round, n) not in self._searches:
                raise InputError(f"A packet cannot have had {n} rounds by round {round} under this policy. Check sent.")
            (middles, starts, answers), here = self._searches[round, n], stage == n
            keys = _SPAN * np.searchsorted(middles, waiting[here]) + snr[here].clip(-MAX_SNR_DB - 1, MAX_SNR_DB + 1)
            indices[here] = answers[np.searchsorted(starts, keys, side="right") - 1]
        return indices

    def backlog_after(self, backlog: Floats, index: NDArray[np.intp], snr_db: Floats, sent: ArrayLike) -> Floats:
        """Return the backlog J after a new layer. This is not part of the public interface."""
        rate = np.minimum(index, len(self.rhos) - 1)
        keys = _SPAN * ((self._stage(sent) - 1) * len(self.rhos) + rate) + np.clip(snr_db, -MAX_SNR_DB, MAX_SNR_DB)
        success = 1 - np.interp(keys, *self._outages) if self.outages else np.ones(np.shape(keys))
        return next_backlog(
            backlog, self.rate, np.array(self.rhos)[rate], success, facts_of(self.link).carries_parity, self.all_or_none
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each SNR range: round, backlog, snr_from_db, snr_to_db, index, rho, sent."""
        import pandas as pd

        rows = [
            (k, rule.backlog, low, high, index, (*self.rhos, math.nan)[index], n)
            for k, n, rules in all_rules(self)
            for rule in rules
            for low, high, index in zip(
                (-math.inf, *rule.thresholds_db), (*rule.thresholds_db, math.inf), rule.indices, strict=True
            )
        ]
        return pd.DataFrame(rows, columns=["round", "backlog", "snr_from_db", "snr_to_db", "index", "rho", "sent"])

    def _repr_html_(self) -> str:
        facts = {name: getattr(self, name) for name in ("rate", "rounds", "feedback_bits", "max_loss", "range_db")}
        return notebook.html(f"Policy of {self.scheme}", facts, self.to_frame().to_html(max_rows=12, index=False))

    def _stage(self, sent: ArrayLike) -> NDArray[np.intp]:
        return np.minimum(np.asarray(sent, np.intp), max((n for _, n in self.later_rules), default=1))

    @functools.cached_property
    def _searches(self) -> dict[tuple[int, int], tuple[Floats, Floats, NDArray[np.intp]]]:
        """The search tables by round and stage: where the nearest J changes, where each range starts, and its index."""
        made = {}
        for k, n, rules in all_rules(self):
            stored = np.array([rule.backlog for rule in rules])
            starts = [
                _SPAN * i + np.clip([-_SPAN, *rule.thresholds_db], -_SPAN / 2, _SPAN / 3)
                for i, rule in enumerate(rules)
            ]
            made[k, n] = (
                (stored[:-1] + stored[1:]) / 2,
                np.concatenate(starts),
                np.concatenate([rule.indices for rule in rules]),
            )
        return made

    @functools.cached_property
    def _outages(self) -> tuple[Floats, Floats]:
        tables = [outage for stage in self.outages for outage in stage]
        keys = [_SPAN * i + np.array([-_SPAN / 3, *table.snr_db, _SPAN / 3]) for i, table in enumerate(tables)]
        return np.concatenate(keys), np.concatenate([np.pad(table.chance, 1, "edge") for table in tables])


def all_rules(policy: Policy) -> Iterator[tuple[int, int, Sequence[Rule]]]:
    """Yield (round, the packet's rounds, rules), in rising order."""
    first = {(k, 1): rules for k, rules in enumerate(policy.rules, 1)}
    return ((*key, rules) for key, rules in sorted({**first, **policy.later_rules}.items()))


def columns_for(policy: Policy, curves: Curves, rounds: int) -> NDArray[np.intp]:
    """Return which of the curves' rates each feedback index means. Refuse a policy for another link."""
    made, given = (facts_of(link).known_bits or "message" for link in (policy.link, curves.link))
    if made != given and {**policy.link, "known_bits": 0} == {**curves.link, "known_bits": 0}:
        raise InputError(
            f"The policy was made for --known-bits {made}, and the curves carry {given} bits. "
            f"Make one from these curves, or use a table with --known-bits {made}."
        )
    refuse_other_link(policy, curves.rate, curves.link, rounds)
    distance = np.abs(np.array(policy.rhos)[:, None] - curves.rhos)
    if (distance.min(axis=1) > 1e-6).any():
        raise InputError(
            f"The policy uses {len(policy.rhos)} backtrack rates, and the curves lack some of them. "
            "Use the table, and the --levels, that it was made with."
        )
    return np.asarray(distance.argmin(axis=1))


def refuse_other_link(
    policy: Policy | StackPolicy | LengthPolicy, rate: float, link: Mapping[str, Any], rounds: int
) -> None:
    unlike = unlike_settings({"rate": policy.rate}, {"rate": rate})
    if unlike := unlike + unlike_settings(*map(of_first_transmission, (policy.link, link))):
        raise InputError(f"The policy was made for another link: {'; '.join(unlike)}. Make one from these curves.")
    if rounds > policy.rounds:
        raise InputError(f"The policy is for up to {policy.rounds} rounds, not {rounds}. Make one for more.")
