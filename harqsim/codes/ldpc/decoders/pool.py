"""The *pool* of packets that a fast LDPC decoder works on at once, in floats or in bytes.

The packets' values are interleaved bit by bit, as `checks` explains. A packet's *seat* is its offset in that
interleaving. When a packet finishes, the next one of the batch takes its seat at once. A bit's *belief* is its
current posterior soft value.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.codes.decoder import Batch, Outcome, Schedule
from harqsim.codes.ldpc.decoders.checks import Beliefs, Checks
from harqsim.simd.jit import helper, inline
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, Words, empty_rows

_FREE = -1


class Pool(NamedTuple):
    checks: Checks
    beliefs: Beliefs
    number: Any  # the constants of the number format
    sent: NDArray[Any]  # the true bits as 0 and −1, laid out as the message columns are
    waiting: NDArray[Any]  # (LANES, rows, rounded up): one group of the batch, packet by packet
    packet: NDArray[np.int64]  # (seats,): the number of each seat's packet, or _FREE
    age: NDArray[np.int64]  # (seats,): its iterations so far
    spare: NDArray[Any]


class Format(NamedTuple):
    """The compiled steps that differ between floats and bytes."""

    stage: Callable[[Pool, Rows], None]  # transposes a group's soft values into `waiting`
    restart: Callable[[Pool, int], None]  # clears the messages of a bit mask's seats; renews the copied vectors
    wrong_lanes: Callable[[Pool], int]  # a word whose bit i says whether lane i has a wrong message bit
    is_one: Callable[[Any, Any], bool]  # decides a bit from its belief and `number`; a tie decides 1


Iterate: TypeAlias = Callable[[Checks, Beliefs, Any], None]
Run: TypeAlias = Callable[[Pool, Batch, Schedule, Outcome], None]


def empty_pool(checks: Checks, number: Any, dtype: type, groups: bool, unknown: float, zero: float) -> Pool:
    """Make an empty pool whose `dtype` is float32 or int8. `number` holds the constants of that number format.

    With `groups`, it has room for LANES waiting packets, and otherwise for one. `unknown` is the belief of a bit that
    was not received, and `zero` the belief of a certain 0.
    """
    line, seats = 64 // np.dtype(dtype).itemsize, checks.width // checks.z
    # An odd number of cache lines to a packet, so that a group's 16 packets do not compete for the same cache sets.
    packet_size = line * (checks.columns * checks.z // line + 1 | 1)
    columns, most_edges = (checks.columns + 1) * checks.stride, int(np.diff(checks.starts).max(initial=1))
    sizes = (
        packet_size * (LANES if groups else 1),
        *(columns, columns, len(checks.places) * checks.lanes, 3 * most_edges * checks.lanes),
        *(checks.message_columns * checks.stride, 2 * LANES * checks.lanes),
    )
    ends = list(itertools.accumulate(sizes, initial=0))
    memory: NDArray[Any] = empty_rows(ends[-1] // line + 1).view(dtype).ravel()
    waiting, now, heard, messages, work, sent, spare = (memory[a:b] for a, b in itertools.pairwise(ends))
    now[: -checks.stride], now[-checks.stride :], messages[:], sent[:] = unknown, zero, unknown, 0
    packet, age = np.full(seats, _FREE, np.int64), np.zeros(seats, np.int64)
    beliefs = Beliefs(now, heard, messages, work)
    return Pool(checks, beliefs, number, sent, waiting.reshape(-1, packet_size), packet, age, spare)


def runners(steps: Format, *iterations: Iterate) -> list[Run]:
    """Return, for each function in `iterations`, a compiled loop that decodes a batch by calling it repeatedly."""
    refill, retire = _refiller(steps), _retirer(steps)

    def runner(iterate: Iterate) -> Run:
        @inline
        def run(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
            cursor = 0
            while True:
                cursor = refill(pool, batch, cursor)
                if pool.packet.max() == _FREE or (pool.packet.min() == _FREE and not schedule.drain):
                    return
                iterate(pool.checks, pool.beliefs, pool.number)
                retire(pool, schedule, outcome)

        return run

    return [runner(iterate) for iterate in iterations]


def _refiller(steps: Format) -> Callable[[Pool, Batch, int], int]:
    stage, restart = steps.stage, steps.restart

    @helper
    def refill(pool: Pool, batch: Batch, cursor: int) -> int:
        """Move packets into the free seats, from the batch's packet `cursor` on. Returns the new cursor."""
        filled = 0
        for seat in range(len(pool.packet)):
            while pool.packet[seat] == _FREE and cursor < len(batch.wanted) * LANES:
                group, lane = cursor // LANES, cursor % LANES
                if lane == 0 and batch.wanted[group]:
                    stage(pool, batch.soft[group])
                if batch.wanted[group] >> lane & 1:
                    _load(pool, seat, pool.waiting[lane], batch.sent[group], lane)
                    pool.packet[seat], pool.age[seat] = batch.first + cursor, 0
                    filled |= 1 << seat
                cursor += 1
        if filled:
            restart(pool, filled)
        return cursor

    return refill


