"""The interface of a link's channel and receiver, through which each transmission passes.

A `Propagation` is the model of both. A `Passage` is one realisation of that model for many packets, one in each SIMD
lane. A *run* is an independent sequence of slots, and a *step* advances every run by the same number of slots.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.channels.channel import Channel
from harqsim.radio.constellations import Modulation
from harqsim.radio.reception import Reception
from harqsim.simd.layout import Indices, Rows


class Passage(ABC):
    """The drawn channel and the receiver's state for one transmission of many packets, one in each lane."""

    @abstractmethod
    def of(self, packets: Numbers) -> Self:
        """Return the passage of some of the packets."""

    def carrying(self, modulation: Modulation) -> Self:
        """Return a passage whose receiver knows the slot's modulation. Only a user's function needs to know it."""
        return self

    @abstractmethod
    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        """Send the symbols with the indices `symbols` of each packet, and return the equalized samples.

        `sent` holds the symbols' real coordinates, and may be overwritten.
        """

    @abstractmethod
    def sinrs(self) -> Rows:
        """Return the SINRs that the receiver expects, as plain ratios, at even steps through a packet's symbols."""

    def known_sinrs(self) -> Rows:
        """Return `sinrs` as they would be if the receiver knew the channel."""
        return self.sinrs()

    @property
    def sinr_prbs(self) -> Indices | None:
        """The PRB of each sample of `sinrs`. It is None where the channel does not vary over frequency."""
        return None

    def misjudged_db(self) -> Rows | None:
        """Return the dB by which the true SINRs lie above `sinrs`, as (groups, 1, LANES). None stands for 0."""
        return None


# Gives the passage of one step, from the step's number and the amplitude of each lane's mean SNR.
PassageProcess: TypeAlias = Callable[[int, Rows, np.random.Generator], Passage]


class ReportTiming(NamedTuple):
    """Every `period`-th slot is measured, from slot 0, and its report can be used `delay` slots later."""

    period: int
    delay: int


class Propagation(ABC):
    """A channel with its receiver. It must be hashable, and equal to a pickled copy of itself."""

    channel: Channel

    @property
    def is_estimated(self) -> bool:
        """Whether the receiver estimates the channel, rather than knowing it."""
        return False

    @property
    def follows_reports(self) -> bool:
        """Whether the transmitter chooses its precoder from what the receiver reports of the channel."""
        return False

    @property
    def most_slots(self) -> int | None:
        """The most slots to simulate at once, so that many antennas fit in memory. None means no limit."""
        return None

    @property
    def is_open(self) -> bool:
        """Whether a user's function is part of the receiver. It needs a whole slot in one call of `receive`."""
        return False

    @property
    def gives_llrs(self) -> bool:
        """Whether the receiver demaps too. Its receptions then hold each coded bit as a symbol of BPSK."""
        return False

    @property
    def gain_db(self) -> float:
        """The dB by which the antennas lift the SINR above the SNR, where nothing fades."""
        return 0.0

    def settings(self) -> dict[str, Any]:
        """Return the options that decide the error counts, as a table records them."""
        return self.channel.settings()

    @abstractmethod
    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        """Start independent runs. In each step, lane `run · slots_per_step + i` holds slot i of that run's step.

        Without `reports`, a precoder that depends on the channel is chosen from the present slot's channel.
        """

    def warnings(self, snr_db: float) -> list[str]:
        """Return the warnings for results up to this SNR."""
        return self.channel.left_out(snr_db)

    def drawn_warnings(self, snr_db: float) -> list[str]:
        """Return a warning for each reason why errors drawn from BLER curves at `sinrs` may be off at this mean SNR."""
        return []
