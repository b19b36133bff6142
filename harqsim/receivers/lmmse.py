"""The best linear estimate from one antenna's DM-RS, given the channel's statistics and the noise.

The DM-RS say no more than their projections on a few *modes*: at most one for each tap, layer and DM-RS symbol.
Those projections are independent, and have white noise, so they are simulated in place of the pilots.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats
from harqsim.radio.estimator import Estimate, Estimator, Statistics, pilots, square_root
from harqsim.radio.grid import Grid
from harqsim.radio.noise import pass_through
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, splat, store
from harqsim.simd.layout import Rows, empty_rows

_WEAKEST_MODE = 1e-9  # against the strongest


class _Modes(NamedTuple):
    """Of the layers that share their subcarriers. Gains are listed by time, layer and tap."""

    layers: slice
    powers: Floats
    of_gains: NDArray[np.complex64]  # (modes, gains at the DM-RS)
    of_noise: NDArray[np.complex64]  # the same shape, with orthonormal rows
    to_gains: NDArray[np.complex64]  # (gains at every OFDM symbol, modes): their covariance
    explained: Floats  # (OFDM symbols, modes): the power of H that each would give away without noise


class Lmmse(Estimator):
    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        super().__init__(grid, statistics)
        self._pairs = [_modes(grid, statistics, slice(first, first + 2)) for first in range(0, grid.layers, 2)]

    def estimate(self, true: Response, amplitude: Rows, rng: np.random.Generator) -> Estimate:
        groups, _, antennas = true.values.shape[:3]
        values, error = empty_rows(*true.values.shape[:-1]), np.zeros((groups, SLOT_SYMBOLS, LANES))
        a = amplitude[:, None, None]
        for modes in self._pairs:
            gains = true.values[:, list(self.grid.dmrs_symbols), :, modes.layers].swapaxes(1, 2)
            gains = gains.reshape(groups, antennas, -1, 2, LANES)
            noise = np.zeros(gains.shape, np.float32)
            pass_through(noise.reshape(groups, -1, LANES), amplitude, rng)
            heard = a * _product(modes.of_gains, gains) + _product(modes.of_noise, noise)
            unknown = 1 / (1 + np.square(amplitude, dtype=float) * modes.powers[:, None])  # of each mode's power
            heard *= (amplitude * unknown).astype(np.float32)[:, None, :, None]
            own = values[:, :, :, modes.layers].swapaxes(1, 2)
            own[:] = _product(modes.to_gains, heard).reshape(own.shape)
            unexplained = np.maximum(own.shape[3] - modes.explained.sum(axis=1), 1e-10)
            error += unexplained[:, None] + np.einsum("tm,gmx->gtx", modes.explained, unknown)
        return Estimate(true._replace(values=values), error.astype(np.float32))


def _modes(grid: Grid, statistics: Statistics, layers: slice) -> _Modes:
    """The noise is drawn beside the gains, so that the estimate does not depend on the eigenvectors' phases."""
    steering, dmrs, sent = statistics.steering, list(grid.dmrs_symbols), pilots(grid)[:, layers]
    count, taps = sent.shape[1], steering.shape[1]
    one_symbol = (sent[:, :, None] * steering[:, None]).reshape(len(steering), -1)
    gram = np.kron(np.eye(len(dmrs)), one_symbol.conj().T @ one_symbol)
    covariance = np.einsum("kts,lm,kj->tlksmj", statistics.correlation[:, :, dmrs], np.eye(count), np.eye(taps))
    root = square_root(covariance[dmrs].reshape(gram.shape))
    powers, vectors = np.linalg.eigh(root @ gram @ root)
    kept = powers > _WEAKEST_MODE * powers.max()
    powers, rows = powers[kept], vectors[:, kept].conj().T
    of_gains = rows @ root @ gram / np.sqrt(powers)[:, None]
    to_gains = covariance.reshape(-1, len(gram)) @ of_gains.conj().T
    by_tap = to_gains.reshape(SLOT_SYMBOLS, count, taps, -1)
    overlap = steering.conj().T @ steering / len(steering)
    explained = (by_tap.conj() * (overlap @ by_tap)).real.sum(axis=(1, 2)) / powers
    of_gains, rows, to_gains = (np.ascontiguousarray(each, np.complex64) for each in (of_gains, rows, to_gains))
    return _Modes(layers, powers, of_gains, rows, to_gains, explained)


def _product(matrix: NDArray[np.complex64], vectors: Rows) -> Rows:
    """With each of the complex `vectors` (groups, antennas, n, 2, LANES)."""
    products = empty_rows(*vectors.shape[:2], len(matrix), 2)
    _multiply(matrix, np.ascontiguousarray(vectors), products)
    return products


@kernel
def _multiply(matrix: NDArray[np.complex64], vectors: Rows, products: Rows) -> None:
    height, width = matrix.shape
    for vector in range(vectors.shape[0] * vectors.shape[1]):
        for i in range(height):
            xa = yb = xb = ya = splat(0)
            for j in range(width):
                x, y = load(vectors, 2 * (vector * width + j)), load(vectors, 2 * (vector * width + j) + 1)
                a, b = splat(matrix[i, j].real), splat(matrix[i, j].imag)
                xa, yb = fma(x, a, xa), fma(y, b, yb)
                xb, ya = fma(x, b, xb), fma(y, a, ya)
            store(products, 2 * (vector * height + i), xa - yb)
            store(products, 2 * (vector * height + i) + 1, xb + ya)