@inline
def _runs(checks: Checks, columns: int) -> tuple[int, int]:
    """Return the number of unbroken runs of memory that the first `columns` columns form, and a packet's bits in each.

    Each column is a run if a copied vector follows it. Otherwise all the columns form one run.
    """
    return (1, columns * checks.z) if checks.stride == checks.width else (columns, checks.z)


@inline
def _load(pool: Pool, seat: int, values: NDArray[Any], sent: Words, lane: int) -> None:
    """Copy a packet's soft `values`, and its true bits from lane `lane` of `sent`, into a seat.

    Unsigned indices, and a separate case for a pool of one seat, let LLVM vectorise these loops.
    """
    checks, seats, mask = pool.checks, np.uint64(len(pool.packet)), np.uint16(1 << lane)
    now, truth = pool.beliefs.now, pool.sent
    runs, bits = _runs(checks, checks.columns)
    for run in range(runs):
        source, target = np.uint64(run * bits), np.uint64(run * checks.stride + seat)
        message_bits = np.uint64(max(min(bits, checks.message_columns * checks.z - run * bits), 0))
        if seats == 1:
            for i in range(np.uint64(bits)):
                now[target + i] = values[source + i]
            for i in range(message_bits):
                truth[target + i] = np.int8(-np.int8(np.uint16(sent[source + i] & mask) != 0))
        else:
            for i in range(np.uint64(bits)):
                now[target + i * seats] = values[source + i]
            for i in range(message_bits):
                truth[target + i * seats] = np.int8(-np.int8(np.uint16(sent[source + i] & mask) != 0))


def _retirer(steps: Format) -> Callable[[Pool, Schedule, Outcome], None]:
    wrong_lanes, is_one = steps.wrong_lanes, steps.is_one

    @inline
    def report(pool: Pool, seat: int, packet: int, payload: int, outcome: Outcome) -> None:
        """Count the errors in a packet's first `payload` bits, and store its decoded bits if `outcome` keeps bits."""
        now, sent, number, seats = pool.beliefs.now, pool.sent, pool.number, np.uint64(len(pool.packet))
        mask, errors = np.uint16(1 << packet % LANES), np.int32(0)
        runs, bits = _runs(pool.checks, pool.checks.message_columns)
        for run in range(runs):
            head, counted = (
                np.uint64(run * pool.checks.stride + seat),
                np.uint64(max(min(bits, payload - run * bits), 0)),
            )
            if seats == 1:
                for i in range(counted):
                    errors = np.int32(errors + np.int32(is_one(now[head + i], number) != (sent[head + i] < 0)))
            else:
                for i in range(counted):
                    place = head + i * seats
                    errors = np.int32(errors + np.int32(is_one(now[place], number) != (sent[place] < 0)))
            if len(outcome.bits):
                decided = outcome.bits[packet // LANES, run * bits :]
                if seats == 1:
                    for i in range(np.uint64(bits)):
                        decided[i] |= np.uint16(mask * is_one(now[head + i], number))
                else:
                    for i in range(np.uint64(bits)):
                        decided[i] |= np.uint16(mask * is_one(now[head + i * seats], number))
        outcome.bit_errors[packet] = errors

    @helper
    def retire(pool: Pool, schedule: Schedule, outcome: Outcome) -> None:
        """Count an iteration, then record and free each packet that is out of iterations or can stop early."""
        for seat in range(len(pool.age)):
            pool.age[seat] += 1
        wrong, lanes = 0, pool.checks.lanes
        if schedule.early_stop or pool.age.max() >= schedule.iterations:
            wrong = wrong_lanes(pool)
        while lanes > len(pool.packet):  # fold the lanes of each seat onto its first
            lanes //= 2
            wrong |= wrong >> lanes
        for seat in range(len(pool.packet)):
            packet, failed = pool.packet[seat], wrong >> seat & 1 == 1
            if packet != _FREE and (pool.age[seat] == schedule.iterations or (schedule.early_stop and not failed)):
                outcome.failed[packet], outcome.iterations[packet], pool.packet[seat] = failed, pool.age[seat], _FREE
                if failed or len(outcome.bits):
                    report(pool, seat, packet, schedule.payload[1] * failed, outcome)

    return retire
