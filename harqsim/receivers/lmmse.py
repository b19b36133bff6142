"""The LMMSE channel estimate from one antenna's DM-RS, given the channel's true statistics and the noise.

All that the DM-RS reveal of the channel lies in their projections on a few vectors, the *modes*: at most one for each
tap, layer and DM-RS symbol. The projections are independent and have white noise, so the Wiener filter is one factor
for each. The estimate is stored as the gains of a few basis vectors over frequency, the *terms*.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.channels.channel import Statistics, square_root
from harqsim.radio.complex_rows import Matrix, product
from harqsim.radio.dmrs import cover, without_sequence
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response, Weights
from harqsim.receivers.estimator import Estimate, Estimator
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows

_WEAKEST_MODE = 1e-9  # a mode's least power, against the strongest mode's


class _Modes(NamedTuple):
    """The modes of the two layers that share every second subcarrier. Gains are listed by time, layer and term."""

    layers: slice
    powers: Floats
    in_frequency: Matrix  # (directions, pilots of one DM-RS symbol), with orthonormal rows
    in_time: Matrix  # (modes, DM-RS symbols · directions), with orthonormal rows
    to_gains: Matrix  # (gains at every OFDM symbol, modes): the covariance of gains and modes
    explained: Floats  # (OFDM symbols, modes): the power of H that each mode would reveal without noise


class Lmmse(Estimator):
    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        super().__init__(grid)
        basis, to_terms = _fewest_terms(statistics.steering)
        self._combs = [_modes(grid, statistics, comb, to_terms) for comb in range((grid.layers + 1) // 2)]
        self.subcarrier_step = 2 // len(self._combs)
        self.weights, self._power = Weights.of_taps(basis, grid.layers), statistics.power

    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        groups, symbols, _, antennas = dmrs.shape[:4]
        terms = self.weights.in_frequency.shape[2]
        values = empty_rows(groups, SLOT_SYMBOLS, antennas, self.grid.layers, terms, 2)
        error = np.zeros((groups, SLOT_SYMBOLS, LANES))
        by_comb = without_sequence(dmrs, self.grid).reshape(groups * symbols, self.grid.subcarriers // 2, -1, 2, LANES)
        for comb, modes in enumerate(self._combs):
            directions = product(modes.in_frequency, by_comb, comb * antennas, antennas)
            heard = product(modes.in_time, directions.reshape(groups, -1, antennas, 2, LANES), 0, antennas)
            unknown = 1 / (1 + np.square(amplitude, dtype=float) * modes.powers[:, None])  # of each mode's power
            heard *= (amplitude * unknown).astype(np.float32)[:, :, None, None]
            own = np.moveaxis(values[:, :, :, modes.layers], 2, 4)
            own[:] = product(modes.to_gains, heard, 0, antennas).reshape(own.shape)
            unexplained = np.maximum(own.shape[2] * self._power - modes.explained.sum(axis=1), 1e-10 * self._power)
            error += unexplained[:, None] + np.einsum("tm,gmx->gtx", modes.explained, unknown)
        return Estimate(Response(values, self.weights), error.astype(np.float32))


def _fewest_terms(steering: Complexes) -> tuple[Complexes, Complexes]:
    """Factor the taps' frequency responses `steering` into (subcarriers, terms) and (terms, taps).

    A narrow band needs fewer terms than taps.
    """
    basis, sizes, to_terms = np.linalg.svd(steering, full_matrices=False)
    kept = sizes**2 > 0.1 * _WEAKEST_MODE * sizes[0] ** 2
    return basis[:, kept] * sizes[kept], to_terms[kept]


def _modes(grid: Grid, statistics: Statistics, comb: int, to_terms: Complexes) -> _Modes:
    """Find the modes of the DM-RS on the even (`comb` 0) or the odd (`comb` 1) subcarriers.

    The projection has two orthonormal steps, first in frequency, so that float32 resolves weak modes beside strong.
    """
    layers = slice(2 * comb, 2 * comb + 2)
    steering, dmrs, sent = statistics.steering, list(grid.dmrs_symbols), cover(grid)[comb::2, layers]
    count, taps = sent.shape[1], steering.shape[1]
    one_symbol = (sent[:, :, None] * steering[comb::2, None]).reshape(len(sent), -1)
    basis, sizes, _ = np.linalg.svd(one_symbol, full_matrices=False)
    in_frequency = basis[:, sizes**2 > 0.1 * _WEAKEST_MODE * sizes[0] ** 2].conj().T
    from_gains = np.kron(np.eye(len(dmrs)), in_frequency @ one_symbol)
    covariance = np.einsum("kts,lm,kj->tlksmj", statistics.correlation[:, :, dmrs], np.eye(count), np.eye(taps))
    covariance = covariance.reshape(SLOT_SYMBOLS, count * taps, -1)
    root = square_root(covariance[dmrs].reshape(-1, covariance.shape[2]))
    vectors, sizes, _ = np.linalg.svd(from_gains @ root, full_matrices=False)
    kept = sizes**2 > _WEAKEST_MODE * sizes[0] ** 2
    powers, in_time = sizes[kept] ** 2, vectors[:, kept].conj().T
    to_gains = covariance.reshape(-1, covariance.shape[2]) @ (in_time @ from_gains).conj().T
    by_tap = to_gains.reshape(SLOT_SYMBOLS, count, taps, -1)
    overlap = steering.conj().T @ steering / len(steering)
    explained = (by_tap.conj() * (overlap @ by_tap)).real.sum(axis=(1, 2)) / powers
    to_gains = (to_terms @ by_tap).reshape(-1, len(powers))
    in_frequency, in_time, to_gains = (
        np.ascontiguousarray(each, np.complex64) for each in (in_frequency, in_time, to_gains)
    )
    return _Modes(layers, powers, in_frequency, in_time, to_gains, explained)
