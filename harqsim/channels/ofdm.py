"""An OFDM slot on a tapped delay line, with its antennas, channel estimator and equalizer."""

import functools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from harqsim.base.arrays import Numbers
from harqsim.base.errors import InputError, warn
from harqsim.channels.channel import Channel, Course, Slot
from harqsim.channels.options import ChannelOptions
from harqsim.channels.profiles import NO_FADING, profile_of
from harqsim.channels.tdl import TappedDelayLine
from harqsim.radio.estimator import Estimate, Estimator, Perfect
from harqsim.radio.grid import Grid
from harqsim.radio.reception import Reception
from harqsim.radio.response import Response, Weights
from harqsim.receivers import mimo
from harqsim.receivers.least_squares import LeastSquares
from harqsim.receivers.lmmse import Lmmse
from harqsim.simd.layout import Rows, take_lanes

ESTIMATORS: dict[str, type[Estimator]] = {"perfect": Perfect, "lmmse": Lmmse, "ls": LeastSquares}
_PREFIX = 144 / 2048  # of an OFDM symbol's useful time
_NOTICED = 0.1  # of the noise's power
_STRIDES, _LEAST_SINRS = (19, 17, 13, 11, 7, 5), 160
_PREPARING = threading.Lock()


@dataclass(frozen=True)
class OfdmChannel(Channel):
    line: TappedDelayLine
    estimation: str
    symbols: int  # of a packet, which takes the grid's first

    @classmethod
    def of(cls, options: ChannelOptions, grid: Grid, symbols: int) -> Self:
        profile = profile_of(options) if options.has_taps else NO_FADING
        antennas, estimation = options.rx_antennas or 1, options.estimation or "perfect"
        if grid.layers > antennas:
            raise InputError(
                f"--mimo-layers {grid.layers} needs as many receive antennas, and there are {antennas}. "
                f"Give --rx-antennas {grid.layers} or more."
            )
        if estimation != "perfect" and not grid.dmrs_symbols:
            raise InputError(f"--estimation {estimation} reads the DM-RS, and there are none. Give --dmrs-symbols.")
        if profile.doppler > 1e3 * grid.scs:
            raise InputError(
                f"A Doppler shift of {profile.doppler:g} Hz is beyond the subcarrier spacing of {grid.scs} kHz, "
                "where OFDM does not work. Give a smaller one, or a wider --scs."
            )
        correlation = options.antenna_correlation or "low"
        if correlation != "low" and not (profile.fades and antennas > 1):
            warn(f"--antenna-correlation {correlation} changes nothing here: it needs fading and several antennas.")
            correlation = "low"
        return cls(TappedDelayLine(profile, grid, antennas, correlation), estimation, symbols)

    @property
    def is_time_correlated(self) -> bool:
        return self.line.profile.fades

    @property
    def is_estimated(self) -> bool:
        return self.estimation != "perfect"

    @property
    def gain_db(self) -> float:
        return 10 * math.log10(self.line.antennas / self.line.grid.layers)

    def settings(self) -> dict[str, Any]:
        receiver: dict[str, Any] = {"rx_antennas": self.line.antennas, "estimation": self.estimation}
        if self.is_time_correlated:
            receiver["antenna_correlation"] = self.line.correlation
        return dict(self.line.profile.described) | receiver

    def start(self, runs: int, processes: int, rng: np.random.Generator) -> Course:
        with _PREPARING:
            weights, estimator = _prepared(self.line, self.estimation)
        sinusoids = self.line.draw(runs, rng)

        def slots(round_trip: int, mean: Rows, rng: np.random.Generator) -> Slot:
            gains = self.line.gains(sinusoids, range(round_trip * processes, (round_trip + 1) * processes))
            true = Response(gains, weights)
            amplitude = np.asarray(mean / math.sqrt(self.line.grid.layers), np.float32)
            return OfdmSlot(self, true, estimator.estimate(true, amplitude, rng), amplitude)

        return slots

    def left_out(self, snr_db: float) -> list[str]:
        profile, spacing = self.line.profile, 1e3 * self.line.grid.scs
        late = [(tap.power, min(max(tap.delay_ns * 1e-9 * spacing - _PREFIX, 0), 1)) for tap in profile.taps]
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

    @property
    def sampled_elements(self) -> range:
        """Enough of them for an effective SNR. Their stride meets other subcarriers in each OFDM symbol."""
        grid = self.line.grid
        elements = self.symbols // grid.layers
        widest = min(self.symbols / _LEAST_SINRS, max(_STRIDES[0] / grid.layers, _STRIDES[-1]))
        stride = next((each for each in _STRIDES if each <= widest and grid.subcarriers % each), 1)
        return range(stride // 2, elements, stride)


@dataclass(frozen=True)
class OfdmSlot(Slot):
    channel: OfdmChannel
    true: Response
    estimate: Estimate
    amplitude: Rows  # of each layer

    def of(self, packets: Numbers) -> Self:
        true = seen = self.true._replace(values=take_lanes(self.true.values, packets))
        if self.channel.is_estimated:
            seen = self.estimate.response._replace(values=take_lanes(self.estimate.response.values, packets))
        estimate = self.estimate._replace(response=seen, error=take_lanes(self.estimate.error, packets))
        return replace(self, true=true, estimate=estimate, amplitude=take_lanes(self.amplitude, packets))

    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        grid = self.channel.line.grid
        times, subcarriers = grid.places(range(symbols.start // grid.layers, symbols.stop // grid.layers))
        matrices = self.true.at(times, subcarriers)
        heard = mimo.transmit(matrices, sent, self.amplitude, rng)
        if self.channel.is_estimated:
            matrices = self.estimate.response.at(times, subcarriers)
        return mimo.equalize(matrices, heard, self.amplitude, self.estimate.error, times)

    def sinrs(self) -> Rows:
        times, subcarriers = self.channel.line.grid.places(self.channel.sampled_elements)
        seen, error, adds_noise = self.estimate
        expected = mimo.sinrs_of_noisy_weights if adds_noise else mimo.expected_sinrs
        response, parts = self.true if adds_noise else seen, []
        for group in range(len(error)):  # one at a time, which bounds the memory
            own = slice(group, group + 1)
            matrices = response.of_group(group).at(times, subcarriers)
            parts.append(expected(matrices, self.amplitude[own], error[own], times))
        return np.concatenate(parts)

    def misjudged_db(self) -> Rows | None:
        """A smoothed estimate's error has few degrees of freedom, so it does not average out as noise does."""
        seen, error, adds_noise = self.estimate
        if adds_noise or not self.channel.is_estimated:
            return None
        times, subcarriers = self.channel.line.grid.places(self.channel.sampled_elements)
        ratios = [
            mimo.sinr_ratio(
                self.true.of_group(group).at(times, subcarriers),
                seen.of_group(group).at(times, subcarriers),
                self.amplitude[group, 0],
                error[group, times].mean(axis=0),
            )
            for group in range(len(error))
        ]
        return np.asarray(10 * np.log10(ratios)[:, None], np.float32)


@functools.lru_cache(16)
def _prepared(line: TappedDelayLine, estimation: str) -> tuple[Weights, Estimator]:
    """The only use of BLAS, which must not start threads beside the workers."""
    statistics = line.statistics()
    with threadpool_limits(1, "blas"):
        return Weights.of_taps(statistics.steering, line.grid.layers), ESTIMATORS[estimation](line.grid, statistics)
