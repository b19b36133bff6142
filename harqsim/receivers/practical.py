"""A channel estimator that is told only the grid, its PRB bundles and the Doppler shift, as a real receiver is.

It is a Wiener filter for Jakes's spectrum, and for delays that are spread evenly over the cyclic prefix. It filters one
*window* of neighbouring PRBs at a time. The *modes* are the projections of a window's DM-RS on the eigenvectors of
their covariance. They are independent, and each has the variance power · λ + noise, for its eigenvalue λ. In each slot,
the power and the noise are estimated from the modes' energies by maximum likelihood.

A *comb* is the even or the odd subcarriers, which carry the DM-RS of up to two layers.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Floats
from harqsim.radio.complex_rows import Matrix, product
from harqsim.radio.dmrs import cover, without_sequence
from harqsim.radio.grid import CYCLIC_PREFIX, Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response, Weights
from harqsim.receivers.estimator import Estimate, Estimator
from harqsim.receivers.windows import Windows
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, larger, load, splat, store
from harqsim.simd.layout import Rows, empty_rows

_WINDOW_PRBS, _WINDOW_STEP = 6, 4  # the width and the step of the sliding window, in PRBs
_WEAKEST_MODE = 1e-7  # against the strongest mode. Weaker ones are taken to hold noise alone.
_LEAST_NOISE, _LEAST_POWER = 1e-8, 1e-4  # relative to the mean energy of the received DM-RS
_FITTING_STEPS = 8


class _Comb(NamedTuple):
    """The modes of one size of window, for the two layers that share every second subcarrier."""

    layers: slice
    to_modes: Matrix  # (modes in frequency, pilots), unitary, with the strongest mode first
    to_terms: Matrix  # (layers · terms, strong modes in frequency): the covariance of the channel's terms with them
    powers: Floats  # (modes in time, modes in frequency): λ
    explained: Floats  # (OFDM symbols, modes in time, modes in frequency): H's power that a noiseless mode explains


class _Heard(NamedTuple):
    modes: Rows  # (groups, modes in time, modes in frequency, windows · antennas, 2, LANES)
    energies: Rows  # (groups, modes, LANES), summed over the windows and antennas


class Practical(Estimator):
    finds_noise = True

    def __init__(self, grid: Grid, bundle: int | None, doppler: float) -> None:
        from scipy.special import j0

        super().__init__(grid)
        self._windows = Windows.sliding(grid.prbs, _WINDOW_PRBS, _WINDOW_STEP)
        if bundle:
            self._windows = Windows.of_bundles(grid.prbs, bundle)
        combs, dmrs = range((grid.layers + 1) // 2), list(grid.dmrs_symbols)
        self.subcarrier_step = 2 // len(combs)

        seconds = np.subtract.outer(np.arange(SLOT_SYMBOLS), dmrs) * grid.slot_ms / 1000 / SLOT_SYMBOLS
        correlation = j0(math.tau * doppler * seconds)
        time_powers, time_modes = _modes(correlation[dmrs])
        in_time = correlation @ time_modes.real * (time_powers > 0)  # each symbol's covariance with each mode
        self._to_time_modes = np.ascontiguousarray(time_modes.T, np.complex64)

        self._combs, weights = list[list[_Comb]](), []
        for size, (_, places) in zip(self._windows.sizes, self._windows.served(), strict=True):
            window = replace(grid, prbs=size.prbs)
            shares = np.bincount(places, minlength=window.subcarriers) / grid.subcarriers
            sizes, basis = _modes(_even_spread(window.subcarriers))
            basis, first = basis[:, sizes > 0], np.zeros((grid.layers, window.subcarriers), np.int32)
            self._combs.append([_comb(window, comb, basis, shares, time_powers, in_time) for comb in combs])
            weights.append(
                Weights.of(np.zeros(SLOT_SYMBOLS, np.int32), in_time, first, np.array([basis] * grid.layers))
            )
        self.weights = self._windows.joined_weights(weights)

        every = [comb for own in self._combs for comb in own]
        explained = np.concatenate([comb.explained.reshape(SLOT_SYMBOLS, -1) for comb in every], axis=1)
        self._powers = np.concatenate([comb.powers.ravel() for comb in every]).astype(np.float32)
        self._explained = explained.astype(np.float32)
        self._unexplained = np.maximum(grid.layers - explained.sum(axis=1, keepdims=True), 0).astype(np.float32)

    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        """Estimate H from the DM-RS.

        `amplitude` only sets the unit of the result. The estimate of amplitude · H does not depend on it.
        """
        heard = self._received_modes(without_sequence(dmrs, self.grid))
        every = [each for own in heard for each in own]
        counts = np.concatenate([np.full(each.energies.shape[1], each.modes.shape[3], np.float32) for each in every])
        power, noise = empty_rows(2, len(dmrs), 1)
        _fit(np.concatenate([each.energies for each in every], axis=1), counts, self._powers, power, noise)
        variances = power * self._powers[:, None] + noise
        error = self._unexplained + np.einsum("tm,gmx->gtx", self._explained, noise / variances)
        error *= power / amplitude / amplitude
        return Estimate(Response(self._filtered(heard, power / variances / amplitude), self.weights), error, noise)

    def _received_modes(self, dmrs: Rows) -> list[list[_Heard]]:
        """Project the received DM-RS onto the filter's eigenvectors, for each size of window and each DM-RS comb."""
        groups, symbols = dmrs.shape[:2]
        dmrs = product(self._to_time_modes, dmrs.reshape(groups, symbols, -1, 2, LANES)).reshape(dmrs.shape)
        heard = []
        for size, combs in zip(self._windows.sizes, self._combs, strict=True):
            gathered, pilots, own = size.gather(dmrs, self.grid.prbs), 6 * size.prbs, []
            columns, by_comb = gathered.shape[3], gathered.reshape(groups * symbols, pilots, -1, 2, LANES)
            for number, comb in enumerate(combs):
                modes = product(comb.to_modes, by_comb, number * columns, columns)
                energies = empty_rows(groups, symbols * pilots)
                _add_squares(modes, energies)
                own.append(_Heard(modes.reshape(groups, symbols, pilots, columns, 2, LANES), energies))
            heard.append(own)
        return heard

    def _filtered(self, heard: list[list[_Heard]], gains: Rows) -> Rows:
        """Multiply the received modes by their `gains` (groups, modes, LANES), and return the estimate's `values`."""
        parts, start = [], 0
        for combs, own in zip(self._combs, heard, strict=True):
            by_comb = []
            for comb, (modes, _) in zip(combs, own, strict=True):
                groups, symbols, pilots, columns = modes.shape[:4]
                strong, layers = comb.to_terms.shape[1], len(range(self.grid.layers)[comb.layers])
                factors = gains[:, start : start + symbols * pilots].reshape(groups, symbols, pilots, 1, 1, LANES)
                weighed = (modes[:, :, :strong] * factors[:, :, :strong]).reshape(-1, strong, columns, 2, LANES)
                terms = product(comb.to_terms, weighed).reshape(groups, symbols, layers, -1, columns, 2, LANES)
                by_comb.append(np.moveaxis(terms, 4, 2))
                start += symbols * pilots
            parts.append(np.concatenate(by_comb, axis=3) if len(by_comb) > 1 else by_comb[0])
        return self._windows.joined_values(parts)


