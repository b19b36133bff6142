"""What every channel estimator takes and gives."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from harqsim.base.arrays import Numbers
from harqsim.channels.channel import Statistics
from harqsim.radio.grid import Grid
from harqsim.radio.response import Response
from harqsim.simd.layout import Rows, take_lanes


class Estimate(NamedTuple):
    response: Response
    error: Rows  # (groups, OFDM symbols, LANES): its mean squared error, over the subcarriers, summed over the layers

    def of_lanes(self, lanes: Numbers) -> "Estimate":
        return Estimate(self.response.of_lanes(lanes), take_lanes(self.error, lanes))


class Estimator(ABC):
    """A channel estimator for one slot. It is made once, and is offered the channel's true statistics."""

    adds_noise: ClassVar[bool] = False  # its error is independent of the channel, and so inflates the estimate's power

    def __init__(self, grid: Grid, statistics: Statistics) -> None:
        self.grid = grid
        self.subcarrier_step = 1  # 2 if it reads only the even subcarriers, and is to be handed no others

    @abstractmethod
    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        """Estimate H from the received DM-RS symbols, (groups, DM-RS symbols, subcarriers, antennas, 2, LANES).

        The noise has the variance 1, and `amplitude`, (groups, 1, LANES), is the amplitude of one layer's data.
        """
