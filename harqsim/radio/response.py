"""A true or estimated channel matrix over a slot, stored compactly.

H on each resource element is a weighted sum of a few stored values, the *terms*, such as the gains of the taps. Each
SIMD lane holds one slot, and a *group* is LANES slots.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Floats, Numbers
from harqsim.radio.complex_rows import complex_from_rows, complex_to_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import Lanes, fma, load, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows, take_lanes


class Weights(NamedTuple):
    """The weights that expand a few stored values into the channel matrix on each resource element.

    H[r, l](t, f) = Σ in_time[t, s] · in_frequency[l, f, j] · values[first_time[t] + s, r, l, first[l, f] + j].
    """

    first_time: Indices  # (OFDM symbols,)
    in_time: NDArray[np.float32]
    first: Indices  # (layers, subcarriers)
    in_frequency: NDArray[np.float32]  # its last axis is the real and the imaginary part

    @classmethod
    def of(cls, first_time: Indices, in_time: Floats, first: Indices, in_frequency: Complexes) -> "Weights":
        parts = np.stack([in_frequency.real, in_frequency.imag], axis=-1)
        return cls(
            np.ascontiguousarray(first_time, np.int32),
            np.ascontiguousarray(in_time, np.float32),
            np.ascontiguousarray(first, np.int32),
            np.ascontiguousarray(parts, np.float32),
        )

    @classmethod
    def of_taps(cls, steering: Complexes, layers: int) -> "Weights":
        """Return the weights for the case that the stored values are the taps' gains at each OFDM symbol.

        `steering` is each tap's frequency response, of shape (subcarriers, taps).
        """
        times, first = np.arange(SLOT_SYMBOLS, dtype=np.int32), np.zeros((layers, len(steering)), np.int32)
        return cls.of(times, np.ones((SLOT_SYMBOLS, 1)), first, np.array([steering] * layers))

    @classmethod
    def of_elements(cls, symbols: int, subcarriers: int, layers: int) -> "Weights":
        """Return the weights for the case that the stored values are H itself, on every subcarrier.

        `symbols` is the number of OFDM symbols that are stored: all 14, or 1 if H is constant in time.
        """
        times = np.arange(SLOT_SYMBOLS, dtype=np.int32) % symbols
        first = np.tile(np.arange(subcarriers, dtype=np.int32), (layers, 1))
        return cls.of(times, np.ones((SLOT_SYMBOLS, 1)), first, np.ones((layers, subcarriers, 1), complex))


class Response(NamedTuple):
    """A channel matrix over a slot, as values and the `Weights` that expand them.

    With `precoders`, the values and weights are those of the transmit antennas, and the response is H·W.

    H·W is computed only on the elements that are read: stored for each bundle, it would be as large as the whole grid.
    With precoders, the weights must be alike for all transmit antennas and have one term in time, as a true channel's
    do.
    """

    values: Rows  # (groups, times, antennas, layers, terms, 2, LANES)
    weights: Weights
    precoders: Rows | None = None  # (groups, bundles, transmit antennas, layers, 2, LANES), with columns of norm 1
    bundle_subcarriers: int = 0

    @classmethod
    def of_array(cls, channel: NDArray[Any]) -> "Response":
        """Make a response from a plain array (slots, antennas, layers, 1 or 14 OFDM symbols, subcarriers)."""
        _, _, layers, symbols, subcarriers = channel.shape
        return cls(complex_to_rows(channel, (2, 0, 1, 3)), Weights.of_elements(symbols, subcarriers, layers))

    def to_array(self, slots: int) -> NDArray[np.complex64]:
        """Return H as a plain array (slots, antennas, layers, OFDM symbols, subcarriers)."""
        shape = SLOT_SYMBOLS, self.weights.first.shape[1]
        times, subcarriers = np.indices(shape, np.int32).reshape(2, -1)
        matrices = self.at(times, subcarriers)
        return complex_from_rows(matrices.reshape(-1, *shape, *matrices.shape[2:]), slots, (2, 3, 0, 1))

    def of_groups(self, groups: slice) -> "Response":
        precoders = None if self.precoders is None else self.precoders[groups]
        return self._replace(values=self.values[groups], precoders=precoders)

    def of_lanes(self, lanes: Numbers) -> "Response":
        precoders = None if self.precoders is None else take_lanes(self.precoders, lanes)
        return self._replace(values=take_lanes(self.values, lanes), precoders=precoders)

    def without_precoders(self) -> "Response":
        return Response(self.values, self.weights)

    @property
    def layers(self) -> int:
        return int((self.values if self.precoders is None else self.precoders).shape[3])

    def at(self, times: Indices, subcarriers: Indices) -> Rows:
        """Evaluate H at some resource elements: (groups, elements, antennas, layers, 2, LANES)."""
        groups, _, antennas, _, terms = self.values.shape[:5]
        matrices = empty_rows(groups, len(times), antennas, self.layers, 2)
        if self.precoders is None:
            _evaluate(self.values, self.weights, times, subcarriers, matrices)
        else:
            bundles, spare = subcarriers // self.bundle_subcarriers, empty_rows(antennas, self.layers, terms, 2)
            _evaluate_precoded(self.values, self.weights, self.precoders, times, subcarriers, bundles, spare, matrices)
        return matrices


@kernel
def _evaluate(values: Rows, weights: Weights, times: Indices, subcarriers: Indices, matrices: Rows) -> None:
    groups, stored, antennas, layers, terms = values.shape[:5]
    width, factors = weights.in_frequency.shape[2], weights.in_frequency.ravel()
    for group in range(groups):
        for i in range(len(times)):
            t, f = times[i], subcarriers[i]
            for antenna in range(antennas):
                for layer in range(layers):
                    real = imag = splat(0)
                    factor = 2 * width * (layer * weights.first.shape[1] + f)
                    for s in range(weights.in_time.shape[1]):
                        pair = ((group * stored + weights.first_time[t] + s) * antennas + antenna) * layers + layer
                        x, y = _sum(values, pair * terms + weights.first[layer, f], factors, factor, width)
                        weight = splat(weights.in_time[t, s])
                        real, imag = fma(x, weight, real), fma(y, weight, imag)
                    row = 2 * (((group * len(times) + i) * antennas + antenna) * layers + layer)
                    store(matrices, row, real)
                    store(matrices, row + 1, imag)


@kernel
def _evaluate_precoded(
    values: Rows,
    weights: Weights,
    precoders: Rows,
    times: Indices,
    subcarriers: Indices,
    bundles: Indices,
    spare: Rows,
    matrices: Rows,
) -> None:
    """Write the precoded channel matrix of each resource element into `matrices`.

    Neighbouring elements of one PRB bundle and OFDM symbol share a precoder, so it is applied once for all of them.
    Such elements must be listed in the order of their subcarriers.
    """
    pairs, terms = spare.shape[0] * spare.shape[1], spare.shape[2]
    width, factors, first = weights.in_frequency.shape[2], weights.in_frequency.ravel(), weights.first[0]
    for group in range(len(values)):
        start = 0
        while start < len(times):
            stop = start + 1
            while stop < len(times) and times[stop] == times[start] and bundles[stop] == bundles[start]:
                stop += 1
            low, high = first[subcarriers[start]], first[subcarriers[stop - 1]] + width
            own = values[group, weights.first_time[times[start]]]
            _precode(own, precoders[group, bundles[start]], low, high, spare)
            for i in range(start, stop):
                f = subcarriers[i]
                for pair in range(pairs):
                    real, imag = _sum(spare, pair * terms + first[f], factors, 2 * width * f, width)
                    row = 2 * ((group * len(times) + i) * pairs + pair)
                    store(matrices, row, real)
                    store(matrices, row + 1, imag)
            start = stop


@inline
def _precode(values: Rows, precoder: Rows, low: int, high: int, precoded: Rows) -> None:
    """Multiply the terms from `low` to `high` with one bundle's precoder."""
    antennas, layers, terms = precoded.shape[:3]
    ports = len(precoder)
    for antenna in range(antennas):
        for term in range(low, high):
            for layer in range(layers):
                xa = yb = xb = ya = splat(0)
                for port in range(ports):
                    row, entry = 2 * ((antenna * ports + port) * terms + term), 2 * (port * layers + layer)
                    x, y = load(values, row), load(values, row + 1)
                    a, b = load(precoder, entry), load(precoder, entry + 1)
                    xa, yb = fma(x, a, xa), fma(y, b, yb)
                    xb, ya = fma(x, b, xb), fma(y, a, ya)
                row = 2 * ((antenna * layers + layer) * terms + term)
                store(precoded, row, xa - yb)
                store(precoded, row + 1, xb + ya)


@inline
def _sum(values: Rows, term: int, factors: NDArray[np.float32], first_factor: int, width: int) -> tuple[Lanes, Lanes]:
    """Add up `width` complex values from `term` on, each times its factor."""
    xa = yb = xb = ya = splat(0)  # four sums, so that none waits for another
    factor = np.uint64(first_factor)
    for j in range(np.uint64(width)):
        x, y = load(values, 2 * (term + np.int64(j))), load(values, 2 * (term + np.int64(j)) + 1)
        a, b = splat(factors[factor + j + j]), splat(factors[factor + j + j + np.uint64(1)])
        xa, yb = fma(x, a, xa), fma(y, b, yb)
        xb, ya = fma(x, b, xb), fma(y, a, ya)
    return xa - yb, xb + ya
