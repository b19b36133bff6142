"""The AWGN channel: y = √snr·x + z, with z complex Gaussian of variance 1, so that snr is Es/N0."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.errors import decibels
from harqsim.simd.functions import cos_sin, log
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, load_unsigned, splat, sqrt, store
from harqsim.simd.layout import Rows, empty_rows

_BLOCK = 64  # rows


def awgn(symbols: ArrayLike, snr_db: float, rng: np.random.Generator | int) -> NDArray[np.complex128]:
    """Send complex `symbols`, of any shape, at an Es/N0 of `snr_db`. `rng` is a generator or a seed.

    >>> y = awgn(np.ones(10_000), 20, rng=0)
    >>> round(float(y.real.mean()), 1), round(float(y.var()), 1)
    (10.0, 1.0)
    """
    x = np.asarray(symbols, np.complex128)
    noise = np.random.default_rng(rng).normal(scale=math.sqrt(0.5), size=(2, *x.shape))
    received: NDArray[np.complex128] = 10 ** (decibels("snr_db", snr_db) / 20) * x + noise[0] + 1j * noise[1]
    return received


def amplitude_rows(snr_db: float, groups: int) -> Rows:
    """√snr for every lane of `groups` groups."""
    rows = empty_rows(groups)
    rows[:] = 10 ** (snr_db / 20)
    return rows


def pass_through(coordinates: Rows, amplitudes: Rows, rng: np.random.Generator) -> None:
    """Turn real coordinates (groups, n, LANES) into what is received. `amplitudes` is (groups, LANES).

    The random bits are numpy's. Box and Muller's transform of them, on lanes, is several times faster
    than numpy's own normal samples, and stays the same from one numpy release to the next. Its 32-bit
    radius reaches 6.76σ, beyond which a true Gaussian falls once in 7e10 samples.
    """
    groups, n, _ = coordinates.shape
    bits = rng.bit_generator.random_raw(groups * -(-n // 2) * LANES).view(np.uint32)
    _add_noise(coordinates, amplitudes, bits.reshape(groups, -1, LANES), empty_rows(_BLOCK))


@kernel
def _add_noise(coordinates: Rows, amplitudes: Rows, bits: NDArray[np.uint32], radii: Rows) -> None:
    """Radii and angles get loops of their own, which are short enough for the CPU to overlap their turns."""
    n = coordinates.shape[1]
    for group in range(len(coordinates)):
        x, random, amplitude = coordinates[group], bits[group], load(amplitudes, group)
        for start in range(0, n, _BLOCK):
            stop = min(start + _BLOCK, n)
            for i in range(start, stop, 2):
                store(radii, i - start, log(fma(load_unsigned(random, i), splat(2.0**-32), splat(2.0**-33))))
            for i in range(start, stop, 2):
                radius = sqrt(splat(0) - load(radii, i - start))  # for a variance of ½ on each axis
                cos, sin = cos_sin(fma(load_unsigned(random, i + 1), splat(math.tau / 2**32), splat(-math.pi)))
                store(x, i, fma(amplitude, load(x, i), radius * cos))
                if i + 1 < n:
                    store(x, i + 1, fma(amplitude, load(x, i + 1), radius * sin))
