"""What every channel estimator takes and gives, and the DM-RS of type 1 that it reads (TS 38.211 §6.4.1.1).

Layers 0 and 1 share the even subcarriers, and 2 and 3 the odd ones. The second of each pair alternates its sign.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows

DMRS_AMPLITUDE = math.sqrt(2)  # 3 dB above the data


class Statistics(NamedTuple):
    """Of one pair of antennas: H(t, f) = Σ steering[f, tap] · g[tap](t), with independent g of power 1."""

    steering: Complexes  # (subcarriers, taps)
    correlation: Complexes  # (taps, OFDM symbols, OFDM symbols): E[g(t)·g(s)*]


class Estimate(NamedTuple):
    response: Response
    error: Rows  # (groups, OFDM symbols, LANES): its mean squared error, over the subcarriers, summed over the layers
    adds_noise: bool = False  # the error is independent of the true channel, and so inflates the estimate's power


class Estimator(ABC):
    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        self.grid = grid

    @abstractmethod
    def estimate(self, true: Response, amplitude: Rows, rng: np.random.Generator) -> Estimate:
        """From noisy DM-RS. `amplitude` is that of one layer's data."""


class Perfect(Estimator):
    def estimate(self, true: Response, amplitude: Rows, rng: np.random.Generator) -> Estimate:
        return Estimate(true, np.zeros((len(amplitude), SLOT_SYMBOLS, LANES), np.float32))


def pilots(grid: Grid) -> Floats:
    """What each layer sends in a DM-RS symbol: (subcarriers, layers). The sequence's phases change nothing."""
    subcarrier, layer = np.indices((grid.subcarriers, grid.layers))
    signs = (-1.0) ** (subcarrier // 2 * (layer % 2))
    return np.where(subcarrier % 2 == layer // 2, DMRS_AMPLITUDE * signs, 0.0)


def square_root(covariance: Complexes | Floats) -> Complexes:
    """The Hermitian one, which is unique."""
    powers, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(powers.clip(0))) @ vectors.conj().T)
