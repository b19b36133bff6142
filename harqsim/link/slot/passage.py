"""The simulation of an OFDM slot: transmitter's grid → precoder → channel → received grid → estimator → equalizer.

The received grid is made in parts that fit the CPU's cache: the DM-RS symbols when the slot begins, and the data
elements when their symbols are sent. Each SIMD lane holds one slot, and a *group* is LANES slots.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.channels.channel import GridChannel
from harqsim.link.passage import Passage, PassageProcess, Propagation, ReportTiming
from harqsim.link.slot.transmitter import PrecodedProcess, Transmitter, precoding_gain
from harqsim.radio.grid import Grid
from harqsim.radio.noise import amplitude_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.reception import Reception, allow_for_distortion, empty_reception
from harqsim.radio.response import Response
from harqsim.radio.transmission import distortion_at, transmit, transmit_dmrs
from harqsim.receivers.equalizer import equalize
from harqsim.receivers.estimator import Estimate, Estimator, Knowledge
from harqsim.receivers.estimators import PERFECT, estimator_for
from harqsim.receivers.sinrs import expected_sinrs, sinr_ratio
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, empty_rows, take_lanes

_STRIDES, _LEAST_SINRS = (19, 17, 13, 11, 7, 5), 160
_LEAST_AMPLITUDE = 1e-15  # an estimator divides by the amplitude
_GAINS_AT_ONCE = 8192  # complex rows of H, which are a megabyte
_FEW_PAIRS = 32  # up to this many pairs of antennas, memory sets no limit on the slots
_NOTICED_DISTORTION = 0.1  # the distortion's power, relative to the noise, from which there is a warning


@dataclass(frozen=True)
class SlotPropagation(Propagation):
    channel: GridChannel
    estimation: str
    symbols: int  # the symbols of a packet, which takes the grid's first data elements
    transmitter: Transmitter

    @property
    def grid(self) -> Grid:
        return self.channel.grid

    @property
    def is_estimated(self) -> bool:
        return self.estimation != PERFECT

    @property
    def gain_db(self) -> float:
        return 10 * math.log10(self.channel.antennas / self.grid.layers)

    @property
    def estimator(self) -> Estimator | None:
        return None if self.estimation == PERFECT else estimator_for(self.estimation, self.knowledge)

    @property
    def knowledge(self) -> Knowledge:
        sender = self.transmitter
        return Knowledge(self.channel, sender.bundle, precoding_gain(sender, self.channel), sender.evm)

    @property
    def told_distortion(self) -> float:
        """The share of an equalized symbol's power that the receiver treats as the transmitter's distortion.

        It is 0 if the estimator measures the noise itself.
        """
        is_told = self.transmitter.evm and not (self.estimator and self.estimator.finds_noise)
        return self.knowledge.distortion if is_told else 0.0

    @property
    def follows_reports(self) -> bool:
        return self.transmitter.follows_reports

    @property
    def most_slots(self) -> int | None:
        pairs = self.channel.antennas * self.channel.transmitters
        return None if pairs <= _FEW_PAIRS else LANES * (LANES * _FEW_PAIRS // pairs)

    def settings(self) -> dict[str, Any]:
        return self.channel.settings() | self.transmitter.settings(self.channel) | {"estimation": self.estimation}

    def start_channel(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PrecodedProcess:
        """Start independent runs of the precoded channel H·W."""
        return self.transmitter.start(self.channel, runs, slots_per_step, rng, reports)

    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        gains, estimator = self.start_channel(runs, slots_per_step, rng, reports), self.estimator

        def process(step: int, mean: Rows, rng: np.random.Generator) -> Passage:
            amplitude = self.layer_amplitude(mean)
            true = gains(step, amplitude)
            if estimator is None:
                return self.known_channel(true, amplitude)
            return SlotPassage(
                self, true, self._estimate(estimator, true, amplitude, rng), amplitude, estimator.adds_noise
            )

        return process

    def known_channel(self, true: Response, amplitude: Rows) -> "SlotPassage":
        """Return the passage for a receiver that knows the true channel."""
        no_error = np.zeros((len(amplitude), SLOT_SYMBOLS, LANES), np.float32)
        slot = self if self.estimation == PERFECT else replace(self, estimation=PERFECT)
        return SlotPassage(slot, true, Estimate(true, no_error), amplitude)

    def drawn_warnings(self, snr_db: float) -> list[str]:
        warnings = self._warnings_of_noisy_estimate(snr_db)
        if self.transmitter.evm**2 * 10 ** (snr_db / 10) > _NOTICED_DISTORTION:
            warnings.append(
                f"--evm {self.transmitter.evm_percent:g} enters drawn errors as noise on each layer, which is "
                "approximate. Simulate real bits, without --drawn."
            )
        return warnings

    def _warnings_of_noisy_estimate(self, snr_db: float) -> list[str]:
        if not (self.estimator and self.estimator.adds_noise):
            return []
        amplitude = self.layer_amplitude(amplitude_rows(snr_db, 1))
        silence = np.zeros((1, len(self.grid.dmrs_symbols), self.grid.subcarriers, 1, 2, LANES), np.float32)
        error = self.estimator.estimate(silence, amplitude).error[0, self.grid.data_symbols, 0]
        of_layer, noise = error.mean(dtype=float) / self.grid.layers, 10 ** (-snr_db / 10)
        if of_layer <= min(noise, 1):
            return []
        outweighed = "noise" if noise < 1 else "channel itself"
        return [
            f"The error of --estimation {self.estimation} outweighs the {outweighed} here. Drawn errors take it for "
            "noise, so their throughput can be off by a tenth, and by more where it is small. "
            "Simulate real bits, without --drawn."
        ]

    def layer_amplitude(self, mean: Rows) -> Rows:
        """Return the amplitude of one layer, from the amplitude of the mean SNR. Spare lanes may hold 0."""
        return np.asarray(np.maximum(mean, _LEAST_AMPLITUDE) / math.sqrt(self.grid.layers), np.float32)

    def group_slices(self, groups: int, elements: int) -> Iterator[slice]:
        """Yield slices of the groups, so small that a slice's H on `elements` resource elements fits the cache."""
        step = max(1, self.elements_at_once // elements)
        return (slice(first, first + step) for first in range(0, groups, step))

    @property
    def elements_at_once(self) -> int:
        return _GAINS_AT_ONCE // (self.channel.antennas * self.grid.layers)

    @functools.cached_property
    def sampled_places(self) -> tuple[Indices, Indices]:
        """The OFDM symbols and subcarriers of the data elements that are sampled for an effective SNR.

        The stride between samples is chosen so that consecutive OFDM symbols are sampled on different subcarriers.
        """
        grid = self.grid
        widest = min(self.symbols / _LEAST_SINRS, max(_STRIDES[0] / grid.layers, _STRIDES[-1]))
        stride = next((each for each in _STRIDES if each <= widest and grid.subcarriers % each), 1)
        return grid.places(range(stride // 2, self.symbols // grid.layers, stride))

    @property
    def sinr_prbs(self) -> Indices:
        return np.repeat(self.sampled_places[1] // 12, self.grid.layers)

    def _estimate(self, estimator: Estimator, true: Response, amplitude: Rows, rng: np.random.Generator) -> Estimate:
        """Receive the DM-RS symbols, and hand them to the estimator."""
        groups, whole = len(amplitude), None
        for own in self.group_slices(groups, len(self.grid.dmrs_symbols) * self.grid.subcarriers // 2):
            dmrs = transmit_dmrs(
                true.of_groups(own), self.grid, estimator.subcarrier_step, amplitude[own], rng, self.transmitter.evm
            )
            part = estimator.estimate(dmrs, amplitude[own]).with_noise_in_error(amplitude[own])
            if len(part.error) == groups:
                return part
            if whole is None:
                values = empty_rows(groups, *part.response.values.shape[1:-1])
                whole = Estimate(part.response._replace(values=values), empty_rows(groups, SLOT_SYMBOLS))
            whole.response.values[own], whole.error[own] = part.response.values, part.error
        assert whole
        return whole


@dataclass(frozen=True)
class SlotPassage(Passage):
    propagation: SlotPropagation
    true: Response
    estimate: Estimate
    amplitude: Rows  # the amplitude of each layer
    is_rough: bool = False  # whether the estimate may be so noisy that SINRs computed from it are too high

    def of(self, packets: Numbers) -> Self:
        estimate = self.estimate.of_lanes(packets)
        true = estimate.response if self._knows_channel else self.true.of_lanes(packets)
        return replace(self, true=true, estimate=estimate, amplitude=take_lanes(self.amplitude, packets))

    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        grid, step = self.propagation.grid, self.propagation.elements_at_once
        times, subcarriers = grid.places(range(symbols.start // grid.layers, symbols.stop // grid.layers))
        sent, heard = np.ascontiguousarray(sent), empty_reception(len(sent), len(symbols))
        for own in self.propagation.group_slices(len(sent), len(times)):
            true, seen, amplitude = self.true.of_groups(own), self.estimate.response.of_groups(own), self.amplitude[own]
            for first in range(0, len(times), step):
                places = times[first : first + step], subcarriers[first : first + step]
                start, stop = first * grid.layers, (first + step) * grid.layers
                matrices = true.at(*places)
                distortion = distortion_at(true, *places, self.propagation.transmitter.evm, rng)
                received = transmit(matrices, sent[own, 2 * start : 2 * stop], amplitude, rng, distortion)
                if not self._knows_channel:
                    matrices = seen.at(*places)
                out = Reception(heard.samples[own, 2 * start : 2 * stop], heard.amplitudes[own, start:stop])
                equalize(matrices, received, amplitude, self.estimate.error[own], places[0], out)
        allow_for_distortion(heard, self.propagation.told_distortion)
        return heard

    def sinrs(self) -> Rows:
        """Return the expected SINRs. A noisy estimate (`is_rough`) overstates them, so its true error corrects them."""
        expected = self._expected_sinrs()
        return np.asarray(expected * self._true_over_expected()[:, None], np.float32) if self.is_rough else expected

    @property
    def sinr_prbs(self) -> Indices:
        return self.propagation.sinr_prbs

    def known_sinrs(self) -> Rows:
        return self.propagation.known_channel(self.true, self.amplitude).sinrs()

    def misjudged_db(self) -> Rows | None:
        """Return the dB by which the true SINRs lie above the expected ones.

        A smoothed estimate's error has few degrees of freedom, so it does not average out as noise does.
        """
        if self.is_rough or self._knows_channel:
            return None
        return np.asarray(10 * np.log10(self._true_over_expected())[:, None], np.float32)

    def _expected_sinrs(self) -> Rows:
        (times, subcarriers), parts = self.propagation.sampled_places, []
        for own in self.propagation.group_slices(len(self.amplitude), len(times)):
            matrices = self.estimate.response.of_groups(own).at(times, subcarriers)
            parts.append(expected_sinrs(matrices, self.amplitude[own], self.estimate.error[own], times))
        sinrs, share = np.concatenate(parts), self.propagation.told_distortion
        return np.asarray(sinrs / (1 + share * sinrs), np.float32) if share else sinrs

    def _true_over_expected(self) -> Rows:
        """Return each slot's true SINR over the expected one, as (groups, LANES)."""
        times, subcarriers = self.propagation.sampled_places
        ratios = [
            sinr_ratio(
                self.true.of_groups(own).at(times, subcarriers),
                self.estimate.response.of_groups(own).at(times, subcarriers),
                self.amplitude[own],
                self.estimate.error[own, times].mean(axis=1),
            )
            for own in self.propagation.group_slices(len(self.amplitude), len(times))
        ]
        ratio = np.concatenate(ratios)
        if self.propagation.transmitter.evm and not self.propagation.told_distortion:  # the ratio omits the EVM
            ratio /= 1 + self.propagation.knowledge.distortion * ratio * self._expected_sinrs().mean(axis=1)
        return ratio

    @property
    def _knows_channel(self) -> bool:
        return self.estimate.response is self.true
