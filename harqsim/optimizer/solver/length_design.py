"""Designs the policy of vl-ir and predicts its results, with one MCS or with link adaptation.

A *level* is the fed-back, quantised information that a packet lacks. An *action* is a length of retransmission, and a
*chain* is the Markov chain of a packet's levels under each action.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.channels.in_time import FadingInTime
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.solver import length_program
from harqsim.optimizer.solver.length_chain import estimate_chain
from harqsim.optimizer.solver.length_program import LengthChain, Lengths
from harqsim.optimizer.solver.packet_sizes import PacketSizes, Population
from harqsim.optimizer.solver.problem import Problem
from harqsim.optimizer.solver.slot_pairs import SlotPairs, flat_pairs, link_pairs
from harqsim.optimizer.solver.slot_sharing import sharing_of, usual_arrivals
from harqsim.optimizer.solver.small_losses import buffer_model
from harqsim.radio.information import information_of
from harqsim.tables.settings import plain_settings

# The actions: a retransmission's mean information, as multiples of the most that a packet of its level can lack.
_MULTIPLES = np.array([0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.15, 1.35, 1.6, 2, 2.5, 3.2, 4.5, 6.5, 10, math.inf])
_PASSES, _PREDICTED_PACKETS = 3, 4096
_OFFSETS_DB = np.linspace(-10, 10, 101)  # the SNR offsets that an outer loop can hold
_CQI_STEP_DB, _ADAPTED_SAMPLES = 2.0, 8192
# Every MCS gets a rough chain. One that carries more than this share of the bits then gets a finer one.
_COMMON_SHARE, _RARE_PACKETS, _COMMON_PACKETS = 0.01, 256, 1024


class Design(NamedTuple):
    """A policy, and what it is predicted to give."""

    policy: LengthPolicy
    throughput: float
    transmissions: float  # the mean number of transmissions that a bit gets
    loss: float


class _Setting:
    """What designing a policy needs of one MCS at one mean SNR: its packet sizes, and samples of its channel."""

    def __init__(self, problem: Problem, mean_snr_db: float, rounds: int, levels: int) -> None:
        assert problem.subject
        self.problem, self.mean_snr_db, self.rounds, self.levels = problem, mean_snr_db, rounds, levels
        link, (model, measured_link) = problem.subject.link, buffer_model(problem)
        self.sizes = problem.once("sizes", lambda: PacketSizes(model, link))
        self.gain_db, self._is_moved = measured_link.chain.gain_db, problem.subject.is_moved
        self.pairs = self.slots_apart(problem.round_trip_slots)
        per_symbol = information_of(link.chain.of(1).modulation).at(self.pairs.snr_db[:, -1]).mean()
        self.prb_information = float(f"{max(per_symbol, 1e-9) * link.symbols / self.sizes.slot_prbs:.6g}")

    def slots_apart(self, lag: int) -> SlotPairs:
        chain = self.sizes.link.chain
        if self._is_moved:
            return link_pairs(chain.propagation, chain.of(1).modulation, self.sizes.slot_prbs, self.mean_snr_db, lag)
        fading = FadingInTime(self.problem.fading, self.problem.correlation)
        return flat_pairs(fading, self.mean_snr_db + self.gain_db, lag)

    def prbs_per_bit(self, multiples: Floats, prb_information: float) -> Floats:
        """Return the PRBs that the `multiples` ask for, of the shape (retransmissions, levels, actions)."""
        asked = multiples * np.arange(1, self.levels + 1)[:, None] / self.levels / prb_information
        return np.broadcast_to(asked, (self.rounds - 1, self.levels, multiples.shape[-1]))

    def usual_actions(self) -> Numbers:
        """Return a first guess that suits many links: an index into `_MULTIPLES` for each retransmission and level."""
        multiples = np.append(0.8 * 1.5 ** np.arange(self.rounds - 2), 4)
        return np.searchsorted(_MULTIPLES, multiples)[:, None].repeat(self.levels, axis=1)

    def policy(self, actions: Numbers) -> LengthPolicy:
        curves, multiples = self.problem.curves, tuple(map(tuple, _MULTIPLES[actions].tolist()))
        made_for = curves.rate, plain_settings(curves.link), self.mean_snr_db, self.problem.options.max_loss
        return LengthPolicy(self.rounds, multiples, self.sizes.slot_prbs, self.prb_information, *made_for)


def best_design(problem: Problem, mean_snr_db: float, rounds: int, levels: int) -> Design:
    """Return the best policy for one MCS. Each pass estimates the chain anew, with the policy of the pass before."""
    setting = _Setting(problem, mean_snr_db, rounds, levels)
    arrivals, actions = usual_arrivals(setting.sizes), setting.usual_actions()
    asked = setting.prbs_per_bit(_MULTIPLES, setting.prb_information)
    for _ in range(_PASSES):
        estimate = estimate_chain(setting.sizes, arrivals, setting.pairs, asked, actions)
        actions = _within_cap([estimate.chain], np.ones(1), problem.options.max_loss)[0].actions
        arrivals = sharing_of(setting.sizes, setting.pairs, estimate, actions, asked).arrivals
    return _predicted(setting, setting.policy(actions))


def given_design(problem: Problem, mean_snr_db: float, rounds: int, policy: LengthPolicy) -> Design:
    """Predict the results of a saved policy. If `rounds` is below the policy's own, its later entries go unused."""
    return _predicted(_Setting(problem, mean_snr_db, rounds, policy.levels), policy)


