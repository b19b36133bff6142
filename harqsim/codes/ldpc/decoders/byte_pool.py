"""The 8-bit versions of the functions in `pool.Format`, and the kernels of the 8-bit decoders."""

from harqsim.codes.decoder import Batch, Outcome, Schedule
from harqsim.codes.ldpc.decoders import byte_checks
from harqsim.codes.ldpc.decoders.fixed_point import CERTAIN, FixedPoint
from harqsim.codes.ldpc.decoders.pool import Format, Pool, runners
from harqsim.codes.soft import Form, Soft
from harqsim.simd import lanes
from harqsim.simd.bytes import (
    BYTE_LANES,
    ByteArray,
    Bytes,
    both,
    either,
    load,
    negative_lanes,
    of_lanes,
    splat,
    store,
    subtract,
    weave_high,
    weave_low,
    xor,
)
from harqsim.simd.functions import clip, nearest_whole
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, Lanes
from harqsim.simd.layout import Rows

SOFT = Soft(Form.LOG_RATIO, limit=42.0, certain=1000.0)


@inline
def _steps(rows: Rows, i: int, number: FixedPoint) -> Lanes:
    """Quantise row i of soft values into LLRs in whole steps, still as floats. An i past the end reads the last row."""
    x = lanes.load(rows, min(i, len(rows) - 1)) * lanes.splat(-number.steps)
    size = lanes.larger(x, lanes.splat(0) - x)
    is_certain = lanes.at_least(size, lanes.splat(SOFT.certain / 2 * number.steps))
    limit = lanes.select(is_certain, lanes.splat(CERTAIN), lanes.splat(number.channel))
    return nearest_whole(clip(x, lanes.splat(0) - limit, limit))


@inline
def _quantised(rows: Rows, first: int, step: int, number: FixedPoint) -> Bytes:
    """Quantise as many rows as a vector of bytes holds: row `first`, and every `step`-th after it."""
    a, b = _steps(rows, first, number), _steps(rows, first + step, number)
    return of_lanes(a, b, _steps(rows, first + 2 * step, number), _steps(rows, first + 3 * step, number))


@kernel
def quantise_one(values: Rows, number: FixedPoint, target: ByteArray) -> None:
    """Quantise one packet's soft values, which fill the rows of `values` one after another."""
    for row in range(0, len(values), BYTE_LANES // LANES):
        store(target, row * LANES, _quantised(values, row, 1, number))


@inline
def _stage(pool: Pool, rows: Rows) -> None:
    """Quantise a group's soft values, and transpose them into `pool.waiting`, which has a row for each packet.

    Four rounds of `_weave` transpose squares of 16 × 16 bytes.
    """
    spare, other = pool.spare, LANES * BYTE_LANES
    for start in range(0, len(rows), BYTE_LANES):
        for i in range(LANES):
            store(spare, i * BYTE_LANES, _quantised(rows, start + i, LANES, pool.number))
        _weave(spare, 0, spare, other, BYTE_LANES)
        _weave(spare, other, spare, 0, BYTE_LANES)
        _weave(spare, 0, spare, other, BYTE_LANES)
        _weave(spare, other, pool.waiting, start, pool.waiting.shape[1])


@inline
def _weave(source: ByteArray, start: int, target: ByteArray, to: int, stride: int) -> None:
    for i in range(LANES // 2):
        x, y = load(source, start + i * BYTE_LANES), load(source, start + (i + LANES // 2) * BYTE_LANES)
        store(target, to + 2 * i * stride, weave_low(x, y))
        store(target, to + (2 * i + 1) * stride, weave_high(x, y))


@inline
def _restart(pool: Pool, filled: int) -> None:
    checks, now, messages, seats = pool.checks, pool.beliefs.now, pool.beliefs.messages, len(pool.packet)
    for head in range(0, len(now) if checks.stride > checks.width else 0, checks.stride):
        store(now, head + checks.width, load(now, head))
    for lane in range(BYTE_LANES):
        pool.spare[lane] = (filled >> (lane & seats - 1) & 1) - 1
    is_kept = load(pool.spare, 0)
    for i in range(0, len(messages), BYTE_LANES):
        store(messages, i, both(load(messages, i), is_kept))


@inline
def _wrong_lanes(pool: Pool) -> int:
    now, sent, unlike = pool.beliefs.now, pool.sent, splat(0)
    for head in range(0, len(sent), pool.checks.stride):
        for i in range(head, head + pool.checks.width, BYTE_LANES):
            unlike = either(unlike, xor(subtract(load(now, i), splat(1)), load(sent, i)))
    return int(negative_lanes(unlike))


@inline
def _is_one(belief: int, number: FixedPoint) -> bool:
    return belief <= 0


_adjusted, _offset = runners(
    Format(_stage, _restart, _wrong_lanes, _is_one), byte_checks.adjusted_min_sum, byte_checks.offset_min_sum
)


@kernel
def run_adjusted_min_sum(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _adjusted(pool, batch, schedule, outcome)


@kernel
def run_offset_min_sum(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _offset(pool, batch, schedule, outcome)
