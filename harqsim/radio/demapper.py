"""The exact demapper for many packets at once, one in each SIMD lane. `mapper.py` explains `slots` and `points`."""

import functools
import math
from collections.abc import Callable

import numpy as np

from harqsim.radio.mapper import Points
from harqsim.simd.functions import clip, exp
from harqsim.simd.jit import inline, kernel_for
from harqsim.simd.lanes import Lanes, at_least, fma, larger, load, select, smaller, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows

WIDEST_LIMIT = 42.0  # the limit on |LLR|: the product of two such ratios is still a normal float32
_NEGLIGIBLE = 60.0  # a point's log-likelihood is clipped at this much below the best point's
_BEYOND_LIMIT = 43.0  # above any limit on an LLR, yet e^(−2 × this) is a normal float32


def demap_into(ratios: Rows, received: Rows, amplitudes: Rows, slots: Indices, points: Points, limit: float) -> None:
    """Multiply `ratios` (groups, soft bits, LANES) by each received bit's P(1)/P(0), keeping them within e^±limit.

    The decoder wants ratios, so no logarithm is ever taken. `amplitudes` holds √SINR, for each symbol or for all.
    """
    demap = _demapper(slots.shape[1], points.shape[1])
    demap(ratios, received, amplitudes, slots, points, limit, empty_rows(len(points)))


@functools.cache
def _demapper(bits: int, axes: int) -> Callable[[Rows, Rows, Rows, Indices, Points, float, Rows], None]:
    @kernel_for(bits, axes)
    def demap(
        ratios: Rows, received: Rows, amplitudes: Rows, slots: Indices, points: Points, limit: float, weights: Rows
    ) -> None:
        bounds = splat(math.exp(-limit)), splat(math.exp(limit))
        run = len(slots) // amplitudes.shape[1]  # components that share an amplitude
        for group in range(len(ratios)):
            out, y, known, unit = ratios[group], received[group], amplitudes[group], splat(points[0, 0])
            for i in range(len(known)):
                if axes == 2 or bits > 2:
                    _demap_any(out, y, load(known, i), slots, i * run, run, points, bounds, weights, bits, axes)
                elif bits == 2:
                    _demap_four_levels(out, y, load(known, i) * unit, slots, i * run, run, bounds)
                else:
                    _demap_two_levels(out, y, load(known, i) * unit, slots, i * run, run, bounds)

    return demap


@inline
def _combine(out: Rows, row: int, ratio: Lanes, bounds: tuple[Lanes, Lanes]) -> None:
    if row < 0:
        store(out, ~row, clip(load(out, ~row) / clip(ratio, *bounds), *bounds))
    else:
        store(out, row, clip(load(out, row) * clip(ratio, *bounds), *bounds))


@inline
def _bounded_exp(x: Lanes) -> Lanes:
    return exp(clip(x, splat(-_BEYOND_LIMIT), splat(_BEYOND_LIMIT)))


@inline
def _demap_two_levels(
    out: Rows, y: Rows, u: Lanes, slots: Indices, first: int, run: int, bounds: tuple[Lanes, Lanes]
) -> None:
    """Demap one axis of BPSK or QPSK, whose levels are ±u."""
    for c in range(first, first + run):
        _combine(out, slots[c, 0], _bounded_exp(splat(-4) * u * load(y, c)), bounds)


@inline
def _demap_four_levels(
    out: Rows, y: Rows, u: Lanes, slots: Indices, first: int, run: int, bounds: tuple[Lanes, Lanes]
) -> None:
    """Demap one axis of 16-QAM exactly, with two exponentials in place of four.

    Given |y|, the levels 3u, −u and −3u have the likelihoods q, t and t³·q, relative to that of the level u.
    """
    zero, one = splat(0), splat(1)
    for c in range(first, first + run):
        sample = load(y, c)
        lean = splat(4) * u * larger(sample, zero - sample)
        t, q = _bounded_exp(zero - lean), _bounded_exp(lean - splat(8) * u * u)
        near, far, positive = one + q, t * fma(t, t * q, one), at_least(sample, zero)
        _combine(out, slots[c, 0], select(positive, far, near) / select(positive, near, far), bounds)
        _combine(out, slots[c, 1], q * fma(t * t, t, one) / (one + t), bounds)


@inline
def _demap_any(
    out: Rows,
    y: Rows,
    amplitude: Lanes,
    slots: Indices,
    first: int,
    run: int,
    points: Points,
    bounds: tuple[Lanes, Lanes],
    weights: Rows,
    bits: int,
    axes: int,
) -> None:
    labels = 1 << bits
    for c in range(first, first + run):
        nearest = splat(np.inf)
        for label in range(labels):
            distance = splat(0)
            for axis in range(axes):
                gap = fma(amplitude, splat(-points[label, axis]), load(y, axes * c + axis))
                distance = fma(gap, gap, distance)
            store(weights, label, distance)
            nearest = smaller(nearest, distance)
        for label in range(labels):
            store(weights, label, exp(larger(nearest - load(weights, label), splat(-_NEGLIGIBLE))))
        for bit in range(bits):
            zero = one = splat(0)
            for label in range(labels):
                if label >> (bits - 1 - bit) & 1:
                    one = one + load(weights, label)
                else:
                    zero = zero + load(weights, label)
            _combine(out, slots[c, bit], one / zero, bounds)
