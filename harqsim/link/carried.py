"""Chooses which bits of a failed packet the next message carries, in layered HARQ.

Once the next message is decoded, the failed packet is decoded again with those bits known. A *round* is one
transmission of the failed packet.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.block import Block
from harqsim.codes.code import Code
from harqsim.simd.layout import Indices


class Carried(NamedTuple):
    """The bits that the next packet carries: up to `most` bits of one `kind`, which is first, last or parity.

    The order of parity bits depends on the number of `rounds` sent, and on the `weakest`, the round of lowest SNR.
    """

    kind: str
    most: int
    rounds: int = 1
    weakest: int = 0


class Known(NamedTuple):
    """The known bits of one code block: the bit at `positions[i]` is bit `ranks[i]` of the next message."""

    positions: Indices
    ranks: Indices


@functools.lru_cache(64)
def known_bits(code: Code, carried: Carried) -> list[Known]:
    shares = _ranked(code, carried._replace(most=0))
    return [Known(positions[ranks < carried.most], ranks[ranks < carried.most]) for positions, ranks in shares]


@functools.lru_cache(256)
def carrying_order(code: Code, carried: Carried) -> Indices:
    """Return the position of each bit of the next message within the code blocks' codewords, laid end to end."""
    order, start = np.empty(code.sizes.message_bits, np.int32), 0
    for block, (positions, ranks) in zip(code.blocks, _ranked(code, carried), strict=True):
        order[ranks] = start + positions
        start += block.length
    return order


@functools.lru_cache(16)
def message_order(code: Code, kind: str) -> Indices:
    """Return, for each bit of the next message, its index in the failed message. `kind` is first or last."""
    order = np.empty(code.sizes.message_bits, np.int32)
    for block, (positions, ranks) in zip(code.blocks, _ranked(code, Carried(kind, 0)), strict=True):
        order[ranks] = positions - block.first + block.start
    return order


@functools.lru_cache(64)
def runs_out_of_parity(code: Code, rounds: int) -> bool:
    """Whether a message can carry more bits than were left unsent, so that it matters which round was weakest."""
    return any(len(_unsent(code, block, rounds)) < block.payload for block in code.blocks)


@functools.lru_cache(32)
def _ranked(code: Code, carried: Carried) -> list[Known]:
    """Rank as many bits to carry as a message has, so that each code block gets its share of any leading part."""
    orders = [_parity(code, b, carried) if carried.kind == "parity" else _message(code, b) for b in code.blocks]
    pace = np.concatenate([(np.arange(len(order)) + 0.5) / max(len(order), 1) for order in orders])
    ranks = np.argsort(np.argsort(-pace if carried.kind == "last" else pace, kind="stable")).astype(np.int32)
    return list(map(Known, orders, np.split(ranks, np.cumsum([len(order) for order in orders])[:-1])))


def _message(code: Code, block: Block) -> Indices:
    order = code.message_order(block)
    return np.compress((order >= block.first) & (order < block.first + block.payload), order)


def _parity(code: Code, block: Block, carried: Carried) -> Indices:
    """Order the parity to carry: the bits never sent, then those of the weakest round, then the rest of the buffer."""
    buffer = code.buffer_positions(block, carried.weakest)
    candidates = np.concatenate([_unsent(code, block, carried.rounds), buffer])
    firsts: NDArray[np.intp] = np.sort(np.unique(candidates, return_index=True)[1])
    return np.resize(candidates[firsts], block.payload)


def _unsent(code: Code, block: Block, rounds: int) -> Indices:
    """Return the positions that were never sent, in the buffer's order from where the last round ended."""
    buffers = [code.buffer_positions(block, transmission) for transmission in range(rounds)]
    onward = np.roll(buffers[-1], -block.coded_bits)
    return np.compress(~np.isin(onward, np.concatenate([buffer[: block.coded_bits] for buffer in buffers])), onward)
