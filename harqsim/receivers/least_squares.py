"""The least-squares estimate at the DM-RS, interpolated and extrapolated linearly in frequency and time."""

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats, Numbers
from harqsim.channels.channel import Statistics
from harqsim.radio.dmrs import cover, dmrs_amplitude, without_sequence
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response, Weights
from harqsim.receivers.estimator import Estimate, Estimator
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import load, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows

_SPAN = 2  # the pilots that one cover code spans


class LeastSquares(Estimator):
    """The least-squares estimator.

    Undoing the cover code gives two neighbouring pilots one shared estimate, even on a single layer.

    The channel's statistics give only the size of the estimate's error, which the equalizer counts as noise.
    """

    adds_noise = True

    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        super().__init__(grid)
        self._pilots = cover(grid).astype(np.float32)
        # The subcarriers of each layer's estimates: (layers, estimates, _SPAN).
        self._sources = np.array([np.flatnonzero(own).reshape(-1, _SPAN) for own in self._pilots.T])
        self._despreading = np.array(
            [self._pilots[own, layer] / dmrs_amplitude(grid) ** 2 / _SPAN for layer, own in enumerate(self._sources)],
            np.float32,
        )
        in_frequency = [_between_pairs(own, grid.subcarriers) for own in self._sources]
        first, factors = (np.array(each) for each in zip(*in_frequency, strict=True))
        in_time = _between(np.array(grid.dmrs_symbols), np.arange(SLOT_SYMBOLS, dtype=float))
        self.weights = Weights.of(*in_time, first, factors)
        self._bias, self._noise = self._errors(statistics)

    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        groups, symbols, _, antennas = dmrs.shape[:4]
        values = empty_rows(groups, symbols, antennas, self.grid.layers, self._sources.shape[1], 2)
        _despread(without_sequence(dmrs, self.grid), amplitude, self._sources, self._despreading, values)
        error = self._bias[:, None] + self._noise[:, None] / np.square(amplitude)
        return Estimate(Response(values, self.weights), error.astype(np.float32))

    def _errors(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Return each OFDM symbol's mean squared error without noise, and what noise adds at an amplitude of 1."""
        weights, dmrs = self.weights, np.array(self.grid.dmrs_symbols)
        used = dmrs[weights.first_time[:, None] + np.arange(weights.in_time.shape[1])]
        in_time, correlation = weights.in_time.astype(float), statistics.correlation
        power = np.einsum("ts,tu,ktsu->tk", in_time, in_time, correlation[:, used[:, :, None], used[:, None]]).real
        cross = np.einsum("ts,kts->tk", in_time, correlation[:, used, np.arange(SLOT_SYMBOLS)[:, None]])
        bias, noise = np.full(SLOT_SYMBOLS, self.grid.layers * statistics.power), 0.0
        for layer, sources in enumerate(self._sources):
            factors, nearest = weights.in_frequency[layer, :, :, 0], weights.first[layer, :, None] + np.arange(2)
            noise += float(np.square(factors).sum(axis=1).mean() * np.square(self._despreading[layer, 0]).sum())
            for other, sent in enumerate(self._pilots.T):
                read = np.einsum("es,esk->ek", self._despreading[layer] * sent[sources], statistics.steering[sources])
                seen = np.einsum("fj,fjk->fk", factors, read[nearest])
                bias += (power * np.square(np.abs(seen)).mean(axis=0)).sum(axis=1)
                if other == layer:
                    bias -= 2 * (cross * (seen * statistics.steering.conj()).mean(axis=0)).real.sum(axis=1)
        return np.maximum(bias, 1e-12), noise * np.square(in_time).sum(axis=1)


def _between_pairs(pairs: Numbers, subcarriers: int) -> tuple[Indices, Floats]:
    estimates = np.arange(len(pairs))
    return _between(estimates, np.interp(np.arange(subcarriers), pairs.ravel(), np.repeat(estimates, _SPAN)))


def _between(known: Numbers, places: Floats) -> tuple[Indices, Floats]:
    """Return, for each place, the index of the first of two `known` places, and their linear interpolation weights."""
    if len(known) == 1:
        return np.zeros(len(places), np.int32), np.ones((len(places), 1))
    first = np.clip(np.searchsorted(known, places) - 1, 0, len(known) - 2)
    share = (places - known[first]) / (known[first + 1] - known[first])
    return first.astype(np.int32), np.column_stack([1 - share, share])


@kernel
def _despread(dmrs: Rows, amplitude: Rows, sources: Numbers, factors: NDArray[np.float32], values: Rows) -> None:
    groups, symbols, subcarriers, antennas = dmrs.shape[:4]
    layers, estimates, _ = sources.shape
    for symbol in range(groups * symbols):
        scale = load(amplitude, symbol // symbols)
        for antenna in range(antennas):
            for layer in range(layers):
                for i in range(estimates):
                    row = ((symbol * antennas + antenna) * layers + layer) * estimates + i
                    for part in range(2):
                        total = splat(0)
                        for j in range(_SPAN):
                            pilot = (symbol * subcarriers + sources[layer, i, j]) * antennas + antenna
                            total = total + load(dmrs, 2 * pilot + part) / scale * splat(factors[layer, i, j])
                        store(values, 2 * row + part, total)
