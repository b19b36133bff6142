"""A channel estimator that is told only the grid, its PRB bundles and the Doppler shift, as a real receiver is.

It is a Wiener filter for Jakes's spectrum, and for delays that are spread evenly from 0 to some limit. Under that
model, the DM-RS of a window fall into independent *modes*, each with the variance power · λ + noise. In each slot, the
limit, the power and the noise are those under which the energies of the received modes are likeliest.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Floats, Numbers
from harqsim.radio.complex_rows import Matrix, product
from harqsim.radio.dmrs import cover, without_sequence
from harqsim.radio.grid import CYCLIC_PREFIX, Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response, Weights
from harqsim.receivers.estimator import Estimate, Estimator
from harqsim.receivers.windows import Windows
from harqsim.simd.functions import log
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, larger, load, splat, store
from harqsim.simd.layout import Rows, empty_rows

_LIMITS = CYCLIC_PREFIX / 2.0 ** np.arange(6)  # of the delays, as shares of an OFDM symbol's useful time
_WINDOW_PRBS, _WINDOW_STEP = 6, 4  # of the sliding window
_WEAKEST_MODE = 1e-7  # a mode's least power, against the strongest mode's
_LEAST_NOISE, _LEAST_POWER = 1e-8, 1e-4  # against the mean energy of the received DM-RS
_FITTING_STEPS = 8


class _Comb(NamedTuple):
    """The modes of one size of window, for the two layers that share every second subcarrier."""

    layers: slice
    to_directions: Matrix  # (pilots, pilots), unitary. The channel lies in the first few, and noise alone in the rest.
    to_modes: Matrix  # (limits · modes, directions that hold the channel), unitary for each limit
    to_terms: (
        Matrix  # (limits, modes in time, layers · terms, modes): the covariance of the channel's terms with the modes
    )
    powers: Floats  # (limits, modes in time, modes): λ
    explained: Floats  # (limits, OFDM symbols, modes in time, modes): the power of H that each gives away without noise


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
        time_powers, time_modes = _strong_modes(correlation[dmrs])
        self._to_times = np.ascontiguousarray(_modes(correlation[dmrs])[1].T, np.complex64)
        in_time = correlation @ time_modes.real / time_powers

        self._combs, weights = list[list[_Comb]](), []
        for size, (_, places) in zip(self._windows.sizes, self._windows.served(), strict=True):
            window, shares = replace(grid, prbs=size.prbs), np.bincount(places, minlength=12 * size.prbs)
            basis = _strong_modes(_even_spread(window.subcarriers)[0])[1]
            self._combs.append(
                [_comb(window, comb, basis, shares / grid.subcarriers, time_powers, in_time) for comb in combs]
            )
            first = np.zeros((grid.layers, window.subcarriers), np.int32)
            weights.append(
                Weights.of(np.zeros(SLOT_SYMBOLS, np.int32), in_time, first, np.array([basis] * grid.layers))
            )
        self.weights, self._terms = self._windows.joined_weights(weights), [w.in_frequency.shape[2] for w in weights]

        flat = [comb for own in self._combs for comb in own]
        powers = [comb.powers.reshape(len(_LIMITS), -1) for comb in flat]
        self._powers = np.concatenate([*powers, np.zeros((len(_LIMITS), 1))], axis=1).astype(np.float32)
        explained = np.concatenate([comb.explained.reshape(len(_LIMITS), SLOT_SYMBOLS, -1) for comb in flat], axis=2)
        self._unexplained = np.maximum(grid.layers - explained.sum(axis=2), 0).astype(np.float32)
        self._explained = explained.astype(np.float32)

    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        """The `amplitude` only sets the unit of the result. The estimate of amplitude · H does not depend on it."""
        groups = len(dmrs)
        heard, energies, counts = self._hear(without_sequence(dmrs, self.grid))
        fits = empty_rows(groups, len(_LIMITS), 3)
        _fit(energies, counts, self._powers, fits)
        limit = fits[:, :, 2].argmin(axis=1)  # (groups, LANES)
        power, noise = np.take_along_axis(fits[:, :, :2], limit[:, None, None], axis=1).transpose(2, 0, 1, 3)
        variances = power * self._powers[limit, :-1].swapaxes(1, 2) + noise  # (groups, modes, LANES)
        unknown = np.einsum("gxtm,gmx->gtx", self._explained[limit], noise / variances)
        error = (self._unexplained[limit].swapaxes(1, 2) + unknown) * (power / amplitude / amplitude)
        values = self._filtered(heard, power / variances / amplitude, limit)
        return Estimate(Response(values, self.weights), np.ascontiguousarray(error), noise)

    def _hear(self, dmrs: Rows) -> tuple[list[list[Rows]], Rows, NDArray[np.float32]]:
        """Return the received modes of each size and comb, their energies, and how many values each energy sums.

        The energies are (groups, limits, modes + 1, LANES), and the last is that of noise alone.
        """
        groups, symbols = dmrs.shape[:2]
        heard, energies, counts, rest, rest_count = [], [], [], np.zeros((groups, LANES), np.float32), 0
        dmrs = product(self._to_times, dmrs.reshape(groups, symbols, -1, 2, LANES)).reshape(dmrs.shape)
        for size, combs in zip(self._windows.sizes, self._combs, strict=True):
            gathered = size.gather(dmrs, self.grid.prbs)
            columns, own = gathered.shape[3], []
            by_comb = gathered.reshape(groups * symbols, 6 * size.prbs, -1, 2, LANES)
            for number, comb in enumerate(combs):
                _, times, count = comb.powers.shape
                directions = product(comb.to_directions, by_comb, number * columns, columns)
                by_direction = _energies(directions).reshape(groups, symbols, -1, LANES)
                by_direction[:, :times, :count] = 0
                rest += by_direction.sum(axis=(1, 2))
                rest_count += columns * (symbols * 6 * size.prbs - times * count)
                modes = product(comb.to_modes, np.ascontiguousarray(directions[:, :count]))
                by_mode = _energies(modes).reshape(groups, symbols, len(_LIMITS), count, LANES)[:, :times]
                energies.append(by_mode.swapaxes(1, 2).reshape(groups, len(_LIMITS), -1, LANES))
                counts += [columns] * (times * count)
                own.append(modes.reshape(groups, symbols, len(_LIMITS), count, columns, 2, LANES))
            heard.append(own)
        energies.append(np.repeat(rest[:, None, None], len(_LIMITS), axis=1))
        return (
            heard,
            np.ascontiguousarray(np.concatenate(energies, axis=2)),
            np.array([*counts, rest_count], np.float32),
        )

    def _filtered(self, heard: list[list[Rows]], gains: Rows, limit: Numbers) -> Rows:
        """Weigh the modes of each lane's own limit by their `gains`, and return the values of the response."""
        groups, parts, start = len(gains), [], 0
        is_chosen = (limit[:, None] == np.arange(len(_LIMITS))[:, None]).astype(np.float32)
        for combs, modes, terms in zip(self._combs, heard, self._terms, strict=True):
            times, columns = combs[0].powers.shape[1], modes[0].shape[4]
            values = empty_rows(groups, times, columns, self.grid.layers, terms, 2)
            values.fill(0)
            for comb, own in zip(combs, modes, strict=True):
                stop = start + comb.powers[0].size
                own_gains = np.ascontiguousarray(gains[:, start:stop], np.float32)
                _add_terms(own, own_gains, is_chosen, comb.to_terms, comb.layers.start, values)
                start = stop
            parts.append(values)
        return self._windows.joined_values(parts)


