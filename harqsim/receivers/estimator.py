"""The interface of a channel estimator: what it is told, and the estimate that it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.channels.channel import GridChannel, Statistics
from harqsim.radio.grid import Grid
from harqsim.radio.response import Response, Weights
from harqsim.simd.layout import Rows, take_lanes


@dataclass(frozen=True)
class Knowledge:
    """All that a built-in receiver might be told of a link. Each estimator is handed its own part of it."""

    channel: GridChannel
    bundle: int | None = None  # the PRBs over which the precoder is constant; None stands for the whole band
    precoding_gain: float = 1.0  # the mean power of a layer's channel, over that of a transmit antenna's
    evm: float = 0.0  # the transmitter's error vector magnitude, as a plain ratio

    @property
    def distortion(self) -> float:
        """The share of an equalized symbol's power that is taken for the transmitter's distortion."""
        return self.evm**2 / self.precoding_gain

    def statistics(self) -> Statistics:
        """Return the statistics of one layer's channel. A precoder is taken to scale all taps alike."""
        steering, correlation = self.channel.statistics()
        return Statistics(steering * self.precoding_gain**0.5, correlation)


class Estimate(NamedTuple):
    response: Response
    error: Rows  # (groups, OFDM symbols, LANES): the squared error, averaged over subcarriers and summed over layers
    noise: Rows | None = None  # (groups, 1, LANES): the noise's variance, if the estimator found that by itself

    def with_noise_in_error(self, amplitude: Rows) -> "Estimate":
        """Fold the measured noise variance into `error`, for an equalizer that assumes a noise variance of 1.

        The error may become negative, if the measured variance is below 1.
        """
        if self.noise is None:
            return self
        return Estimate(self.response, np.asarray(self.error + (self.noise - 1) / np.square(amplitude), np.float32))

    def of_lanes(self, lanes: Numbers) -> "Estimate":
        return Estimate(self.response.of_lanes(lanes), take_lanes(self.error, lanes))


class Estimator(ABC):
    """A channel estimator for one slot. It is made once for each link."""

    adds_noise = False  # whether the error is independent of the channel, and so inflates the estimate's power
    finds_noise = False  # whether the estimator measures the noise and distortion, rather than being told them
    weights: Weights  # the weights of the responses that the estimator returns

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.subcarrier_step = 1  # 2 if it reads only the even subcarriers, and is to be handed no others

    @abstractmethod
    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        """Estimate H from the received DM-RS symbols, (groups, DM-RS symbols, subcarriers, antennas, 2, LANES).

        The noise has the variance 1, and `amplitude`, (groups, 1, LANES), is the amplitude of one layer's data.
        """
