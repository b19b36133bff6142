"""Soft values: each decoder's own way to write how likely a bit is.

| algorithm | soft value         |
|-----------|--------------------|
| map       | P(1)/P(0)          |
| max-log   | ln P(1)/P(0), −LLR |
| log-map   | LLR                |
"""

import math

import numpy as np

from harqsim.codes.lte.trellis import CERTAIN, CHANNEL_LIMIT, MAX_LOG_RANGE
from harqsim.simd.functions import clip, exp, log
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, at_least, larger, load, select, splat, store
from harqsim.simd.layout import Indices, Rows, Words

UNKNOWN = {"map": 1.0, "max-log": 0.0, "log-map": 0.0}
# The values of a bit that is certainly 0, and certainly 1.
_ZERO_AND_ONE = {
    "map": (math.exp(-CERTAIN), math.exp(CERTAIN)),
    "max-log": (-MAX_LOG_RANGE * CERTAIN, MAX_LOG_RANGE * CERTAIN),
    "log-map": (math.inf, -math.inf),
}


def from_llrs(rows: Rows, size: int, algorithm: str) -> None:
    """Turn LLRs of shape (groups, n, LANES), whose first `size` rows are message bits, into soft values."""
    if algorithm != "log-map":
        _from_llrs(rows, size, algorithm == "map")


def logarithm(rows: Rows) -> None:
    """Turn ratios into max-log's soft values."""
    _logarithm(rows.reshape(-1, LANES))


def pin(rows: Rows, ranks: Indices, counts: Rows, values: Words, algorithm: str) -> None:
    """Make certain, at `values` (groups, k), each message bit whose rank is below its packet's count.

    `ranks` has shape (k,), and `counts` (groups, LANES).
    """
    _pin(rows, ranks, counts, values, *_ZERO_AND_ONE[algorithm])


@kernel
def _from_llrs(rows: Rows, size: int, as_ratios: bool) -> None:
    width = 1.0 if as_ratios else MAX_LOG_RANGE
    likely, certain, zero = splat(width * CHANNEL_LIMIT), splat(width * CERTAIN), splat(0)
    for group in range(len(rows)):
        values = rows[group]
        for i in range(len(values)):
            x, limit = zero - load(values, i), likely
            if i < size:  # an infinite LLR alone is beyond the decoder's power to correct
                limit = select(at_least(larger(x, zero - x), splat(np.inf)), certain, likely)
            x = clip(x, zero - limit, limit)
            store(values, i, exp(x) if as_ratios else x)


@kernel
def _logarithm(rows: Rows) -> None:
    for i in range(len(rows)):
        store(rows, i, log(load(rows, i)))


@kernel
def _pin(rows: Rows, ranks: Indices, counts: Rows, values: Words, zero: float, one: float) -> None:
    for group in range(len(rows)):
        soft, count = rows[group], load(counts, group)
        for i in range(len(ranks)):
            known = at_least(count, splat(ranks[i] + 1))
            if known:
                store(soft, i, select(known, select(values[group, i], splat(one), splat(zero)), load(soft, i)))