def _predicted(setting: _Setting, policy: LengthPolicy) -> Design:
    assert policy.prb_information
    sizes, multiples = setting.sizes, np.array(policy.multiples)[: setting.rounds - 1, :, None]
    asked, actions = setting.prbs_per_bit(multiples, policy.prb_information), np.zeros(multiples.shape[:2], np.intp)
    arrivals = usual_arrivals(sizes)
    for _ in range(_PASSES):
        estimate = estimate_chain(sizes, arrivals, setting.pairs, asked, actions, _PREDICTED_PACKETS)
        arrivals, idle = sharing_of(sizes, setting.pairs, estimate, actions, asked)
    found = length_program.evaluated(estimate.chain, actions)
    bits_per_prb = (1 - idle) * (1 - found.loss) / found.prbs
    return Design(policy, bits_per_prb * sizes.slot_prbs / sizes.link.symbols, found.transmissions, found.loss)


def adapted_policies(
    problems: Sequence[Problem],
    required_snr_db: Floats,
    mean_snr_db: float,
    rounds: int,
    levels: int,
    target_bler: float,
    report_age: int,
) -> list[LengthPolicy]:
    """Return a policy for each MCS of link adaptation, so that `--max-loss` caps the loss of all MCSs together.

    `problems` and `required_snr_db` have an entry for each MCS. `report_age` is the age of a CQI report in slots.
    """
    settings = [_Setting(problem, mean_snr_db, rounds, levels) for problem in problems]
    bits, first_failures = _adapted_first_failures(settings, required_snr_db, target_bler, report_age)
    shares, actions = bits / bits.sum(), [each.usual_actions() for each in settings]
    chains = dict[int, LengthChain]()
    for _ in range(2):
        for i, each in enumerate(settings):
            if i not in chains or shares[i] > _COMMON_SHARE:
                asked = each.prbs_per_bit(_MULTIPLES, each.prb_information)
                packets = _COMMON_PACKETS if i in chains else _RARE_PACKETS
                estimate = estimate_chain(
                    each.sizes, usual_arrivals(each.sizes), each.pairs, asked, actions[i], packets
                )
                chains[i] = estimate.chain._replace(first_failures=first_failures[i])
        actions = [each.actions for each in _within_cap(list(chains.values()), shares, problems[0].options.max_loss)]
    return [each.policy(own) for each, own in zip(settings, actions, strict=True)]


def _adapted_first_failures(
    settings: Sequence[_Setting], required_snr_db: Floats, target_bler: float, report_age: int
) -> tuple[Floats, Floats]:
    """Return the bits that each MCS carries, and the chance that its first transmission fails and gives each level.

    The MCS follows the wideband SNR of `report_age` slots before, rounded down as a CQI is, plus the offset that meets
    the `target_bler`. A target of NaN stands for no offset.
    """
    rng, middle = np.random.default_rng(0), settings[len(settings) // 2]
    earlier_db = middle.slots_apart(report_age).earlier_db
    samples = np.linspace(0, len(earlier_db) - 1, _ADAPTED_SAMPLES).astype(np.intp)
    reported_db = earlier_db[samples] - middle.gain_db - _CQI_STEP_DB * rng.random(len(samples))
    sizes = rng.choice(len(middle.sizes.prbs), len(samples), p=usual_arrivals(middle.sizes)[0])
    sent = []
    for each in settings:
        new = Population.new(sizes, np.zeros_like(sizes), each.sizes.bits[sizes])
        sent.append(each.sizes.sent(new, 0, each.sizes.prbs[sizes], each.slots_apart(report_age), samples, each.levels))
    offsets_db = np.zeros(1) if math.isnan(target_bler) else _OFFSETS_DB
    easiest_above = np.minimum.accumulate(required_snr_db[::-1])[::-1]
    choices = np.maximum(np.searchsorted(easiest_above, reported_db + offsets_db[:, None], side="right") - 1, 0)
    blers = np.take_along_axis(np.array([each.failing for each in sent]), choices, axis=0).mean(axis=1)
    is_chosen = choices[np.abs(blers - np.nan_to_num(target_bler)).argmin()] == np.arange(len(settings))[:, None]
    bits = (np.array([each.sizes.bits[sizes] for each in settings]) * is_chosen).sum(axis=1)
    failed = [
        np.bincount(each.levels, each.masses * own, middle.levels) for each, own in zip(sent, is_chosen, strict=True)
    ]
    return bits, failed / np.maximum(bits, 1)[:, None]


def _within_cap(chains: Sequence[LengthChain], shares: Floats, max_loss: float | None) -> list[Lengths]:
    """Return the best lengths for each chain, with a safety margin below `max_loss`.

    The chains only estimate the loss, so the target is a third of the way from the least possible loss to `max_loss`.
    """
    if max_loss is not None:
        least = float(shares @ [each.loss for each in length_program.best(chains, shares, 0.0)])
        max_loss = least + (max_loss - least) / 3
    return length_program.best(chains, shares, max_loss)
