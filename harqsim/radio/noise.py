"""Noise: y = √snr·x + z, with z complex Gaussian of variance 1, so that snr is Es/N0.

The internal functions keep one packet in each SIMD lane, in groups of LANES. They call √snr an *amplitude*, of shape
(groups, 1, LANES) for whole packets or (groups, symbols, LANES). The receiver knows a fading gain and undoes its phase,
so only the gain's magnitude matters.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.arrays import as_amplitudes
from harqsim.simd.functions import cos_sin, log
from harqsim.simd.jit import inline, kernel
from harqsim.simd.lanes import LANES, Lanes, fma, load, load_unsigned, splat, sqrt, store
from harqsim.simd.layout import Rows, empty_rows

_BLOCK = 64  # the rows of noise that are made at a time


def awgn(symbols: ArrayLike, snr_db: ArrayLike, rng: np.random.Generator | int) -> NDArray[np.complex128]:
    """Send symbols through additive white Gaussian noise.

    Parameters
    ----------
    symbols : complex array of any shape
        The symbols x, of unit mean energy.
    snr_db : float, or an array that broadcasts to the symbols
        Es/N0 in dB.
    rng : numpy.random.Generator or int
        The generator of the noise, or its seed.

    Returns
    -------
    complex128, shaped as `symbols`
        √snr·x + z, where the noise z has variance 1. `demodulate` takes these samples as they are.

    Examples
    --------
    >>> y = awgn(np.ones(10_000), 20, rng=0)
    >>> round(float(y.real.mean()), 1), round(float(y.var()), 1)
    (10.0, 1.0)
    """
    x = np.asarray(symbols, np.complex128)
    noise = np.random.default_rng(rng).normal(scale=math.sqrt(0.5), size=(2, *x.shape))
    received: NDArray[np.complex128] = as_amplitudes(snr_db, x.shape) * x + noise[0] + 1j * noise[1]
    return received


def amplitude_rows(snr_db: float, groups: int) -> Rows:
    """Return the amplitude √snr in every lane of `groups` groups."""
    rows = empty_rows(groups, 1)
    rows[:] = 10 ** (snr_db / 20)
    return rows


def pass_through(coordinates: Rows, amplitudes: Rows, rng: np.random.Generator) -> None:
    """Scale the real `coordinates` (groups, n, LANES) by `amplitudes` and add noise, in place.

    The random bits are numpy's. Box and Muller's transform of them, in SIMD, is several times faster than numpy's own
    normal samples, and stays the same from one numpy release to the next. Its 32-bit radius reaches 6.76σ, beyond which
    a true Gaussian falls once in 7e10 samples.
    """
    groups, n, _ = coordinates.shape
    shift = 31 if amplitudes.shape[1] == 1 else n // amplitudes.shape[1] - 1  # from a coordinate to its amplitude
    _add_noise(coordinates, amplitudes, shift, random_rows(rng, groups, n + n % 2), empty_rows(_BLOCK))


def random_rows(rng: np.random.Generator, groups: int, n: int) -> NDArray[np.uint32]:
    """Return the generator's raw bits as (groups, n, LANES).

    An SFC64 generator is run by this module's own kernel, which is twice as fast and writes into reused memory.
    """
    source = rng.bit_generator
    if not isinstance(source, np.random.SFC64):
        raw: NDArray[np.uint64] = source.random_raw(groups * n * LANES // 2)
        return raw.view(np.uint32).reshape(groups, n, LANES)
    rows, state = empty_rows(groups, n), source.state
    _sfc64(state["state"]["state"], rows.view(np.uint64).ravel())
    source.state = state
    return rows.view(np.uint32)


@kernel
def _sfc64(state: NDArray[np.uint64], words: NDArray[np.uint64]) -> None:
    """Doty-Humphrey's small fast chaotic generator."""
    a, b, c, counter = state
    for i in range(len(words)):
        word = a + b + counter
        counter += np.uint64(1)
        a = b ^ b >> np.uint64(11)
        b = c + (c << np.uint64(3))
        c = (c << np.uint64(24) | c >> np.uint64(40)) + word
        words[i] = word
    state[0], state[1], state[2], state[3] = a, b, c, counter


def rayleigh_amplitudes(mean: Rows, n: int, rng: np.random.Generator) -> Rows:
    """Draw n independent Rayleigh amplitudes for each packet, whose root mean square is `mean`."""
    bits = random_rows(rng, len(mean), n)
    _fade(mean, bits, amplitudes := bits.view(np.float32))
    return amplitudes


@inline
def _log_uniform(random: NDArray[np.uint32], row: int) -> Lanes:
    return log(fma(load_unsigned(random, row), splat(2.0**-32), splat(2.0**-33)))


@kernel
def _fade(mean: Rows, bits: NDArray[np.uint32], amplitudes: Rows) -> None:
    for group in range(len(bits)):
        random, out, amplitude = bits[group], amplitudes[group], load(mean, group)
        for start in range(0, len(out), _BLOCK):
            for i in range(start, min(start + _BLOCK, len(out))):
                store(out, i, _log_uniform(random, i))
            for i in range(start, min(start + _BLOCK, len(out))):
                store(out, i, amplitude * sqrt(splat(0) - load(out, i)))


@kernel
def _add_noise(coordinates: Rows, amplitudes: Rows, shift: int, bits: NDArray[np.uint32], radii: Rows) -> None:
    """Add Gaussian noise by Box and Muller's transform.

    Radii and angles get loops of their own, which are short enough for the CPU to overlap their iterations.
    """
    n = coordinates.shape[1]
    for group in range(len(coordinates)):
        x, random, amplitude = coordinates[group], bits[group], amplitudes[group]
        for start in range(0, n, _BLOCK):
            stop = min(start + _BLOCK, n)
            for i in range(start, stop, 2):
                store(radii, i - start, _log_uniform(random, i))
            for i in range(start, stop, 2):
                radius = sqrt(splat(0) - load(radii, i - start))  # for a variance of ½ on each axis
                cos, sin = cos_sin(fma(load_unsigned(random, i + 1), splat(math.tau / 2**32), splat(-math.pi)))
                store(x, i, fma(load(amplitude, i >> shift), load(x, i), radius * cos))
                if i + 1 < n:
                    store(x, i + 1, fma(load(amplitude, i + 1 >> shift), load(x, i + 1), radius * sin))
