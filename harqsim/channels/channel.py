"""All that a link needs from its channel and receiver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.radio.reception import Reception
from harqsim.simd.layout import Rows


class Slot(ABC):
    """The channel of one transmission, for packets that stand in lanes."""

    @abstractmethod
    def of(self, packets: Numbers) -> Self:
        """That of some of the packets."""

    @abstractmethod
    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        """What the receiver makes of some of a packet's `symbols`. Their coordinates, `sent`, may be overwritten."""

    @abstractmethod
    def sinrs(self) -> Rows:
        """The SINRs that the receiver expects, as plain ratios, at even steps through a packet's symbols."""

    def misjudged_db(self) -> Rows | None:
        """(groups, 1, LANES): by how much each packet's true SINRs lie above those, if its receiver can be wrong."""
        return None


# From the number of a round trip, and the amplitude of each packet's mean SNR, to that round trip's slots.
Course: TypeAlias = Callable[[int, Rows, np.random.Generator], Slot]


class Channel(ABC):
    """A channel with its receiver. It must be hashable, and equal to a copy of itself."""

    @property
    def is_time_correlated(self) -> bool:
        """A slot's channel depends on that of the slot before."""
        return False

    @property
    def is_estimated(self) -> bool:
        return False

    @property
    def gain_db(self) -> float:
        """By which its antennas lift the SINR above the SNR, where nothing fades."""
        return 0.0

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options that decide the counts, as a table records them."""

    @abstractmethod
    def start(self, runs: int, processes: int, rng: np.random.Generator) -> Course:
        """Independent runs. In each round trip, packet `run · processes + p` has slot p of its run."""

    def left_out(self, snr_db: float) -> list[str]:
        """What the model leaves out, and matters at this SNR."""
        return []
