"""The gains of a tapped delay line over time, between all pairs of antennas.

A Rayleigh tap is a sum of sinusoids. The angles of arrival are divided into equal ranges, and one sinusoid is drawn
from each. So the tap has Jakes's correlation, and can be evaluated at any time.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Floats
from harqsim.base.errors import InputError, warn
from harqsim.channels.channel import ChannelProcess, square_root
from harqsim.channels.multipath import SYMBOL_LANES, MultipathChannel, by_slot
from harqsim.channels.options import ChannelOptions
from harqsim.channels.profiles import NO_FADING, Profile, profile_of
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response
from harqsim.simd.functions import cos_sin, nearest_whole
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, load_unsigned, splat, store
from harqsim.simd.layout import Rows, empty_rows

_SINUSOIDS = 48
_LINE_OF_SIGHT = 0.7  # the line of sight's Doppler shift, as a share of the greatest
# The antenna correlations at the transmitter and at the receiver.
# TS 38.104 and TS 38.101-4 both put medium's 0.9 at the receiver.
_CORRELATIONS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "medium-a": (0.3, 0.3874), "high": (0.9, 0.9)}


@dataclass(frozen=True)
class Sinusoids:
    """The sinusoids of some independent runs of slots.

    Both arrays are (runs, antennas, ports, taps, sinusoids), in turns of 2π.
    """

    phases: NDArray[np.float32]
    steps: NDArray[np.float32]  # the phase step from one OFDM symbol to the next


@dataclass(frozen=True)
class TappedDelayLine(MultipathChannel):
    profile: Profile
    grid: Grid
    antennas: int
    correlation: str
    ports: int  # the transmit antennas

    @classmethod
    def of(cls, options: ChannelOptions, grid: Grid, transmitters: int) -> Self:
        profile = profile_of(options) if options.has_taps else NO_FADING
        antennas, correlation = options.rx_antennas or 1, options.antenna_correlation or "low"
        if correlation == "medium-a" and not grid.is_downlink:
            raise InputError("--antenna-correlation medium-a is the downlink's. Add --downlink, or use medium.")
        if correlation != "low" and not (profile.fades and antennas * transmitters > 1):
            warn(f"--antenna-correlation {correlation} changes nothing here: it needs fading and several antennas.")
            correlation = "low"
        return cls(profile, grid, antennas, correlation, transmitters)

    @property
    def transmitters(self) -> int:
        return self.ports

    def settings(self) -> dict[str, Any]:
        antennas: dict[str, Any] = {"rx_antennas": self.antennas}
        if self.profile.fades:
            antennas["antenna_correlation"] = self.correlation
        return dict(self.profile.described) | antennas

    def start(self, runs: int, slots_per_step: int, rng: np.random.Generator) -> ChannelProcess:
        sinusoids, weights = self.draw(runs, rng), self.weights

        def process(step: int) -> Response:
            slots = range(step * slots_per_step, (step + 1) * slots_per_step)
            return Response(self.gains(sinusoids, slots), weights)

        return process

    def correlations(self, turns: Floats) -> Complexes:
        from scipy.special import j0

        is_steady, angles = np.array([tap.is_steady for tap in self.profile.taps]), math.tau * turns
        return np.where(is_steady[:, None, None], np.exp(1j * _LINE_OF_SIGHT * angles), j0(angles))

    def draw(self, runs: int, rng: np.random.Generator) -> Sinusoids:
        shape = runs, self.antennas, self.ports, len(self.profile.taps), _SINUSOIDS
        raw: NDArray[np.uint64] = rng.bit_generator.random_raw(math.prod(shape))
        phases, steps = np.empty(shape, np.float32), np.empty(shape, np.float32)
        _draw(raw.view(np.uint32), self.turns_per_symbol, phases, steps)
        return Sinusoids(phases, steps)

    def gains(self, sinusoids: Sinusoids, slots: range) -> Rows:
        """Return the taps' gains in the `slots` of each run, ordered by run and then by slot.

        The shape is (groups of LANES slots, OFDM symbols, antennas, ports, taps, real or imaginary, LANES).
        """
        runs, antennas, ports, taps, _ = sinusoids.phases.shape
        by_packet = empty_rows(runs, len(slots), antennas, ports, taps, 2)  # the last axis holds the OFDM symbols
        paths = (runs, -1, _SINUSOIDS)
        first_symbols = SLOT_SYMBOLS * np.array(slots, float)
        _add_up(sinusoids.phases.reshape(paths), sinusoids.steps.reshape(paths), first_symbols, SYMBOL_LANES, by_packet)
        if self.correlation != "low":
            at_transmitter, at_receiver = _CORRELATIONS[self.correlation]
            by_packet = np.einsum("ab,rsbl...->rsal...", _mixing(antennas, at_receiver), by_packet)
            by_packet = np.einsum("lm,rsam...->rsal...", _mixing(ports, at_transmitter), by_packet)
        for i, tap in enumerate(self.profile.taps):
            if tap.is_steady:
                by_packet[:, :, :, :, i] = self._steady(sinusoids.phases[:, 0, 0, i, 0], first_symbols)
        return by_slot(by_packet)

    def _steady(self, phases: NDArray[np.float32], first_symbols: Floats) -> Floats:
        """Return the gains of a line of sight, which reaches all antennas alike.

        If no tap fades, the antenna pairs instead get the phases of a DFT matrix's top left corner, which has full
        rank.
        """
        turns = phases[:, None, None] + _LINE_OF_SIGHT * self.turns_per_symbol * (
            first_symbols[:, None] + np.arange(LANES)
        )
        apart = np.outer(np.arange(self.antennas), np.arange(self.ports)) / max(self.antennas, self.ports)
        if self.profile.fades:
            apart[:] = 0
        angles = math.tau * (turns[:, :, None, None] - apart[..., None])
        return np.stack([np.cos(angles), np.sin(angles)], axis=-2)


@functools.cache
def _mixing(antennas: int, coefficient: float) -> NDArray[np.float32]:
    """The square root of the antennas' correlation matrix."""
    apart = np.subtract.outer(np.arange(antennas), np.arange(antennas)) / max(antennas - 1, 1)
    return np.asarray(square_root(coefficient ** np.square(apart)).real, np.float32)


