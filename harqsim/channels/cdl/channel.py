"""The gains of a clustered delay line over time, between all pairs of antennas.

Each run, an independent sequence of slots, draws how the rays' four angles are coupled, each ray's four phases, and the
device's direction of travel, uniform in the horizontal plane. A cluster is then one tap with a matrix of gains.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Complexes, Flags, Floats
from harqsim.base.errors import InputError
from harqsim.channels.cdl.panel import Panel
from harqsim.channels.cdl.rays import RAYS, Rays, rays_of
from harqsim.channels.channel import ChannelProcess
from harqsim.channels.multipath import SYMBOL_LANES, MultipathChannel, by_slot
from harqsim.channels.options import ChannelOptions
from harqsim.channels.profiles import Profile, Tap, clustered
from harqsim.radio.grid import Grid
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response
from harqsim.simd.functions import cos_sin, nearest_whole
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, fma, load, load_unsigned, splat, store
from harqsim.simd.layout import Rows, empty_rows


class _Draws(NamedTuple):
    # The index of each ray's angle offset in the receiver's zenith, and in the transmitter's azimuth and zenith.
    offsets: NDArray[np.uint8]  # (runs, clusters, 3, RAYS)
    phases: Rows  # (runs, cosine or sine, clusters, RAYS, 4), for the pairs of polarisations
    velocities: Complexes  # (runs,): the device's velocity x + jy, as Doppler cycles per OFDM symbol


@dataclass(frozen=True)
class ClusteredDelayLine(MultipathChannel):
    profile: Profile
    grid: Grid
    model: str
    transmitter: Panel
    receiver: Panel

    @classmethod
    def of(cls, options: ChannelOptions, grid: Grid, transmitters: int) -> Self:
        model, spread_ns, doppler = clustered(options)
        if options.antenna_correlation not in (None, "low"):
            raise InputError(
                f"--antenna-correlation {options.antenna_correlation} is for TDL channels. On {model}, the correlation "
                "follows from --tx-array and --rx-array. Drop it."
            )
        transmitter = Panel.of("tx", options.tx_array, transmitters)
        receiver = Panel.of("rx", options.rx_array, options.rx_antennas)
        rays = rays_of(model, transmitter, receiver, grid.is_downlink)
        taps = map(Tap, (spread_ns * rays.delays).tolist(), rays.powers.tolist(), rays.is_steady.tolist())
        described = ("channel", model), ("delay_spread", spread_ns), ("doppler", doppler)
        return cls(Profile(tuple(taps), doppler, described), grid, model, transmitter, receiver)

    @property
    def antennas(self) -> int:  # type: ignore[override]
        return self.receiver.antennas

    @property
    def transmitters(self) -> int:
        return self.transmitter.antennas

    def settings(self) -> dict[str, Any]:
        arrays = {"tx_array": str(self.transmitter), "rx_array": str(self.receiver), "rx_antennas": self.antennas}
        return dict(self.profile.described) | arrays

    def start(self, runs: int, slots_per_step: int, rng: np.random.Generator) -> ChannelProcess:
        rays, draws = self._rays, self._draw(runs, rng)
        shape = runs, slots_per_step, self.antennas, self.transmitters, len(rays.powers), 2

        def process(step: int) -> Response:
            first_symbols = SLOT_SYMBOLS * (step * slots_per_step + np.arange(slots_per_step, dtype=float))
            gains = empty_rows(*shape)
            ends = rays.at_receiver, rays.at_transmitter, rays.headings, self.grid.is_downlink
            _add_rays(*ends, rays.is_steady, rays.leakage, draws, first_symbols, SYMBOL_LANES, gains)
            return Response(by_slot(gains), self.weights)

        return process

    def correlations(self, turns: Floats) -> Complexes:
        """Return each cluster's correlation over time.

        Averaged over the directions of travel, a ray has Jakes's correlation for the horizontal part of its direction.
        """
        from scipy.special import j0

        horizontal = np.abs(self._rays.headings[:, 0]).astype(float)
        return np.asarray(j0(math.tau * horizontal[..., None, None] * turns).mean(axis=1), complex)

    @property
    def _rays(self) -> Rays:
        return rays_of(self.model, self.transmitter, self.receiver, self.grid.is_downlink)

    def _draw(self, runs: int, rng: np.random.Generator) -> _Draws:
        clusters, raw = len(self._rays.powers), rng.bit_generator.random_raw
        offsets, phases = (
            np.empty((runs, clusters, 3, RAYS), np.uint8),
            np.empty((runs, 2, clusters, RAYS, 4), np.float32),
        )
        _shuffle(raw(offsets.size // 2).view(np.uint32), offsets.reshape(-1, RAYS))
        _turn(raw(phases.size // 4).view(np.uint32), phases)
        bearings = math.tau * 2.0**-64 * raw(runs)
        return _Draws(offsets, phases, np.asarray(self.turns_per_symbol * np.exp(1j * bearings), complex))


@kernel
def _shuffle(bits: NDArray[np.uint32], orders: NDArray[np.uint8]) -> None:
    """Fill each row with a random permutation, by Fisher and Yates."""
    for row in range(len(orders)):
        for i in range(RAYS):
            j = np.int64(bits[row * RAYS + i]) * (i + 1) >> 32
            orders[row, i] = orders[row, j]
            orders[row, j] = i


@kernel
def _turn(bits: NDArray[np.uint32], phases: Rows) -> None:
    rows = phases[0, 0].size // LANES
    for run in range(len(phases)):
        for i in range(rows):
            cos, sin = cos_sin(fma(load_unsigned(bits, run * rows + i), splat(math.tau / 2**32), splat(-math.pi)))
            store(phases, 2 * run * rows + i, cos)
            store(phases, (2 * run + 1) * rows + i, sin)


@kernel
def _add_rays(
    at_receiver: NDArray[np.complex64],
    at_transmitter: NDArray[np.complex64],
    headings: NDArray[np.complex64],
    is_downlink: bool,
    is_steady: Flags,
    leakage: float,
    draws: _Draws,
    first_symbols: Floats,
    symbols: Rows,
    gains: Rows,
) -> None:
    """Sum each cluster's rays into `gains`.

    Its shape is (runs, slots, receive antennas, transmit antennas, clusters, real or imaginary, LANES), and its last
    axis, the SIMD lanes, holds the OFDM symbols. `first_symbols` gives each slot's start, in OFDM symbols.
    """
    runs, slots, antennas, ports, clusters = gains.shape[:5]
    factors, turning = np.empty((antennas * ports, RAYS), np.complex64), np.empty((RAYS, 2, LANES), np.float32)
    steps, cross = np.empty(RAYS), np.float32(leakage)
    for run in range(runs):
        for k in range(clusters):
            rays, offsets, phases = 1 if is_steady[k] else RAYS, draws.offsets[run, k], draws.phases[run]
            for m in range(rays):
                zenith, other_azimuth, other_zenith = offsets[0, m], offsets[1, m], offsets[2, m]
                heading = headings[k, m, zenith] if is_downlink else headings[k, other_azimuth, other_zenith]
                steps[m] = (heading * np.conj(draws.velocities[run])).real
                vv = np.complex64(complex(phases[0, k, m, 0], phases[1, k, m, 0]))
                vh = np.complex64(complex(phases[0, k, m, 1], phases[1, k, m, 1])) * cross
                hv = np.complex64(complex(phases[0, k, m, 2], phases[1, k, m, 2])) * cross
                hh = np.complex64(complex(phases[0, k, m, 3], phases[1, k, m, 3]))
                if is_steady[k]:
                    vh, hv, hh = np.complex64(0), np.complex64(0), -vv
                hearing, sending = at_receiver[k, m, zenith], at_transmitter[k, other_azimuth, other_zenith]
                for r in range(antennas):
                    vertical = hearing[r, 0] * vv + hearing[r, 1] * hv
                    horizontal = hearing[r, 0] * vh + hearing[r, 1] * hh
                    for n in range(ports):
                        factors[r * ports + n, m] = vertical * sending[n, 0] + horizontal * sending[n, 1]
            for slot in range(slots):
                for m in range(rays):
                    turns = first_symbols[slot] * steps[m]  # whole cycles are removed in float64, for precision
                    turned = fma(splat(steps[m]), load(symbols, 0), splat(turns - np.floor(turns)))
                    cos, sin = cos_sin((turned - nearest_whole(turned)) * splat(math.tau))
                    store(turning, 2 * m, cos)
                    store(turning, 2 * m + 1, sin)
                for pair in range(antennas * ports):
                    xa = yb = xb = ya = splat(0)
                    for m in range(rays):
                        x, y = load(turning, 2 * m), load(turning, 2 * m + 1)
                        a, b = splat(factors[pair, m].real), splat(factors[pair, m].imag)
                        xa, yb = fma(x, a, xa), fma(y, b, yb)
                        xb, ya = fma(x, b, xb), fma(y, a, ya)
                    row = 2 * (((run * slots + slot) * antennas * ports + pair) * clusters + k)
                    store(gains, row, xa - yb)
                    store(gains, row + 1, xb + ya)
