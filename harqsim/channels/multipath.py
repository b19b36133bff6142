"""What tapped and clustered delay lines share: taps with delays, whose gains rotate with the Doppler shift.

Phases are measured in turns: one turn is 2π.
"""

import functools
import math
from abc import abstractmethod

import numpy as np

from harqsim.base.arrays import Complexes, Floats
from harqsim.base.errors import InputError
from harqsim.channels.channel import GridChannel, Statistics
from harqsim.channels.profiles import Profile
from harqsim.radio.grid import CYCLIC_PREFIX
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Weights
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows, groups_for, to_rows

SYMBOL_LANES = np.arange(LANES, dtype=np.float32)
_FADE_TURNS = 0.13  # the mean length of a Rayleigh fade 10 dB deep, in periods of the Doppler shift
_NOTICED = 0.1  # interference that the model omits gets a warning if it exceeds this share of the noise power


class MultipathChannel(GridChannel):
    profile: Profile

    def __post_init__(self) -> None:
        if self.doppler > 1e3 * self.grid.scs:
            raise InputError(
                f"A Doppler shift of {self.doppler:g} Hz is beyond the subcarrier spacing of {self.grid.scs} kHz, "
                "where OFDM does not work. Give a smaller one, or a wider --scs."
            )

    @property
    def doppler(self) -> float:
        return self.profile.doppler

    @property
    def turns_per_symbol(self) -> float:
        """The phase, in turns, by which the greatest Doppler shift advances in one OFDM symbol."""
        return self.doppler * self.grid.slot_ms / 1000 / SLOT_SYMBOLS

    @property
    def fade_slots(self) -> float:
        if not self.profile.fades:
            return 0.0
        return _FADE_TURNS / (self.turns_per_symbol * SLOT_SYMBOLS) if self.turns_per_symbol else math.inf

    @property
    def weights(self) -> Weights:
        return _weights(self)

    def left_out(self, snr_db: float) -> list[str]:
        profile, spacing = self.profile, 1e3 * self.grid.scs
        late = [(tap.power, min(max(tap.delay_ns * 1e-9 * spacing - CYCLIC_PREFIX, 0), 1)) for tap in profile.taps]
        causes = {
            "Interference between subcarriers, from the Doppler shift,": (math.pi * profile.doppler / spacing) ** 2 / 6,
            "Interference from taps beyond the cyclic prefix": sum(power * x * (2 - x) for power, x in late),
        }
        return [
            f"{cause} is left out. It is {-10 * math.log10(share):.0f} dB below the signal, so results above "
            f"an SNR of {10 * math.log10(_NOTICED / share):.0f} dB are too good."
            for cause, share in causes.items()
            if share * 10 ** (snr_db / 10) > _NOTICED
        ]

    def statistics(self) -> Statistics:
        symbols_apart = np.subtract.outer(np.arange(SLOT_SYMBOLS), np.arange(SLOT_SYMBOLS))
        return Statistics(self.steering(), self.correlations(self.turns_per_symbol * symbols_apart))

    def steering(self) -> Complexes:
        """Return what each tap adds to each subcarrier at a gain of 1: (subcarriers, taps)."""
        delays, powers, _ = (np.array(column) for column in zip(*self.profile.taps, strict=True))
        frequencies = 1e3 * self.grid.scs * np.arange(self.grid.subcarriers)
        return np.asarray(np.sqrt(powers) * np.exp(-2j * math.pi * 1e-9 * frequencies[:, None] * delays))

    @abstractmethod
    def correlations(self, turns: Floats) -> Complexes:
        """Return each tap's correlation at a matrix of time lags, given in periods of the greatest Doppler shift."""


def by_slot(gains: Rows) -> Rows:
    """Rearrange tap gains so that the last axis, the SIMD lanes, holds slots instead of OFDM symbols.

    `gains` is (runs, slots, antennas, transmit antennas, taps, 2, LANES). The result is the values of a `Response`:
    (groups of LANES slots, OFDM symbols, antennas, transmit antennas, taps, 2, LANES).
    """
    slots, shape = gains.shape[0] * gains.shape[1], gains.shape[2:-1]
    values, flat = empty_rows(groups_for(slots), SLOT_SYMBOLS, *shape), gains.reshape(slots, -1)
    for group in range(len(values)):
        rows = to_rows(flat[group * LANES : (group + 1) * LANES]).reshape(*shape, LANES, LANES)
        values[group] = np.moveaxis(rows[..., :SLOT_SYMBOLS, :], -2, 0)
    return values


@functools.lru_cache(16)
def _weights(channel: MultipathChannel) -> Weights:
    return Weights.of_taps(channel.steering(), channel.transmitters)
