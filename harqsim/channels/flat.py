"""AWGN, and Rayleigh fading that is drawn anew for each transmission."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqsim.base.errors import InputError
from harqsim.channels.channel import Channel
from harqsim.radio.noise import rayleigh_amplitudes
from harqsim.simd.layout import Rows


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

    def block_amplitudes(self, mean: Rows, rng: np.random.Generator) -> Rows:
        """Draw each block's amplitude about the `mean`. Gains that change with every symbol are drawn later."""
        return rayleigh_amplitudes(mean, self.blocks, rng) if 0 < self.blocks < self.symbols else mean

    def symbol_amplitudes(self, of_blocks: Rows, symbols: range, rng: np.random.Generator) -> Rows:
        """Return the amplitudes of some symbols, or a single one if they all share it."""
        if self.blocks == self.symbols:
            return rayleigh_amplitudes(of_blocks, len(symbols), rng)
        if self.blocks > 1:
            block_of_symbol = np.arange(symbols.start, symbols.stop) * self.blocks // self.symbols
            return np.take(of_blocks, block_of_symbol, axis=1)
        return of_blocks

    def typical_powers(self, of_blocks: Rows) -> Rows:
        """Return squared amplitudes that stand for a packet's symbols, at even steps through them."""
        if self.blocks != self.symbols:
            return np.square(of_blocks)
        # So many gains average out, and their quantiles stand for them. The stride spreads those over the packet.
        quantiles = -np.log((np.arange(256) * 79 % 256 + 0.5) / 256).astype(np.float32)
        return np.square(of_blocks) * quantiles[:, None]
