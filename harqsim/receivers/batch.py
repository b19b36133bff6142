"""Slots as plain numpy arrays: what `link.draw` gives, and what a user's estimator or receiver is handed."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Flags
from harqsim.radio.constellations import Modulation
from harqsim.radio.modem import constellation_of
from harqsim.receivers.estimator import Knowledge

Samples: TypeAlias = NDArray[np.complex64]


@dataclass(frozen=True, eq=False, repr=False)
class SlotBatch:
    """Some slots of a link, as plain numpy arrays. `link.draw` makes one, and so does a link for your own receiver.

    On every element, received = Σ over the layers of true_channel · sent + noise. A data symbol has a mean energy
    of 1 on each layer, and a built-in channel a mean power of 1. All values are plain ratios, not dB.

    Attributes
    ----------
    received : complex64, (slots, rx antennas, OFDM symbols, subcarriers)
        The received grid, with all 14 OFDM symbols. Elements outside the allocation hold noise alone.
    pilots : complex64, (layers, OFDM symbols, subcarriers)
        The DM-RS as they were sent, and 0 elsewhere.
    is_data : bool, (OFDM symbols, subcarriers)
        The data elements. Symbols fill them layer by layer, then by rising subcarrier, then by OFDM symbol.
    noise_variance : float32, (slots,)
        The variance of the complex noise on each element and antenna, which is layers / SNR. It leaves out any EVM.
    true_channel : complex64, (slots, rx antennas, layers, OFDM symbols, subcarriers)
        In the downlink it includes the precoder, with columns of the norm 1.
        If your own estimator or receiver reads it, the results say that it knew the channel.
    constellation : complex64, (2 ** bits per symbol,)
        The points in the order of their labels, whose first bit is the highest. An estimator gets None where
        packets of several modulations may share the slot.
    sent : complex64, (slots, layers, OFDM symbols, subcarriers)
        The transmitted grid, with data and DM-RS.
    coded_bits : uint8, (slots, coded bits)
        The bits in the order in which they are mapped, after any scrambling.
    payload : uint8, (slots, payload bits)
        The message. It, `sent` and `coded_bits` are None in the batch that an estimator or a receiver is handed.

    Examples
    --------
    >>> from harqsim import LdpcLink
    >>> batch = LdpcLink(mcs=16, prbs=2, channel="TDLC300-100", rx_antennas=2).draw(snr_db=8, slots=5)
    >>> batch.received.shape, batch.true_channel.shape, batch.coded_bits.shape
    ((5, 2, 14, 24), (5, 2, 1, 14, 24), (5, 1152))
    """

    received: Samples
    pilots: Samples
    is_data: Flags
    noise_variance: NDArray[np.float32]
    _read_truth: Callable[[], Samples]
    _known: Knowledge
    _modulation: Modulation | None
    sent: Samples | None = field(default=None)
    coded_bits: Bits | None = field(default=None)
    payload: Bits | None = field(default=None)

    @functools.cached_property
    def true_channel(self) -> Samples:
        return self._read_truth()

    @property
    def constellation(self) -> Samples | None:
        return None if self._modulation is None else constellation_of(self._modulation).astype(np.complex64)

    def __len__(self) -> int:
        return len(self.received)

    def __repr__(self) -> str:
        slots, antennas, _, subcarriers = self.received.shape
        return f"SlotBatch({slots} slots, {antennas} rx antennas, {len(self.pilots)} layers, {subcarriers} subcarriers)"


def channel_shape(batch: SlotBatch) -> tuple[int, ...]:
    """Return the shape of `true_channel` without reading it."""
    return len(batch), batch.received.shape[1], *batch.pilots.shape
