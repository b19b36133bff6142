"""How the retransmissions of vl-ir share the slots with new packets, and so which sizes those packets have.

A slot's *grade* is the quantile bin of its wideband SNR. *Arrivals* are the chances that a slot of each grade gets a
new packet of each size.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.optimizer.policy.lengths import whole_prbs
from harqsim.optimizer.solver.length_chain import Estimate
from harqsim.optimizer.solver.length_program import LengthChain
from harqsim.optimizer.solver.packet_sizes import PacketSizes
from harqsim.optimizer.solver.slot_pairs import GRADES, SlotPairs

_SLOTS, _BALANCING_STEPS = 3000, 30
_TILTS = np.linspace(-12, 12, 97)


class Sharing(NamedTuple):
    arrivals: Floats  # (grades, sizes): the chance that a slot of each grade gets a new packet of each size
    idle: float  # the share of the PRBs that nothing fits into


class _Waiting(NamedTuple):
    prbs: int  # the PRBs that the packet's next transmission needs
    sent: int
    level: int
    first_prbs: int


def usual_arrivals(sizes: PacketSizes) -> Floats:
    """Return arrivals that are about right for many links: a third of the new packets or more have the whole slot."""
    chances = np.append(np.ones(len(sizes.prbs) - 1), 3)
    return np.tile(chances / chances.sum(), (GRADES, 1))


def sharing_of(sizes: PacketSizes, pairs: SlotPairs, estimate: Estimate, actions: Numbers, asked: Floats) -> Sharing:
    """Return the arrivals of new packets, and the share of idle PRBs, under a policy for the retransmissions.

    `asked` holds the PRBs per packet bit of each retransmission, feedback level and action, and `actions` holds the
    action that the policy takes. In a lasting fade, retransmissions take more of each slot, so fewer and smaller
    packets start there.
    """
    left_over = _drawn_leftovers(sizes, estimate.chain, actions, asked)
    widths, least = np.arange(len(left_over)), sizes.prbs[0]
    nearness = [np.interp(widths, sizes.prbs, own) * (widths >= least) for own in np.eye(len(sizes.prbs))]
    tilted = left_over * np.exp(np.outer(_TILTS, widths / sizes.slot_prbs))
    tilted /= tilted.sum(axis=1, keepdims=True)
    wanted = _room_by_grade(pairs, estimate.loads) * (left_over @ widths)
    by_grade = tilted[np.abs(tilted @ widths - wanted[:, None]).argmin(axis=1)]
    idle = widths[:least] @ left_over[:least] / sizes.slot_prbs
    return Sharing(by_grade @ np.transpose(nearness), float(idle))


def _room_by_grade(pairs: SlotPairs, loads: Floats) -> Floats:
    """Return the PRBs that retransmissions leave in a slot of each grade, relative to their mean over all slots."""
    chances = np.bincount(pairs.grades, minlength=GRADES) / len(pairs.grades)
    new = chances.copy()
    for _ in range(_BALANCING_STEPS):
        new *= chances / np.maximum(new + new @ loads, 1e-300)
    return np.asarray(new / new.sum() / np.maximum(chances, 1e-300))


def _drawn_leftovers(sizes: PacketSizes, chain: LengthChain, actions: Numbers, asked: Floats) -> Floats:
    """Return the chance that retransmissions leave 0, 1, 2, … PRBs of a slot, if the oldest packet is served first."""
    rng, (retransmissions, levels) = np.random.default_rng(0), actions.shape
    later = np.take_along_axis(chain.failures, actions[..., None, None], axis=2)[:, :, 0]
    below = np.cumsum([np.tile(chain.first_failures, (levels, 1)), *later], axis=2)
    bits = np.interp(np.arange(sizes.slot_prbs + 1), sizes.prbs, sizes.bits)
    prbs = whole_prbs(np.take_along_axis(asked, actions[..., None], axis=2) * bits, sizes.slot_prbs)

    def sent(packet: _Waiting) -> list[_Waiting]:
        level = int(below[packet.sent, packet.level].searchsorted(rng.random()))
        if level == levels or packet.sent == retransmissions:
            return []
        return [_Waiting(int(prbs[packet.sent, level, packet.first_prbs]), packet.sent + 1, level, packet.first_prbs)]

    waiting, counts = list[_Waiting](), np.zeros(sizes.slot_prbs + 1)
    for _ in range(_SLOTS):
        left, still_waiting = sizes.slot_prbs, []
        for packet in waiting:
            fits = packet.prbs <= left
            still_waiting += sent(packet) if fits else [packet]
            left -= packet.prbs * fits
        counts[left] += 1
        waiting = still_waiting + (sent(_Waiting(left, 0, 0, left)) if left >= sizes.prbs[0] else [])
    return counts / _SLOTS
