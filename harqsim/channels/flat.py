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
    """Rayleigh block fading: a packet's `symbols` form `blocks` equal blocks, with one gain each.

    With 0 blocks there is no fading, and the channel is AWGN.
    """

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
        """Draw each fading block's amplitude, where `mean` is the amplitude at the packet's mean SNR.

        Return `mean` itself for AWGN, and if each symbol has its own gain, which `symbol_amplitudes` then draws.
        """
        return rayleigh_amplitudes(mean, self.blocks, rng) if 0 < self.blocks < self.symbols else mean

    def symbol_amplitudes(self, of_blocks: Rows, symbols: range, rng: np.random.Generator) -> Rows:
        """Return the amplitudes of the `symbols`, or a single amplitude if they all share it.

        `of_blocks` is the result of `block_amplitudes`.
        """
        if self.blocks == self.symbols:
            return rayleigh_amplitudes(of_blocks, len(symbols), rng)
        if self.blocks > 1:
            block_of_symbol = np.arange(symbols.start, symbols.stop) * self.blocks // self.symbols
            return np.take(of_blocks, block_of_symbol, axis=1)
        return of_blocks

    def typical_powers(self, of_blocks: Rows) -> Rows:
        """Return squared amplitudes that represent a packet's symbols, evenly spaced through the packet.

        `of_blocks` is the result of `block_amplitudes`.
        """
        if self.blocks != self.symbols:
            return np.square(of_blocks)
        # With a gain for each symbol, 256 quantiles of the Rayleigh power represent the gains.
        # The stride of 79 mixes weak and strong quantiles along the packet.
        quantiles = -np.log((np.arange(256) * 79 % 256 + 0.5) / 256).astype(np.float32)
        return np.square(of_blocks) * quantiles[:, None]
