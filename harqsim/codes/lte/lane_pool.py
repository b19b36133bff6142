"""Turbo iterations over a pool of LANES packets, in which a finished packet's lane is refilled at once.

With early stopping most packets need two or three iterations and a few need all. Waiting for the
slowest of a group would leave most lanes idle.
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
from harqsim.simd.lanes import ALL_LANES, LANES, load, permute, retag, select, store
from harqsim.simd.layout import Indices, Rows, Words, empty_rows

_FREE = -1


class Pool(NamedTuple):
    """The packets that are being decoded."""

    orders: Indices  # (2, k): the message bit of each step, for each encoder
    channel: Rows  # the three streams, joined
    belief: Rows
    alphas: Rows
    decisions: Words
    sent: Words
    packet: NDArray[np.int64]  # (LANES,): the number of each lane's packet, or _FREE
    age: NDArray[np.int64]  # (LANES,): its iterations so far
    sources: Indices  # (LANES,): the lane that it had in its batch


def empty_pool(size: int, unknown: float) -> Pool:
    """A pool for messages of `size` bits. `unknown` is the soft value of a bit that was not sent."""
    channel, belief = empty_rows(3 * (size + TAIL)), empty_rows(size)
    channel[:] = belief[:] = unknown
    orders = np.stack([np.arange(size, dtype=np.int32), interleaver(size)])
    decisions, sent = np.zeros((2, size), np.uint16)
    packet, age = np.full(LANES, _FREE, np.int64), np.zeros(LANES, np.int64)
    alphas, sources = empty_rows(size // 2 * STATES), np.zeros(LANES, np.int32)
    return Pool(orders, channel, belief, alphas, decisions, sent, packet, age, sources)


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
        if free == ALL_LANES or (free and not schedule.drain):
            return
        for encoder in range(2):
            order = pool.orders[encoder]
            decode_constituent(g, encoder, order, pool.channel, pool.belief, pool.alphas, pool.decisions)
        _retire(pool, schedule, outcome)


@inline
def _free_lanes(pool: Pool) -> int:
    word = 0
    for lane in range(LANES):
        word |= (pool.packet[lane] == _FREE) << lane
    return word


@inline
def _refill(g: Algebra, pool: Pool, batch: Batch, cursor: int) -> int:
    """Move packets into the free lanes, from the batch's packet `cursor` on. Returns the new cursor."""
    while cursor < len(batch.wanted) * LANES and _free_lanes(pool):
        group = cursor // LANES
        filled = 0
        for lane in range(LANES):
            while pool.packet[lane] == _FREE and cursor < (group + 1) * LANES:
                source = cursor % LANES
                if batch.wanted[group] >> source & 1:
                    filled, pool.sources[lane] = filled | 1 << lane, source
                    pool.packet[lane], pool.age[lane] = batch.first + cursor, 0
                    _copy_bits(batch.sent[group], source, pool.sent, lane)
                cursor += 1
        if filled:
            _move(g, pool, batch.soft[group], batch.positions, np.uint16(filled))
    return cursor


@inline
def _move(g: Algebra, pool: Pool, soft: Rows, positions: Indices, lanes: np.uint16) -> None:
    """Copy all the packets that one group gives in a single pass, since memory sets the pace here."""
    channel, belief, sources = pool.channel, pool.belief, pool.sources
    for row in range(len(soft)):
        fresh, position = permute(load(soft, row), sources), positions[row]
        store(channel, position, select(lanes, fresh, load(channel, position)))
        if row < len(belief):
            store(belief, row, select(lanes, clip(retag(fresh, g.one), *g.belief_range), load(belief, row)))


@inline
def _copy_bits(source: Words, source_lane: int, target: Words, target_lane: int) -> None:
    """The casts keep the loop in 16-bit vectors; numba would widen it to 64."""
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
    """Free the lane of each packet that is right, or has had all its iterations."""
    wrong = np.uint16(0)
    for i in range(len(pool.sent)):
        wrong = np.uint16(wrong | pool.decisions[i] ^ pool.sent[i])
    for lane in range(LANES):
        packet, failed = pool.packet[lane], wrong >> lane & 1 == 1
        pool.age[lane] += 1
        if packet != _FREE and (pool.age[lane] == schedule.iterations or (schedule.early_stop and not failed)):
            outcome.failed[packet], outcome.iterations[packet] = failed, pool.age[lane]
            if failed:
                outcome.bit_errors[packet] = _differences(pool, lane, *schedule.payload)
            if len(outcome.bits):
                _copy_bits(pool.decisions, lane, outcome.bits[packet // LANES], packet % LANES)
            pool.packet[lane] = _FREE