@kernel
def _draw(bits: NDArray[np.uint32], step: float, phases: NDArray[np.float32], steps: NDArray[np.float32]) -> None:
    ranges = np.arange(_SINUSOIDS).astype(np.float32)
    for i in range(phases.size // LANES):
        store(phases, i, load_unsigned(bits, 2 * i) * splat(2.0**-32))
        place = fma(load_unsigned(bits, 2 * i + 1), splat(2.0**-32), load(ranges, i % (_SINUSOIDS // LANES)))
        store(steps, i, splat(step) * cos_sin(place * splat(math.pi / _SINUSOIDS))[0])


@kernel
def _add_up(
    phases: NDArray[np.float32], steps: NDArray[np.float32], first_symbols: Floats, symbols: Rows, gains: Rows
) -> None:
    """Sum each tap's sinusoids into `gains`.

    Whole multiples of 2π are removed from the phases in float64, so that a long run loses no precision.
    """
    runs, paths, count = phases.shape
    starts, scale = np.empty(count, np.float32), splat(1 / math.sqrt(count))
    for run in range(runs):
        for slot, first in enumerate(first_symbols):
            for path in range(paths):
                for i in range(count):
                    turns = phases[run, path, i] + first * steps[run, path, i]
                    starts[i] = turns - np.floor(turns)
                real = imag = splat(0)
                for i in range(count):
                    turned = fma(splat(steps[run, path, i]), load(symbols, 0), splat(starts[i]))
                    cos, sin = cos_sin((turned - nearest_whole(turned)) * splat(math.tau))
                    real, imag = real + cos, imag + sin
                row = 2 * ((run * len(first_symbols) + slot) * paths + path)
                store(gains, row, real * scale)
                store(gains, row + 1, imag * scale)