def _even_spread(subcarriers: int) -> Complexes:
    """Return E[H(f)·H(g)*] for each limit of the delays: (limits, subcarriers, subcarriers)."""
    turns = _LIMITS[:, None, None] * np.subtract.outer(np.arange(subcarriers), np.arange(subcarriers))
    return np.asarray(np.exp(-1j * math.pi * turns) * np.sinc(turns))


def _modes(covariance: Complexes | Floats) -> tuple[Floats, Complexes]:
    """Return the eigenvalues, and the eigenvectors as columns, the strongest first."""
    powers, vectors = np.linalg.eigh(covariance)
    return powers[..., ::-1].clip(0), vectors[..., ::-1]


def _strong_modes(covariance: Complexes | Floats) -> tuple[Floats, Complexes]:
    powers, vectors = _modes(covariance)
    is_strong = powers > _WEAKEST_MODE * powers[0]
    return powers[is_strong], vectors[:, is_strong]


def _comb(window: Grid, comb: int, basis: Complexes, shares: Floats, time_powers: Floats, in_time: Floats) -> _Comb:
    """Find a comb's modes. `shares` gives the share of the band that each subcarrier of the window stands for."""
    layers = slice(2 * comb, 2 * comb + 2)
    sent, spread = cover(window)[comb::2, layers], _even_spread(window.subcarriers)
    covariance = spread[:, comb::2, comb::2] * (sent @ sent.T)
    directions, kept = _modes(covariance[0])[1], _strong_modes(covariance[0])[1]
    powers, modes = _modes(kept.conj().T @ covariance @ kept)
    cross = (spread[:, None, :, comb::2] * sent.T[:, None]) @ (kept @ modes)[:, None]  # (limits, layers, f, modes)
    cross *= (powers > 1e-3 * _WEAKEST_MODE * powers[:, :1])[:, None, None]  # the weakest are only rounding errors
    explained = np.einsum("clfk,f->ck", np.square(np.abs(cross)), shares) / np.maximum(powers, 1e-300)
    return _Comb(
        layers,
        np.ascontiguousarray(directions.conj().T, np.complex64),
        np.ascontiguousarray(modes.conj().swapaxes(1, 2).reshape(-1, kept.shape[1]), np.complex64),
        np.einsum("s,cjk->csjk", time_powers, (basis.conj().T @ cross).reshape(len(_LIMITS), -1, kept.shape[1]))
        .astype(np.complex64)
        .copy(),
        time_powers[:, None] * powers[:, None],
        np.einsum("ts,ck->ctsk", np.square(in_time) * time_powers, explained),
    )