def _even_spread(subcarriers: int) -> Complexes:
    """Return E[H(f)·H(g)*] for delays that are spread evenly over the cyclic prefix."""
    turns = CYCLIC_PREFIX * np.subtract.outer(np.arange(subcarriers), np.arange(subcarriers))
    return np.asarray(np.exp(-1j * math.pi * turns) * np.sinc(turns))


def _modes(covariance: Complexes | Floats) -> tuple[Floats, Complexes]:
    """Return the eigenvalues, and the eigenvectors as columns, the strongest first. Negligible eigenvalues become 0."""
    powers, vectors = np.linalg.eigh(covariance)
    return (powers * (powers > _WEAKEST_MODE * powers[-1]))[::-1], vectors[:, ::-1]


def _comb(window: Grid, comb: int, basis: Complexes, shares: Floats, time_powers: Floats, in_time: Floats) -> _Comb:
    """Find the modes of one comb of a window.

    `shares` gives, for each subcarrier of the window, the share of the band's subcarriers that are estimated at it.
    """
    layers = slice(2 * comb, 2 * comb + 2)
    sent, spread = cover(window)[comb::2, layers], _even_spread(window.subcarriers)
    powers, modes = _modes(spread[comb::2, comb::2] * (sent @ sent.T))
    cross = (spread[:, comb::2] * sent.T[:, None]) @ modes  # (layers, subcarriers, modes)
    in_frequency = np.einsum("lfk,f->k", np.square(np.abs(cross)), shares) / np.where(powers > 0, powers, np.inf)
    over_time = np.square(in_time) / np.where(time_powers > 0, time_powers, np.inf)
    to_terms = (basis.conj().T @ cross).reshape(-1, len(powers))[:, powers > 0]
    return _Comb(
        layers,
        np.ascontiguousarray(modes.conj().T, np.complex64),
        np.ascontiguousarray(to_terms, np.complex64),
        np.outer(time_powers, powers),
        over_time[:, :, None] * in_frequency,
    )


@kernel
def _add_squares(values: Rows, sums: Rows) -> None:
    """Add up |value|² over the columns of (n, rows, columns, 2, LANES)."""
    columns = values.shape[2]
    for row in range(sums.size // LANES):
        real = imag = splat(0)
        for i in range(row * columns, (row + 1) * columns):
            x, y = load(values, 2 * i), load(values, 2 * i + 1)
            real, imag = fma(x, x, real), fma(y, y, imag)
        store(sums, row, real + imag)


@kernel
def _fit(energies: Rows, counts: NDArray[np.float32], sizes: NDArray[np.float32], powers: Rows, noises: Rows) -> None:
    """Write each lane's maximum-likelihood channel power and noise variance into `powers` and `noises`.

    Mode m has the eigenvalue `sizes[m]`, and its energy is the sum of `counts[m]` squared magnitudes. Each iteration
    multiplies the power and the noise by a ratio of two sums, which is 1 where the likelihood is greatest.
    """
    groups, modes = energies.shape[:2]
    for group in range(groups):
        mean = splat(1e-30)
        for mode in range(modes):
            mean = mean + load(energies, group * modes + mode)
        mean = mean / splat(counts.sum())
        power, noise, scale = splat(0.5), splat(0.5), splat(1) / mean
        for _ in range(_FITTING_STEPS):
            noise_seen = noise_due = power_seen = power_due = splat(0)
            for mode in range(modes):
                size = splat(sizes[mode])
                weight = splat(1) / fma(power, size, noise)
                seen, due = load(energies, group * modes + mode) * scale * weight * weight, splat(counts[mode]) * weight
                noise_seen, noise_due = noise_seen + seen, noise_due + due
                power_seen, power_due = fma(seen, size, power_seen), fma(due, size, power_due)
            noise = larger(noise * noise_seen / noise_due, splat(_LEAST_NOISE))
            power = larger(power * power_seen / power_due, splat(_LEAST_POWER))
        store(powers, group, power * mean)
        store(noises, group, noise * mean)
