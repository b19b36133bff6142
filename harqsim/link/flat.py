"""A flat channel with one receive antenna that knows the gain. It needs no resource grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.channels.flat import FlatChannel
from harqsim.link.passage import Passage, PassageProcess, Propagation, ReportTiming
from harqsim.radio.noise import pass_through
from harqsim.radio.reception import Reception
from harqsim.simd.layout import Rows, take_lanes


@dataclass(frozen=True)
class FlatPropagation(Propagation):
    channel: FlatChannel

    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        def process(step: int, mean: Rows, rng: np.random.Generator) -> Passage:
            return FlatPassage(self.channel, self.channel.block_amplitudes(mean, rng))

        return process


@dataclass(frozen=True)
class FlatPassage(Passage):
    channel: FlatChannel
    amplitudes: Rows  # from `FlatChannel.block_amplitudes`

    def of(self, packets: Numbers) -> Self:
        return replace(self, amplitudes=take_lanes(self.amplitudes, packets))

    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        amplitudes = self.channel.symbol_amplitudes(self.amplitudes, symbols, rng)
        pass_through(sent, amplitudes, rng)
        return Reception(sent, amplitudes)

    def sinrs(self) -> Rows:
        return self.channel.typical_powers(self.amplitudes)