def _energies(values: Rows) -> Rows:
    """Add up |value|² over the columns of (n, rows, columns, 2, LANES)."""
    energies = empty_rows(*values.shape[:2])
    _add_squares(values, energies)
    return energies


@kernel
def _add_squares(values: Rows, sums: Rows) -> None:
    columns = values.shape[2]
    for row in range(sums.size // LANES):
        real = imag = splat(0)
        for i in range(row * columns, (row + 1) * columns):
            x, y = load(values, 2 * i), load(values, 2 * i + 1)
            real, imag = fma(x, x, real), fma(y, y, imag)
        store(sums, row, real + imag)


@kernel
def _fit(energies: Rows, counts: NDArray[np.float32], powers: NDArray[np.float32], fits: Rows) -> None:
    """Write each limit's likeliest power and noise, and minus their log-likelihood.

    Each step multiplies an unknown by the ratio of the two sums that are equal where the likelihood is greatest.
    """
    groups, limits, modes = energies.shape[:3]
    for row in range(groups * limits):
        own, mean = powers[row % limits], splat(1e-30)
        for mode in range(modes):
            mean = mean + load(energies, row // limits * limits * modes + mode)
        mean = mean / splat(counts.sum())
        power, noise, scale = splat(0.5), splat(0.5), splat(1) / mean
        for _ in range(_FITTING_STEPS):
            noise_seen = noise_due = power_seen = power_due = splat(0)
            for mode in range(modes):
                weight = splat(1) / fma(power, splat(own[mode]), noise)
                seen, due = load(energies, row * modes + mode) * scale * weight * weight, splat(counts[mode]) * weight
                noise_seen, noise_due = noise_seen + seen, noise_due + due
                power_seen, power_due = fma(seen, splat(own[mode]), power_seen), fma(due, splat(own[mode]), power_due)
            noise = larger(noise * noise_seen / noise_due, splat(_LEAST_NOISE))
            power = larger(power * power_seen / power_due, splat(_LEAST_POWER))
        cost = splat(0)
        for mode in range(modes):
            variance = fma(power, splat(own[mode]), noise)
            cost = cost + fma(splat(counts[mode]), log(variance), load(energies, row * modes + mode) * scale / variance)
        store(fits, 3 * row, power * mean)
        store(fits, 3 * row + 1, noise * mean)
        store(fits, 3 * row + 2, cost)


@kernel
def _add_terms(modes: Rows, gains: Rows, is_chosen: Rows, to_terms: Matrix, first_layer: int, values: Rows) -> None:
    """Add to_terms · (gain · mode) to the comb's layers of `values`, for each limit in the lanes that chose it."""
    groups, symbols, limits, count, columns = modes.shape[:5]
    _, times, _, layers, terms = values.shape[:5]
    weighed = np.empty((count, 2, LANES), np.float32)
    for group in range(groups):
        for limit in range(limits):
            if not is_chosen[group, limit].any():
                continue
            for time in range(times):
                for column in range(columns):
                    for k in range(count):
                        gain = load(gains, (group * times + time) * count + k) * load(is_chosen, group * limits + limit)
                        row = 2 * ((((group * symbols + time) * limits + limit) * count + k) * columns + column)
                        store(weighed, 2 * k, load(modes, row) * gain)
                        store(weighed, 2 * k + 1, load(modes, row + 1) * gain)
                    first = (((group * times + time) * columns + column) * layers + first_layer) * terms
                    for j in range(to_terms.shape[2]):
                        real, imag = load(values, 2 * (first + j)), load(values, 2 * (first + j) + 1)
                        for k in range(count):
                            x, y, factor = load(weighed, 2 * k), load(weighed, 2 * k + 1), to_terms[limit, time, j, k]
                            a, b = splat(factor.real), splat(factor.imag)
                            real, imag = real + (x * a - y * b), imag + fma(x, b, y * a)
                        store(values, 2 * (first + j), real)
                        store(values, 2 * (first + j) + 1, imag)
