"""The float32 versions of the functions in `pool.Format`, and the kernels of sum-product and min-sum."""

import numpy as np

from harqsim.codes.decoder import Batch, Outcome, Schedule
from harqsim.codes.ldpc.decoders import float_checks
from harqsim.codes.ldpc.decoders.float_checks import Floats
from harqsim.codes.ldpc.decoders.pool import Format, Pool, runners
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, at_least, blend, load, load_at, splat, store, store_at
from harqsim.simd.layout import Rows, transpose_group


@inline
def _stage(pool: Pool, rows: Rows) -> None:
    transpose_group(rows, pool.waiting, pool.spare)


@inline
def _restart(pool: Pool, filled: int) -> None:
    checks, now, messages, seats = pool.checks, pool.beliefs.now, pool.beliefs.messages, len(pool.packet)
    for head in range(0, len(now) if checks.stride > checks.width else 0, checks.stride):
        store_at(now, head + checks.width, load_at(now, head))
    unknown = splat(pool.number.unknown)
    if filled == (1 << seats) - 1:
        for i in range(len(checks.places)):
            store(messages, i, unknown)
        return
    bits = pool.spare.view(np.int32)
    for lane in range(LANES):
        bits[lane] = -(filled >> (lane & seats - 1) & 1)
    is_filled = load(pool.spare, 0)
    for i in range(len(checks.places)):
        store(messages, i, blend(is_filled, unknown, load(messages, i)))


@inline
def _wrong_lanes(pool: Pool) -> int:
    now, sent, tie, wrong = pool.beliefs.now, pool.sent, splat(pool.number.unknown), 0
    for head in range(0, len(sent), pool.checks.stride):
        for i in range(head, head + pool.checks.width, LANES):
            wrong |= at_least(load_at(now, i), tie) ^ at_least(splat(-1), load_at(sent, i))
    return wrong


@inline
def _is_one(belief: float, number: Floats) -> bool:
    return bool(belief >= np.float32(number.unknown))


_exact_layered, _exact_flooding, _min_sum_layered, _min_sum_flooding = runners(
    Format(_stage, _restart, _wrong_lanes, _is_one),
    float_checks.exact_layered,
    float_checks.exact_flooding,
    float_checks.min_sum_layered,
    float_checks.min_sum_flooding,
)


# Each is a kernel of its own, so that only the one in use is compiled.
@kernel
def run_exact_layered(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _exact_layered(pool, batch, schedule, outcome)


@kernel
def run_exact_flooding(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _exact_flooding(pool, batch, schedule, outcome)


@kernel
def run_min_sum_layered(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _min_sum_layered(pool, batch, schedule, outcome)


@kernel
def run_min_sum_flooding(pool: Pool, batch: Batch, schedule: Schedule, outcome: Outcome) -> None:
    _min_sum_flooding(pool, batch, schedule, outcome)
