"""Turbo iterations on a *pool* of NARROW packets at once, one in each SIMD lane.

A finished packet's lane gets the next packet at once. With early stopping most packets need two or three iterations
and a few need all, so waiting for the slowest would leave most lanes idle.

A batch comes in groups of LANES packets. A *part* is NARROW neighbouring packets of a group.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.decoder import Batch, Outcome, Schedule
from harqsim.codes.lte.encoder import TAIL
from harqsim.codes.lte.qpp import interleaver
from harqsim.codes.lte.trellis import STATES, Algebra, decode_constituent, exact_algebra, max_log_algebra
from harqsim.simd.functions import clip
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, NARROW, blend, load_like, permute, store
from harqsim.simd.layout import Indices, Rows, Words, empty_rows, set_mask

_FREE = -1
_ALL, _PARTS = (1 << NARROW) - 1, LANES // NARROW  # a batch's row has this many parts, each as wide as the pool


class Pool(NamedTuple):
    """The packets that are being decoded."""

    orders: Indices  # (2, k): the message bit of each step, for each encoder
    channel: Rows  # the three streams, joined
    belief: Rows
    alphas: Rows
    decisions: Words
    sent: Words
    packet: NDArray[np.int64]  # (NARROW,): the number of each lane's packet, or _FREE
    age: NDArray[np.int64]  # (NARROW,): its iterations so far
    sources: Indices  # (NARROW,): the lane that it had in its part of the batch
    mask: Rows


def empty_pool(size: int, unknown: float) -> Pool:
    """A pool for messages of `size` bits. `unknown` is the soft value of a bit that was not sent."""
    channel, belief, alphas, mask = (
        empty_rows(rows, width=NARROW) for rows in (3 * (size + TAIL), size, size // 2 * STATES, 1)
    )
    channel[:] = belief[:] = unknown
    orders = np.stack([np.arange(size, dtype=np.int32), interleaver(size)])
    decisions, sent = np.zeros((2, size), np.uint16)
    packet, age = np.full(NARROW, _FREE, np.int64), np.zeros(NARROW, np.int64)
    return Pool(orders, channel, belief, alphas, decisions, sent, packet, age, np.zeros(NARROW, np.int32), mask)


@kernel
def run_exact(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _run(exact_algebra(), pool, batch, schedule, outcome)


@kernel
def run_max_log(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _run(max_log_algebra(schedule.scale), pool, batch, schedule, outcome)


@inline
def _run(g: Algebra, pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    cursor = 0
    while True:
        cursor = _refill(g, pool, batch, cursor)
        free = _free_lanes(pool)
        if free == _ALL or (free and not schedule.drain):
            return
        for encoder in range(2):
            order = pool.orders[encoder]
            decode_constituent(g, encoder, order, pool.channel, pool.belief, pool.alphas, pool.decisions)
        _retire(pool, schedule, outcome)


@inline
def _free_lanes(pool: Pool) -> int:
    word = 0
    for lane in range(NARROW):
        word |= (pool.packet[lane] == _FREE) << lane
    return word


@inline
def _refill(g: Algebra, pool: Pool, batch: Batch, cursor: int) -> int:
    """Move packets into the free lanes, from the batch's packet `cursor` on. Returns the new cursor."""
    while cursor < len(batch.wanted) * LANES and _free_lanes(pool):
        group, part, filled = cursor // LANES, cursor // NARROW, 0
        for lane in range(NARROW):
            while pool.packet[lane] == _FREE and cursor < (part + 1) * NARROW:
                if batch.wanted[group] >> cursor % LANES & 1:
                    filled, pool.sources[lane] = filled | 1 << lane, cursor % NARROW
                    pool.packet[lane], pool.age[lane] = batch.first + cursor, 0
                    _copy_bits(batch.sent[group], cursor % LANES, pool.sent, lane)
                cursor += 1
        if filled:
            set_mask(pool.mask, 0, filled)
            _move(g, pool, batch.soft[group], part % _PARTS, batch.positions)
    return cursor


@inline
def _move(g: Algebra, pool: Pool, soft: Rows, part: int, positions: Indices) -> None:
    """Copy the soft values of the new packets from one part of the group `soft` into the pool.

    `pool.mask` marks the lanes to fill, and `pool.sources` says from which lanes. One pass copies all these packets,
    since memory access limits the speed.
    """
    channel, belief, sources, mask = pool.channel, pool.belief, pool.sources, load_like(pool.mask, 0, g.one)
    for row in range(len(soft)):
        fresh, position = permute(load_like(soft, _PARTS * row + part, mask), sources), positions[row]
        store(channel, position, blend(mask, fresh, load_like(channel, position, mask)))
        if row < len(belief):
            store(belief, row, blend(mask, clip(fresh, *g.belief_range), load_like(belief, row, mask)))


@inline
def _copy_bits(source: Words, source_lane: int, target: Words, target_lane: int) -> None:
    """Copy one lane's bits between arrays of words. The casts keep numba from widening the loop from 16 bits to 64."""
    read, write, keep = np.uint16(1 << source_lane), np.uint16(1 << target_lane), np.uint16(~(1 << target_lane))
    for i in range(len(source)):
        target[i] = np.uint16(target[i] & keep) | np.uint16(write * (np.uint16(source[i] & read) != 0))


@inline
def _differences(pool: Pool, lane: int, start: int, stop: int) -> int:
    count, mask = np.uint16(0), np.uint16(1 << lane)
    decisions, sent = pool.decisions[start:stop], pool.sent[start:stop]
    for i in range(len(sent)):
        count = np.uint16(count + np.uint16(np.uint16(np.uint16(decisions[i] ^ sent[i]) & mask) != 0))
    return int(count)


@inline
def _retire(pool: Pool, schedule: Schedule, outcome: Outcome) -> None:
    """Count an iteration, then record and free each packet that is out of iterations or can stop early."""
    wrong = np.uint16(0)
    for i in range(len(pool.sent)):
        wrong = np.uint16(wrong | pool.decisions[i] ^ pool.sent[i])
    for lane in range(NARROW):
        packet, failed = pool.packet[lane], wrong >> lane & 1 == 1
        pool.age[lane] += 1
        if packet != _FREE and (pool.age[lane] == schedule.iterations or (schedule.early_stop and not failed)):
            outcome.failed[packet], outcome.iterations[packet] = failed, pool.age[lane]
            if failed:
                outcome.bit_errors[packet] = _differences(pool, lane, *schedule.payload)
            if len(outcome.bits):
                _copy_bits(pool.decisions, lane, outcome.bits[packet // LANES], packet % LANES)
            pool.packet[lane] = _FREE
