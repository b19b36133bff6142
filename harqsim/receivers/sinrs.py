"""The SINRs after the equalizer, for link adaptation and for errors that are drawn from curves.

The arrays are shaped as in `equalizer.py`.
"""

import numpy as np

from harqsim.receivers.equalizer import equalize
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows

_TINY = 1e-30


def expected_sinrs(matrices: Rows, amplitude: Rows, error: Rows, times: Indices) -> Rows:
    """Return the SINRs that a receiver with this estimate expects: (groups, elements · layers, LANES)."""
    groups, elements, antennas = matrices.shape[:3]
    silence = np.zeros((groups, 2 * elements * antennas, LANES), np.float32)
    return np.square(equalize(matrices, silence, amplitude, error, times).amplitudes)


def sinrs_of_noisy_weights(true: Rows, amplitude: Rows, error: Rows, times: Indices) -> Rows:
    """Return the SINRs with an estimate that is the `true` channel plus noise.

    The estimate's noise also multiplies the data's noise, on each antenna.
    """
    antennas, layers = true.shape[2:4]
    sinrs = expected_sinrs(true, amplitude, error, times)
    added = np.square(amplitude) * error
    product = antennas / layers * (added / (1 + added)) / (1 + added)
    return np.asarray(sinrs * (sinrs / (sinrs + product[:, np.repeat(times, layers)] + _TINY)))


def sinr_ratio(true: Rows, estimated: Rows, amplitude: Rows, expected_error: Rows) -> Rows:
    """Return the true SINR over the expected one, (groups, LANES), where H = c·estimate + a rest that is noise."""
    groups, elements, antennas = true.shape[:3]
    estimated = estimated.reshape(groups, -1, LANES)
    wrong = true.reshape(groups, -1, LANES) - estimated
    power = np.einsum("gil,gil->gl", estimated, estimated) + _TINY
    bias = np.einsum("gil,gil->gl", estimated, wrong) / power
    rest = np.maximum(np.einsum("gil,gil->gl", wrong, wrong) - bias * (bias * power), 0) / (elements * antennas)
    signal, snr = np.maximum(1 + bias, 1e-3) ** 2, np.square(amplitude[:, 0])
    return np.asarray(signal * (1 + snr * expected_error) / (1 + snr * rest))
