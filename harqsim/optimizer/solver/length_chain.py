"""Estimates the Markov chain of vl-ir's feedback levels, by following sample packets through the buffer model.

A *level* is the quantised information that a packet lacks, and an *action* is a length of retransmission. A slot's
*grade* is the quantile bin of its wideband SNR. A packet's *mass* is the share of the new bits that it stands for.

Each failed packet is retransmitted with every length, on a few sampled slots that follow a slot of the same grade as
its last. So the chain reflects that a fade may last, that few PRBs fade more than many, and that a retransmission may
repeat bits.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.optimizer.policy.lengths import whole_prbs
from harqsim.optimizer.solver.length_program import LengthChain
from harqsim.optimizer.solver.packet_sizes import PacketSizes, Population
from harqsim.optimizer.solver.slot_pairs import GRADES, SlotPairs, nearest

_FIRST_DRAWS, _DRAWS = 1024, 8
_NEGLIGIBLE, _EXPLORING = 1e-40, 1e-3


class Estimate(NamedTuple):
    chain: LengthChain
    # (grades, grades): the PRBs retransmitted in slots of the second grade, for each new PRB in a slot of the first
    loads: Floats


def estimate_chain(
    sizes: PacketSizes, arrivals: Floats, pairs: SlotPairs, prbs_per_bit: Floats, followed: Numbers, packets: int = 768
) -> Estimate:
    """Estimate the chain whose actions ask for `prbs_per_bit`, of the shape (retransmissions, levels, actions).

    `arrivals` is the chance that a slot of each grade gets a new packet of each size. The sample has `packets` packets.
    They reach each next retransmission by the actions `followed`, of the shape (retransmissions, levels), so the chain
    is most exact for policies near that one.
    """
    rng, (retransmissions, levels, actions) = np.random.default_rng(0), prbs_per_bit.shape
    new, samples = _new_packets(sizes, arrivals, pairs, rng)
    first_prbs = np.bincount(new.first_grades, new.masses * (sizes.prbs / sizes.bits)[new.sizes], GRADES)
    failed = sizes.sent(new, 0, sizes.prbs[new.sizes], pairs, samples, levels)
    first_failures, loads = np.bincount(failed.levels, failed.masses, levels), np.zeros((GRADES, GRADES))
    spent, failures = np.zeros(prbs_per_bit.shape), np.zeros((*prbs_per_bit.shape, levels))
    for n in range(retransmissions):
        if failed.masses.max(initial=0) <= _NEGLIGIBLE:
            spent[n] = np.arange(actions) != followed[n, :, None]  # no packet gets here, so make `followed` win
            continue
        before = _resampled(failed, packets, levels, rng)
        bits = sizes.bits[before.sizes, None]
        prbs = whole_prbs(prbs_per_bit[n, before.levels] * bits, sizes.slot_prbs)
        samples, chances = _next_slots(before, pairs, rng)
        after, outcomes = _tried(sizes, before, n + 1, prbs, pairs, samples, chances, levels)
        used = before.masses[:, None] * prbs / bits
        spent[n], failures[n] = _by_level(before, after, outcomes, used, levels)
        taken = np.arange(packets), followed[n, before.levels]
        np.add.at(loads, (before.first_grades[:, None], pairs.grades[samples]), used[taken][:, None] * chances)
        # A tiny share of the mass takes the shortest length, so that the levels to which that leads are sampled too.
        failed = after.of(np.concatenate([outcomes[taken], outcomes[:, 0]], axis=None))
        failed.masses[packets * _DRAWS :] *= _EXPLORING if actions > 1 else 0
    chain = LengthChain(float(first_prbs.sum()), first_failures.astype(float), spent, failures)
    return Estimate(chain, loads / np.maximum(first_prbs, _NEGLIGIBLE)[:, None])


def _new_packets(
    sizes: PacketSizes, arrivals: Floats, pairs: SlotPairs, rng: np.random.Generator
) -> tuple[Population, Numbers]:
    """Return new packets of every size, and the index of each one's first slot among the samples of `pairs`.

    The slots are drawn most densely at the lowest and the highest SNRs, and the masses make up for that.
    """
    edges = (1 - np.cos(np.pi * np.linspace(0, 1, _FIRST_DRAWS + 1) ** 1.3)) / 2
    samples = pairs.any((edges[:-1] + np.diff(edges) * rng.random((len(sizes.prbs), _FIRST_DRAWS))).ravel())
    own, grades = np.arange(len(sizes.prbs)).repeat(_FIRST_DRAWS), pairs.grades[samples]
    masses = arrivals[grades, own] * sizes.bits[own] * np.tile(np.diff(edges), len(sizes.prbs))
    return Population.new(own, grades, masses / masses.sum()), samples


def _resampled(failed: Population, count: int, levels: int, rng: np.random.Generator) -> Population:
    """Draw `count` packets that represent all of `failed`. Rare ones are oversampled, and get smaller masses."""
    failed = failed.of(np.flatnonzero(failed.masses > _NEGLIGIBLE))
    failed = failed.of(np.lexsort((failed.grades, failed.sizes, failed.levels)))
    roots, totals = np.sqrt(failed.masses), np.bincount(failed.levels, failed.masses, levels)
    copies = roots * totals[failed.levels] ** 0.25 / np.bincount(failed.levels, roots)[failed.levels]
    copies *= count / copies.sum()
    kept = np.searchsorted(np.cumsum(copies), np.arange(count) + 0.999 * rng.random())
    return failed.of(kept)._replace(masses=failed.masses[kept] / copies[kept])


def _next_slots(before: Population, pairs: SlotPairs, rng: np.random.Generator) -> tuple[Numbers, Floats]:
    """Draw slots for each packet's next transmission, most densely at the lowest SNRs.

    Returns indices into the samples of `pairs`, of the shape (packets, draws), and the chance of each draw.
    """
    edges, golden = np.linspace(0, 1, _DRAWS + 1) ** 2.5, (np.sqrt(5) - 1) / 2
    jitter = (rng.random(_DRAWS) + golden * np.arange(len(before.masses))[:, None]) % 1
    return pairs.following(before.grades[:, None], edges[:-1] + np.diff(edges) * jitter), np.diff(edges)


def _tried(
    sizes: PacketSizes,
    before: Population,
    number: int,
    prbs: Numbers,
    pairs: SlotPairs,
    samples: Numbers,
    chances: Floats,
    levels: int,
) -> tuple[Population, Numbers]:
    """Send transmission `number` of each packet with each length in its row of `prbs`, in each slot of `samples`.

    The lengths in a row never fall, and equal ones are tried only once. `chances` weighs the slots. Returns the
    resulting packets, and an index into them for each original packet, action and slot.
    """
    is_new = np.diff(prbs, axis=1, prepend=0) != 0
    packets, tries = np.nonzero(is_new)[0], np.cumsum(is_new).reshape(prbs.shape) - 1
    copies = before.of(packets.repeat(_DRAWS))._replace(masses=np.outer(before.masses[packets], chances).ravel())
    after = sizes.sent(copies, number, prbs[is_new].repeat(_DRAWS), pairs, samples[packets].ravel(), levels)
    return after, tries[..., None] * _DRAWS + np.arange(_DRAWS)


def _by_level(
    before: Population, after: Population, outcomes: Numbers, used: Floats, levels: int
) -> tuple[Floats, Floats]:
    """Average the PRBs `used`, and the chances of failing into each next level, over the packets of each level.

    A level with no packets gets the values of the nearest level that has some.
    """
    actions = used.shape[1]
    cells, totals = before.levels[:, None] * actions + np.arange(actions), np.bincount(before.levels, before.masses)
    spent = np.bincount(cells.ravel(), used.ravel(), levels * actions).reshape(levels, actions)
    moves = cells[..., None] * levels + after.levels[outcomes]
    failures = np.bincount(moves.ravel(), after.masses[outcomes].ravel(), spent.size * levels)
    seen = np.flatnonzero(totals)
    like = seen[nearest(seen, np.arange(levels))]
    return spent[like] / totals[like, None], failures.reshape(levels, actions, levels)[like] / totals[like, None, None]
