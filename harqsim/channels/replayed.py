"""A channel that plays a user's realisations, one for each slot."""

import functools
import logging
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Numbers
from harqsim.base.errors import InputError, flag
from harqsim.channels.channel import ChannelProcess, GridChannel, Statistics
from harqsim.channels.options import MOST_ANTENNAS, TAP_OPTIONS, ChannelOptions
from harqsim.channels.realisations import RESPONSE_AXES, Realisations, power_of
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response

_SAMPLED_VALUES, _MOST_SAMPLED = 2**23, 2048  # limits on the values and responses that `statistics` samples
_MOST_MODES, _WEAKEST_MODE = 48, 1e-7
_FEW = 1000  # a set with fewer independent realisations than this gets a warning
_SCALINGS = {
    "set": "They are scaled together to a mean power of 1",
    "each": "Each is scaled to a power of 1",
    "none": "They are not normalised, so the SNR is that of a power of 1",
}


@dataclass(frozen=True)
class ReplayedChannel(GridChannel):
    """A channel that replays realisations, one for each slot.

    Each independent run of slots starts at a random realisation, goes on in order, and wraps round at the end.
    """

    realisations: Realisations
    grid: Grid
    antennas: int
    normalisation: str
    ports: int  # the transmit antennas

    @classmethod
    def of(cls, options: ChannelOptions, grid: Grid, transmitters: int) -> Self:
        given: Realisations = options.channel
        for name in sorted(options.given().keys() & {"delay_spread", "doppler", "antenna_correlation", *TAP_OPTIONS}):
            raise InputError(f"{flag(name)} cannot change the channel {given.name}, whose gains are given. Drop it.")
        antennas = options.rx_antennas or (given.shape[0] if given.shape else 1)
        if grid.is_downlink and given.shape and not options.tx_antennas:
            transmitters = given.shape[1]
        channel = cls(given, grid, antennas, options.channel_normalisation or "set", transmitters)
        if given.shape:
            channel._check_shape()
            _say(channel.realisations, channel.normalisation)
        return channel

    @property
    def transmitters(self) -> int:
        return self.ports

    @property
    def fade_slots(self) -> float:
        return self.realisations.count / self.realisations.independent

    @property
    def independent_slots(self) -> float:
        return self.realisations.independent

    def settings(self) -> dict[str, Any]:
        return {
            "channel": str(self.realisations),
            "channel_normalisation": self.normalisation,
            "rx_antennas": self.antennas,
        }

    def left_out(self, snr_db: float) -> list[str]:
        if self.independent_slots >= _FEW:
            return []
        return [
            f"The channel {self.realisations.name} has about {self.independent_slots} independent realisations. "
            "More slots cannot make up for that, and the intervals allow for it."
        ]

    def start(self, runs: int, slots_per_step: int, rng: np.random.Generator) -> ChannelProcess:
        count = self.realisations.count
        starts = (rng.bit_generator.random_raw(runs) % count).astype(np.intp)

        def process(step: int) -> Response:
            numbers = (starts[:, None] + step * slots_per_step + np.arange(slots_per_step)).ravel() % count
            return Response.of_array(self.responses(numbers))

        return process

    def responses(self, numbers: Numbers) -> NDArray[np.complex64]:
        """Return H of these realisations, normalised: (realisations, antennas, ports, OFDM symbols, subcarriers)."""
        rising, places = np.unique(numbers, return_inverse=True)
        values, delays = self.realisations.values(rising)
        power = np.full(len(values), self.realisations.mean_power if self.normalisation == "set" else 1.0)
        if self.normalisation == "each":
            power = np.maximum(power_of(values, has_paths=delays is not None), 1e-60)
        values = values * (power**-0.5).astype(np.float32)[:, None, None, None, None]
        if delays is not None:
            # As in Sionna, the frequency 0 lies in the middle of the grid.
            frequencies = 1e3 * self.grid.scs * (np.arange(self.grid.subcarriers) - self.grid.subcarriers // 2)
            turns = delays[..., None] * frequencies
            angles = (-math.tau * (turns - np.rint(turns))).astype(np.float32)
            values = values.swapaxes(3, 4) @ (np.cos(angles) + 1j * np.sin(angles))
        return np.asarray(values[places], np.complex64)

    def statistics(self) -> Statistics:
        """Estimate the statistics from evenly spaced realisations.

        The strongest singular vectors of the responses over the subcarriers take the place of taps.
        """
        subcarriers, pairs = self.grid.subcarriers, self.antennas * self.ports
        wanted = max(1, min(_SAMPLED_VALUES // (SLOT_SYMBOLS * subcarriers), _MOST_SAMPLED) // pairs)
        numbers = np.unique(np.linspace(0, self.realisations.count - 1, wanted).astype(np.intp))
        h = self.responses(numbers)
        h = np.broadcast_to(h, (*h.shape[:3], SLOT_SYMBOLS, subcarriers)).reshape(-1, SLOT_SYMBOLS, subcarriers)
        _, sizes, modes = np.linalg.svd(h[:, :: SLOT_SYMBOLS - 1].reshape(-1, subcarriers), full_matrices=False)
        modes = modes[sizes**2 >= _WEAKEST_MODE * sizes[0] ** 2][:_MOST_MODES]
        gains = (h @ modes.conj().T).astype(complex).transpose(2, 1, 0)
        covariance = gains @ gains.conj().swapaxes(1, 2) / len(h)
        deviations = np.sqrt(np.einsum("ktt->kt", covariance).real + 1e-300)
        steering = modes.T * np.sqrt(np.square(deviations).mean(axis=1))
        return Statistics(steering.astype(complex), covariance / deviations[:, :, None] / deviations[:, None])

    def _check_shape(self) -> None:
        given, grid = self.realisations, self.grid
        antennas, ports, _, last = given.shape
        if antennas > MOST_ANTENNAS["rx"]:
            problem = f"{antennas} receive antennas, and the limit is {MOST_ANTENNAS['rx']}"
        elif ports > MOST_ANTENNAS["tx"]:
            problem = f"{ports} transmit antennas, and the limit is {MOST_ANTENNAS['tx']}"
        elif antennas != self.antennas:
            problem = f"{antennas} receive antenna(s), and --rx-antennas is {self.antennas}"
        elif ports != self.ports:
            option = "--tx-antennas" if grid.is_downlink else "--mimo-layers"
            problem = f"{ports} transmit antenna(s), and {option} is {self.ports}"
        elif not given.delay_shape and last != grid.subcarriers:
            problem = f"{last} subcarriers, and --prbs {grid.prbs} has {grid.subcarriers}"
        else:
            return
        layout = "(realisations, rx antennas, layers, paths, OFDM symbols)" if given.delay_shape else RESPONSE_AXES
        raise InputError(
            f"The channel {given.name} has {problem}. Its shape {(given.count, *given.shape)} is read as {layout}. "
            "Change the option, or the array."
        )


@functools.lru_cache(16)
def _say(given: Realisations, normalisation: str) -> None:
    power = f"{given.count:,} realisations with a mean power of {10 * math.log10(given.mean_power):.1f} dB"
    logging.getLogger("harqsim").info(
        f"{given.name} has {power}. {_SCALINGS[normalisation]} (--channel-normalisation {normalisation})."
    )
