"""The feedback policy of a layered scheme: the lookup tables that a receiver stores, and the state that it keeps.

After a failure, the next packet (a new *layer*) carries ρ bits per symbol of the failed one. Once those are known, a
*backtrack* decodes the failed packet again. The *backlog* J is the bits per symbol that the stored, failed packets are
expected to deliver. A packet's *stage* is its number of transmissions, capped at the highest that has rules.
"""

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
    """The chance Pb that a backtrack at one rate fails, against the SNR: linear between the points, constant beyond."""

    snr_db: tuple[float, ...]
    chance: tuple[float, ...]


class State(NamedTuple):
    """A receiver's state before a round. All but `round` may be arrays, for many HARQ processes at once."""

    round: int  # from 1
    backlog: ArrayLike  # J, the bits per symbol that the stored packets are expected to deliver
    sent: ArrayLike = 0  # the rounds that this packet has had
    snr_db: ArrayLike = 0.0  # the effective SNR of those rounds


@dataclass(frozen=True)
class Policy:
    """What the receiver of a layered scheme feeds back after a failed round. Get one from `make_policy`.

    Run it with `start` and `step`. Index i asks for a new packet that also carries `rhos[i]` bits per symbol of the
    failed one. An adaptive policy has one index more, which asks for a retransmission. The backlog J is the bits per
    symbol that the stored, undecoded packets are expected to deliver. It starts at 0, or at R for aon.

    Attributes
    ----------
    scheme : str
        The scheme: layered, adaptive, aon or fixed-outage.
    rate : float
        The message bits per symbol, R.
    rhos : tuple of float
        The backtrack rate ρ that each feedback index asks for, in bits per symbol.
    link : dict
        The settings of the link that the policy was made for.
    rules : tuple of tuple of Rule
        The SNR thresholds after a packet's first transmission: by round, and then by rising J.
    later_rules : dict
        The thresholds after a packet's n-th transmission, by (round, n). The highest n also serves for later ones.
    outages : tuple of tuple of Outage
        The chance that a backtrack decoding fails, against the SNR: by n, and then by feedback index.
    sum : EffectiveSnrModel or None
        How the SNRs of a packet's transmissions add up, if the policy may retransmit.
    all_or_none : bool
        Whether a cycle delivers either all of its packets or none, as in aon.
    snr_error : float
        The standard deviation, in dB, of the SNR estimates that the policy was made for.
    max_loss : float or None
        The cap on the share of lost source bits that the policy was made for.
    mean_snr_db : float or None
        The mean SNR in dB that the policy was made for, if it depends on one.

    Examples
    --------
    >>> from harqsim import Synthetic, make_policy
    >>> policy = make_policy(Synthetic(), "layered", levels=4)
    >>> policy.feedback_bits, float(policy(snr_db=7))
    (2, 1.875)
    """

    scheme: str
    rate: float
    rhos: tuple[float, ...]
    link: Mapping[str, Any] = field(repr=False)
    rules: tuple[tuple[Rule, ...], ...] = field(repr=False)
    later_rules: Mapping[tuple[int, int], tuple[Rule, ...]] = field(default_factory=dict, repr=False)
    outages: tuple[tuple[Outage, ...], ...] = field(default=(), repr=False)
    sum: EffectiveSnrModel | None = field(default=None, repr=False)
    all_or_none: bool = field(default=False, repr=False)
    snr_error: float = 0.0
    max_loss: float | None = None
    mean_snr_db: float | None = None

    @property
    def range_db(self) -> tuple[float, float] | None:
        """The mean SNRs at which the policy may be used. Far below them, it can lose many times what ir would."""
        return None if self.mean_snr_db is None else (self.mean_snr_db - REACH_DB, self.mean_snr_db + REACH_DB)

    @property
    def rounds(self) -> int:
        """The most transmissions in a HARQ cycle, K. The last one needs no rule, since nothing follows it."""
        return len(self.rules) + 1

    @property
    def feedback_bits(self) -> int:
        """The bits that are fed back beside the ACK or NACK."""
        return (len(self.rhos) - (self.sum is None)).bit_length()

    def start(self) -> State:
        """Begin a HARQ cycle.

        Returns
        -------
        State
            The receiver's state before the first round, to pass to `step`.
        """
        return State(1, self.rate * self.all_or_none)

    def step(self, state: State, snr_db: ArrayLike) -> tuple[NDArray[np.intp], State]:
        """Choose the feedback after a failed round, and advance the receiver's state.

        Parameters
        ----------
        state : State
            The result of `start`, or of the last `step`.
        snr_db : float or array
            The SNR of the failed round in dB: one, or one for each HARQ process.

        Returns
        -------
        index : int array
            The feedback, from 0.
        state : State
            The state before the next round, with its `round` and `backlog`.

        Examples
        --------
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
        """Look up the backtrack rate ρ to ask for after a failed round. The arrays broadcast.

        Parameters
        ----------
        snr_db : float or array
            The effective SNR, in dB, of the transmissions that the packet has had.
        backlog : float or array, default 0.0
            The backlog J, in bits per symbol.
        round : int, default 1
            The round of the cycle that failed, from 1.
        sent : int or array, default 1
            The transmissions that the packet has had.

        Returns
        -------
        float array
            ρ in bits per symbol. NaN asks for a retransmission.
        """
        return np.array([*self.rhos, math.nan])[self.index(snr_db, backlog, round, sent)]

    def index(
        self, snr_db: ArrayLike, backlog: ArrayLike = 0.0, round: int = 1, sent: ArrayLike = 1
    ) -> NDArray[np.intp]:
        """Look up the feedback index after a failed round. The arrays broadcast.

        Parameters
        ----------
        snr_db : float or array
            The effective SNR, in dB, of the transmissions that the packet has had.
        backlog : float or array, default 0.0
            The backlog J, in bits per symbol. The rule with the nearest J is used.
        round : int, default 1
            The round of the cycle that failed, from 1.
        sent : int or array, default 1
            The transmissions that the packet has had.

        Returns
        -------
        int array
            A position in `rhos`, or ``len(rhos)`` for a retransmission.
        """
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
        """Return the backlog J after `index` starts a new packet. This is not part of the public interface.

        The failed packet has had `sent` transmissions, whose effective SNR is `snr_db`.
        """
        rate = np.minimum(index, len(self.rhos) - 1)
        keys = _SPAN * ((self._stage(sent) - 1) * len(self.rhos) + rate) + np.clip(snr_db, -MAX_SNR_DB, MAX_SNR_DB)
        success = 1 - np.interp(keys, *self._outages) if self.outages else np.ones(np.shape(keys))
        return next_backlog(
            backlog, self.rate, np.array(self.rhos)[rate], success, facts_of(self.link).carries_parity, self.all_or_none
        )

    def to_frame(self) -> "pd.DataFrame":
        """List the policy's rules.

        Returns
        -------
        pandas.DataFrame
            One row for each range of SNRs, from snr_from_db to snr_to_db. The columns round, backlog and sent say when
            the row applies, and index and rho say what to feed back.
        """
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
        """The arrays that `index` searches, by (round, stage).

        They are the midpoints between the rules' backlogs, the start of each SNR range, and each range's feedback
        index. The ranges of successive rules lie `_SPAN` apart on one axis.
        """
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
    """Yield (round of the cycle, transmissions of the current packet, rules) for all rules, in rising order."""
    first = {(k, 1): rules for k, rules in enumerate(policy.rules, 1)}
    return ((*key, rules) for key, rules in sorted({**first, **policy.later_rules}.items()))


def columns_for(policy: Policy, curves: Curves, rounds: int) -> NDArray[np.intp]:
    """Return, for each feedback index, the position of its backtrack rate in `curves.rhos`.

    Refuse a policy that was made for another link, for other backtrack rates, or for fewer than `rounds` rounds.
    """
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
