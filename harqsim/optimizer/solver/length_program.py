"""The dynamic program of vl-ir: how long each retransmission should be, given what its packet still lacks.

The state is the number of the retransmission and the feedback level. An action is a length. The cost is the PRBs that
are spent, plus a price for each bit that is lost. Everything is counted for one bit of a new packet.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers

_HALVINGS, _PRICE_RANGE = 16, 1e7


class LengthChain(NamedTuple):
    """How the packets of one MCS move between the feedback levels."""

    first_prbs: float  # the PRBs that a first transmission spends
    first_failures: Floats  # (levels,): the chance that it fails, and gives each level
    prbs: Floats  # (retransmissions, levels, actions): the PRBs that each action spends
    failures: Floats  # (retransmissions, levels, actions, levels): the chance that it fails, and gives each next level


class Lengths(NamedTuple):
    """A choice of retransmission lengths, and the PRBs, loss and mean number of transmissions that result."""

    actions: Numbers  # (retransmissions, levels)
    prbs: float
    loss: float
    transmissions: float


def evaluated(chain: LengthChain, actions: Numbers) -> Lengths:
    """Return the expected results of a new packet whose retransmissions have the lengths that `actions` chooses."""
    levels, failing = np.arange(len(chain.first_failures)), chain.first_failures
    prbs, transmissions = chain.first_prbs, 1.0
    for spent, failures, chosen in zip(chain.prbs, chain.failures, actions, strict=True):
        prbs, transmissions = prbs + failing @ spent[levels, chosen], transmissions + failing.sum()
        failing = failing @ failures[levels, chosen]
    return Lengths(actions, float(prbs), float(failing.sum()), float(transmissions))


def cheapest(chain: LengthChain, loss_price: float) -> Lengths:
    """Minimise the PRBs plus `loss_price` times the loss, by backward induction."""
    to_come, actions = np.full(len(chain.first_failures), loss_price), np.empty(chain.prbs.shape[:2], np.intp)
    for n in reversed(range(len(actions))):
        costs = chain.prbs[n] + chain.failures[n] @ to_come
        actions[n], to_come = costs.argmin(axis=1), costs.min(axis=1)
    return evaluated(chain, actions)


def best(chains: Sequence[LengthChain], shares: Floats, max_loss: float | None) -> list[Lengths]:
    """Return the lengths with the highest throughput within `max_loss`, or else those with the least loss.

    `chains[i]` describes one MCS, which carries the share `shares[i]` of the bits. All have the same price for a lost
    bit, and `max_loss` caps their total loss.
    """

    def at(price: float) -> tuple[list[Lengths], float, float]:
        found = [cheapest(chain, price) for chain in chains]
        return found, float(shares @ [each.prbs for each in found]), float(shares @ [each.loss for each in found])

    # With no cap, a lost bit costs the PRBs that deliver another one. Dinkelbach's method finds that price.
    price = float(shares @ [chain.first_prbs for chain in chains])
    for _ in range(6):
        found, prbs, loss = at(price)
        price = prbs / max(1 - loss, 1e-3)
    if max_loss is None or loss <= max_loss:
        return found
    low, high = price, price * _PRICE_RANGE
    found, _, least = at(high)
    for _ in range(_HALVINGS if least <= max_loss else 0):
        trial, _, loss = at(price := math.sqrt(low * high))
        found, low, high = (trial, low, price) if loss <= max_loss else (found, price, high)
    return found
