"""What a link needs from a channel: its gains, and nothing of the receiver.

A run is one independent sequence of consecutive slots. Many runs advance together, by `slots_per_step` slots in each
step.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response

# Gives the gains of all runs in one step. Step n holds each run's slots from n · slots_per_step on.
ChannelProcess: TypeAlias = Callable[[int], Response]


class Statistics(NamedTuple):
    """The statistics of one pair of antennas: H(t, f) = Σ steering[f, tap] · g[tap](t).

    The gains g are independent, and have the power 1.
    """

    steering: Complexes  # (subcarriers, taps)
    correlation: Complexes  # (taps, OFDM symbols, OFDM symbols): E[g(t)·g(s)*]

    @property
    def power(self) -> float:
        """The mean of |H|²."""
        return float(np.square(np.abs(self.steering)).sum(axis=1).mean())


class Channel(ABC):
    """Any channel. It must be hashable, and equal to a pickled copy of itself."""

    @property
    def is_time_correlated(self) -> bool:
        """Whether a slot's channel depends on the channel of the slot before."""
        return self.fade_slots > 0

    @property
    def fade_slots(self) -> float:
        """About how many slots a deep fade lasts. It is 0 where slots are independent."""
        return 0.0

    @property
    def independent_slots(self) -> float:
        """How many independent slots the channel can give. This limits how narrow a confidence interval may be."""
        return math.inf

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the channel's options that affect the error counts, as a `Table` of results records them."""

    def left_out(self, snr_db: float) -> list[str]:
        """Return a warning for each effect that the model leaves out, and that matters at this SNR."""
        return []


class GridChannel(Channel):
    """A channel with a matrix of gains, from the transmit to the receive antennas, on each resource element."""

    grid: Grid
    antennas: int

    @property
    def transmitters(self) -> int:
        """The number of transmit antennas."""
        return self.grid.layers

    @property
    def doppler(self) -> float:
        """The greatest Doppler shift in Hz, estimated from the correlation between neighbouring OFDM symbols."""
        steering, correlation = self.statistics()
        powers = np.square(np.abs(steering)).sum(axis=0)
        kept = float(powers @ np.diagonal(correlation, 1, 1, 2).real.mean(axis=1) / powers.sum())
        return math.sqrt(max(1 - kept, 0)) / math.pi * SLOT_SYMBOLS * 1000 / self.grid.slot_ms  # J₀(x) ≈ 1 − x²/4

    @abstractmethod
    def start(self, runs: int, slots_per_step: int, rng: np.random.Generator) -> ChannelProcess:
        """Start independent runs, and return the function that gives their gains in each step.

        In a step's response, the i-th slot of a run has the index `run · slots_per_step + i`.
        """

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the channel's true statistics, for the channel estimators that are assumed to know them."""


def square_root(covariance: Complexes | Floats) -> Complexes:
    """Return the Hermitian square root of a covariance matrix, which is unique."""
    powers, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(powers.clip(0))) @ vectors.conj().T)
