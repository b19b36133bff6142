"""The SINRs after the equalizer, for link adaptation and for drawing block errors from BLER curves.

The arrays are shaped as in `equalizer.py`.
"""

import numpy as np

from harqsim.receivers.equalizer import equalize
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows

_TINY = 1e-30


def expected_sinrs(matrices: Rows, amplitude: Rows, error: Rows, times: Indices) -> Rows:
    """Return the SINRs that a receiver with this estimate expects: (groups, elements · layers, LANES)."""
    groups, elements, antennas = matrices.shape[:3]
    silence = np.zeros((groups, 2 * elements * antennas, LANES), np.float32)
    return np.square(equalize(matrices, silence, amplitude, error, times).amplitudes)


def sinr_ratio(true: Rows, estimated: Rows, amplitude: Rows, expected_error: Rows) -> Rows:
    """Return the ratio of the true SINR to the one that the receiver expects, as (groups, LANES).

    The true H is split into a real multiple of the estimate, and a remainder that counts as noise. `expected_error` is
    the mean squared error that the receiver assumes for its estimate.
    """
    groups, elements, antennas = true.shape[:3]
    sums = empty_rows(3, groups)
    _add_products(true, estimated, sums)
    power, cross, wrong = sums
    bias = cross / (power + _TINY)
    rest = np.maximum(wrong - bias * cross, 0) / (elements * antennas)
    signal, snr = np.maximum(1 + bias, 1e-3) ** 2, np.square(amplitude[:, 0])
    return np.asarray(signal * (1 + snr * expected_error) / (1 + snr * rest))


@kernel
def _add_products(true: Rows, estimated: Rows, sums: Rows) -> None:
    """Add up the products estimate², estimate · error and error², for each group."""
    groups, rows = len(true), true[0].size // LANES
    for group in range(groups):
        power = cross = wrong = splat(0)
        for row in range(group * rows, (group + 1) * rows):
            seen = load(estimated, row)
            error = load(true, row) - seen
            power, cross, wrong = fma(seen, seen, power), fma(seen, error, cross), fma(error, error, wrong)
        store(sums, group, power)
        store(sums, groups + group, cross)
        store(sums, 2 * groups + group, wrong)
