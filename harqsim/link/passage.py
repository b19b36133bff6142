"""The interface of a link's channel and receiver, through which each transmission passes."""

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
    """The channel and the receiver of one transmission, for packets that stand in lanes."""

    @abstractmethod
    def of(self, packets: Numbers) -> Self:
        """Return the passage of some of the packets."""

    def carrying(self, modulation: Modulation) -> Self:
        """Return the passage with its receiver told the slot's modulation, which only a user's function needs."""
        return self

    @abstractmethod
    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        """Send some of a packet's `symbols`, and return what the receiver makes of them.

        `sent` holds their coordinates, and may be overwritten.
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
        """The most slots that should be under way at once, where many antennas would take too much memory."""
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
        """Return the options that decide the counts, as a table records them."""
        return self.channel.settings()

    @abstractmethod
    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        """Start independent runs. In each step, lane `run · slots_per_step + i` has its run's slot i.

        Without `reports`, a precoder that follows the channel knows that of the present slot.
        """

    def warnings(self, snr_db: float) -> list[str]:
        """Return the warnings for results up to this SNR."""
        return self.channel.left_out(snr_db)

    def drawn_warnings(self, snr_db: float) -> list[str]:
        """Return a warning for each reason why `Passage.sinrs` may mislead at this mean SNR."""
        return []
