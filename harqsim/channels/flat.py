"""AWGN, and Rayleigh fading that is drawn anew for each transmission. The receiver knows the gain."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.base.errors import InputError
from harqsim.channels.channel import Channel, Course, Slot
from harqsim.radio.noise import pass_through, rayleigh_amplitudes
from harqsim.radio.reception import Reception
from harqsim.simd.layout import Rows, take_lanes


@dataclass(frozen=True)
class FlatChannel(Channel):
    """Rayleigh fading with a gain for each of `blocks` equal runs of a packet's `symbols`; none for 0 blocks."""

    symbols: int
    blocks: int

    @classmethod
    def named(cls, name: str, symbols: int) -> Self | None:
        found = re.fullmatch(r"awgn|(rayleigh)(?::0*([1-9]\d{0,8}))?", name.strip().lower())
        if found is None:
            return None
        blocks = int(found[2] or symbols) if found[1] else 0
        if blocks > symbols:
            raise InputError(f"--channel {name} has more blocks than the {symbols} symbols. Use at most {symbols}.")
        return cls(symbols, blocks)

    def settings(self) -> dict[str, Any]:
        if not self.blocks:
            return {}
        return {"channel": "rayleigh" if self.blocks == self.symbols else f"rayleigh:{self.blocks}"}

    def start(self, runs: int, processes: int, rng: np.random.Generator) -> Course:
        def slots(round_trip: int, mean: Rows, rng: np.random.Generator) -> Slot:
            has_blocks = 0 < self.blocks < self.symbols
            return FlatSlot(self, rayleigh_amplitudes(mean, self.blocks, rng) if has_blocks else mean)

        return slots


@dataclass(frozen=True)
class FlatSlot(Slot):
    channel: FlatChannel
    amplitudes: Rows  # of each block; if every symbol has a gain of its own, of their mean

    def of(self, packets: Numbers) -> Self:
        return replace(self, amplitudes=take_lanes(self.amplitudes, packets))

    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        blocks, amplitudes = self.channel.blocks, self.amplitudes
        if blocks == self.channel.symbols:
            amplitudes = rayleigh_amplitudes(amplitudes, len(symbols), rng)
        elif blocks > 1:
            block_of_symbol = np.arange(symbols.start, symbols.stop) * blocks // self.channel.symbols
            amplitudes = np.take(amplitudes, block_of_symbol, axis=1)
        pass_through(sent, amplitudes, rng)
        return Reception(sent, amplitudes)

    def sinrs(self) -> Rows:
        if self.channel.blocks != self.channel.symbols:
            return np.square(self.amplitudes)
        # So many gains average out, and their quantiles stand for them. The stride spreads those over the packet.
        quantiles = -np.log((np.arange(256) * 79 % 256 + 0.5) / 256).astype(np.float32)
        return np.square(self.amplitudes) * quantiles[:, None]
