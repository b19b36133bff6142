"""A channel matrix over a slot's time and frequency, true or estimated, as a short sum for each resource element."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Floats, Numbers
from harqsim.radio.complex_rows import complex_from_rows, complex_to_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import fma, load, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows, take_lanes


class Weights(NamedTuple):
    """H[r, l](t, f) = Σ in_time[t, s] · in_frequency[l, f, j] · values[first_time[t] + s, r, l, first[l, f] + j]."""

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
        """Return the weights of values that are the taps' gains at each OFDM symbol.

        `steering` is (subcarriers, taps).
        """
        times, first = np.arange(SLOT_SYMBOLS, dtype=np.int32), np.zeros((layers, len(steering)), np.int32)
        return cls.of(times, np.ones((SLOT_SYMBOLS, 1)), first, np.array([steering] * layers))

    @classmethod
    def of_elements(cls, symbols: int, subcarriers: int, layers: int) -> "Weights":
        """Return the weights of values that are H itself, on every subcarrier of one OFDM symbol or of all."""
        times = np.arange(SLOT_SYMBOLS, dtype=np.int32) % symbols
        first = np.tile(np.arange(subcarriers, dtype=np.int32), (layers, 1))
        return cls.of(times, np.ones((SLOT_SYMBOLS, 1)), first, np.ones((layers, subcarriers, 1), complex))


class Response(NamedTuple):
    values: Rows  # (groups, times, antennas, layers, terms, 2, LANES)
    weights: Weights

    @classmethod
    def of_array(cls, channel: NDArray[Any]) -> "Response":
        """Lay out a plain array (slots, antennas, layers, 1 or 14 OFDM symbols, subcarriers) for the lanes."""
        _, _, layers, symbols, subcarriers = channel.shape
        return cls(complex_to_rows(channel, (2, 0, 1, 3)), Weights.of_elements(symbols, subcarriers, layers))

    def to_array(self, slots: int) -> NDArray[np.complex64]:
        """Return H as a plain array (slots, antennas, layers, OFDM symbols, subcarriers)."""
        shape = SLOT_SYMBOLS, self.weights.first.shape[1]
        times, subcarriers = np.indices(shape, np.int32).reshape(2, -1)
        matrices = self.at(times, subcarriers)
        return complex_from_rows(matrices.reshape(-1, *shape, *matrices.shape[2:]), slots, (2, 3, 0, 1))

    def of_groups(self, groups: slice) -> "Response":
        return self._replace(values=self.values[groups])

    def of_lanes(self, lanes: Numbers) -> "Response":
        return self._replace(values=take_lanes(self.values, lanes))

    def at(self, times: Indices, subcarriers: Indices) -> Rows:
        """Evaluate H at some resource elements: (groups, elements, antennas, layers, 2, LANES)."""
        groups, _, antennas, layers = self.values.shape[:4]
        matrices = empty_rows(groups, len(times), antennas, layers, 2)
        _evaluate(self.values, self.weights, times, subcarriers, matrices)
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
                    factor = np.uint64(2 * width * (layer * weights.first.shape[1] + f))
                    for s in range(weights.in_time.shape[1]):
                        pair = ((group * stored + weights.first_time[t] + s) * antennas + antenna) * layers + layer
                        row = 2 * (pair * terms + weights.first[layer, f])
                        xa = yb = xb = ya = splat(0)  # four sums, so that none waits for another
                        for j in range(np.uint64(width)):
                            x, y = load(values, row + 2 * np.int64(j)), load(values, row + 2 * np.int64(j) + 1)
                            a, b = splat(factors[factor + j + j]), splat(factors[factor + j + j + np.uint64(1)])
                            xa, yb = fma(x, a, xa), fma(y, b, yb)
                            xb, ya = fma(x, b, xb), fma(y, a, ya)
                        weight = splat(weights.in_time[t, s])
                        real, imag = fma(xa - yb, weight, real), fma(xb + ya, weight, imag)
                    row = 2 * (((group * len(times) + i) * antennas + antenna) * layers + layer)
                    store(matrices, row, real)
                    store(matrices, row + 1, imag)
