"""What every receiver hands to the demapper."""

from typing import NamedTuple

import numpy as np

from harqsim.simd.layout import Rows, empty_rows


class Reception(NamedTuple):
    """One code block in one transmission, as samples = amplitude × symbol + noise of variance 1."""

    samples: Rows  # (groups, real coordinates, LANES)
    amplitudes: Rows  # √SINR, of shape (groups, symbols, LANES), or (groups, 1, LANES) if all symbols share it


def empty_reception(groups: int, symbols: int) -> Reception:
    return Reception(empty_rows(groups, 2 * symbols), empty_rows(groups, symbols))


def allow_for_distortion(heard: Reception, share: float) -> None:
    """Rescale a reception in place, so that its noise and the transmitter's distortion together have the variance 1.

    `share` is the distortion's power relative to the symbols'.
    """
    if share:
        scale = 1 / np.sqrt(1 + np.float32(share) * np.square(heard.amplitudes))
        for coordinate in range(2):
            heard.samples[:, coordinate::2] *= scale
        heard.amplitudes[:] *= scale


def add_symbols(first: Reception, second: Reception) -> Reception:
    """Join two receptions of the same symbols by maximal-ratio combining: their SNRs add."""
    both = np.hypot(first.amplitudes, second.amplitudes)
    samples = empty_rows(*first.samples.shape[:2])
    samples.fill(0)
    for heard in first, second:
        weights = np.divide(heard.amplitudes, both, out=np.zeros_like(both), where=both > 0)
        samples += np.repeat(weights, samples.shape[1] // both.shape[1], axis=1) * heard.samples
    return Reception(samples, both)
