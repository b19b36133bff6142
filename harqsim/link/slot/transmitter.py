"""The transmitter of a slot: its precoder for each PRB bundle, and its distortion (EVM).

Each SIMD lane holds one slot, and a *group* is LANES slots. `link/passage.py` defines runs and steps.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.base.errors import InputError, warn
from harqsim.channels.cdl.panel import Panel
from harqsim.channels.channel import ChannelProcess, GridChannel
from harqsim.channels.options import WIDEBAND, ChannelOptions
from harqsim.execution.seeds import generator
from harqsim.link.passage import ReportTiming
from harqsim.link.slot.pmi import best_entries
from harqsim.radio.grid import Grid
from harqsim.radio.noise import amplitude_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.precoding.codebook import PANELS, type_1_codebook
from harqsim.radio.precoding.singular import strongest_vectors
from harqsim.radio.response import Response
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows, groups_for, take_lanes

# Gives H·W of one step, from the step's number and the amplitude of each lane's layers.
PrecodedProcess: TypeAlias = Callable[[int, Rows], Response]

RANDOM, PMI, SVD = "random", "pmi", "svd"
_USUAL_BUNDLE = 2
_MEASURED_SYMBOL = SLOT_SYMBOLS // 2  # the OFDM symbol at which a report takes the channel
_MEASURED_STEP = 6  # a report measures the channel on every so many subcarriers
_MOST_PMI_ELEMENTS = 64
_GAIN_SLOTS, _GAIN_SNR_DB = 64, 10.0  # the slots and the SNR from which a precoder's mean gain is estimated


@dataclass(frozen=True)
class Transmitter:
    precoder: str | None = None  # without one, each layer has a transmit antenna of its own
    bundle: int | None = None  # in PRBs; None stands for the whole band
    panel: tuple[int, int] = (1, 1)  # N1 and N2 of the codebook
    evm_percent: float = 0.0

    @classmethod
    def of(cls, options: ChannelOptions, channel: GridChannel) -> Self:
        ports, layers = channel.transmitters, channel.grid.layers
        precoder = options.precoder or (RANDOM if ports > layers else None)
        if precoder and ports == 1:
            warn(f"--precoder {precoder} changes nothing here: there is one transmit antenna. Give --tx-antennas.")
            precoder = None
        if options.prb_bundle not in (None, 2, 4, WIDEBAND):
            raise InputError(f"--prb-bundle is {options.prb_bundle}; it must be 2, 4 or wideband.")
        by_bundle = precoder in (RANDOM, SVD)
        bundle = options.prb_bundle or (_USUAL_BUNDLE if by_bundle else WIDEBAND)
        if bundle != WIDEBAND and not by_bundle and options.estimation not in ("lmmse", "ls", "practical"):
            warn(f"--prb-bundle {bundle} changes nothing here: neither the precoder nor the estimator works by bundle.")
            bundle = WIDEBAND
        panel = _codebook_panel(options, ports, precoder) if precoder in (RANDOM, PMI) else (1, 1)
        return cls(precoder, None if isinstance(bundle, str) else bundle, panel, options.evm or 0.0)

    @property
    def evm(self) -> float:
        return self.evm_percent / 100

    @property
    def follows_reports(self) -> bool:
        return self.precoder in (PMI, SVD)

    def settings(self, channel: GridChannel) -> dict[str, Any]:
        settings = {
            "tx_antennas": channel.transmitters if self.precoder else None,
            "precoder": self.precoder,
            "prb_bundle": self.bundle or (WIDEBAND if self.precoder in (RANDOM, SVD) else None),
            "evm": self.evm_percent or None,
        }
        return {name: value for name, value in settings.items() if value is not None}

    def start(
        self,
        channel: GridChannel,
        runs: int,
        slots_per_step: int,
        rng: np.random.Generator,
        reports: ReportTiming | None = None,
    ) -> PrecodedProcess:
        """Start the channel's runs, and return a function that gives the precoded channel of each step.

        Without `reports`, a PMI or SVD precoder is chosen from the present slot's channel.
        """
        gains, grid = channel.start(runs, slots_per_step, rng), channel.grid
        if self.precoder is None:
            return lambda step, amplitude: gains(step)
        seed, width = int(rng.bit_generator.random_raw()), self._bundle_subcarriers(grid)
        late = reports and _LateReports(functools.partial(self._chosen, grid), gains, runs, slots_per_step, reports)

        def process(step: int, amplitude: Rows) -> Response:
            response = gains(step)
            if self.precoder == RANDOM:
                precoders = self._drawn(grid, len(amplitude), generator(seed, step))
            elif late:
                precoders = late.precoders(step, response, amplitude)
            else:
                precoders = self._chosen(grid, response, amplitude)
            return response._replace(precoders=precoders, bundle_subcarriers=width)

        return process

    def _bundle_subcarriers(self, grid: Grid) -> int:
        """Return the number of neighbouring subcarriers that share a precoder."""
        return 12 * self.bundle if self.bundle and self.precoder != PMI else grid.subcarriers

    def _drawn(self, grid: Grid, groups: int, rng: np.random.Generator) -> Rows:
        bundles, count = -(-grid.subcarriers // self._bundle_subcarriers(grid)), len(_entries(self.panel, grid.layers))
        drawn = rng.bit_generator.random_raw((groups, bundles, LANES)) % np.uint64(count)
        return self._of_codebook(grid, drawn.astype(np.intp))

    def _chosen(self, grid: Grid, channel: Response, amplitude: Rows) -> Rows:
        """Choose the SVD or PMI precoders for each lane's channel."""
        subcarriers = np.arange(_MEASURED_STEP // 2, grid.subcarriers, _MEASURED_STEP, dtype=np.int32)
        if self.precoder == PMI:
            subcarriers = subcarriers[:: math.ceil(len(subcarriers) / _MOST_PMI_ELEMENTS)].copy()
        times, parts = np.full_like(subcarriers, _MEASURED_SYMBOL), []
        starts = np.arange(0, grid.subcarriers, self._bundle_subcarriers(grid))
        edges = np.searchsorted(subcarriers, [*starts, grid.subcarriers]).astype(np.int32)
        for group in range(len(amplitude)):
            own = slice(group, group + 1)
            matrices = channel.of_groups(own).at(times, subcarriers)
            if self.precoder == SVD:
                parts.append(strongest_vectors(matrices, edges, grid.layers))
            else:
                parts.append(
                    self._of_codebook(grid, best_entries(matrices, amplitude[own], self.panel, grid.layers)[:, None])
                )
        return np.concatenate(parts)

    def _of_codebook(self, grid: Grid, entries: Numbers) -> Rows:
        """Return the codebook's precoders with the indices `entries`, which has the shape (groups, bundles, LANES)."""
        chosen = np.moveaxis(_entries(self.panel, grid.layers)[entries], 2, -1)
        precoders = empty_rows(*chosen.shape[:-1])
        precoders[:] = chosen
        return precoders


class _LateReports:
    """Gives each slot the precoders of the latest report that has arrived.

    The first slots use reports that were measured before slot 0.
    """

    def __init__(
        self,
        choose: Callable[[Response, Rows], Rows],
        gains: ChannelProcess,
        runs: int,
        slots_per_step: int,
        timing: ReportTiming,
    ) -> None:
        self._choose, self._gains, self._timing = choose, gains, timing
        self._runs, self._size = np.arange(runs), slots_per_step
        # The reported precoders by the slot that was measured, with a lane for each run.
        self._reported: dict[int, Rows] = {}

    def precoders(self, step: int, channel: Response, amplitude: Rows) -> Rows:
        period, delay = self._timing
        measured = (step * self._size + np.arange(self._size) - delay) // period * period
        needed, which = np.unique(measured, return_inverse=True)
        self._reported = {slot: each for slot, each in self._reported.items() if slot >= needed[0]}
        if -step * self._size % period < self._size:
            self._measure(step, channel, amplitude)
        for slot in needed.tolist():
            if slot not in self._reported:  # its step was skipped
                self._measure(slot // self._size, self._gains(slot // self._size), amplitude)
        reported = np.concatenate([self._reported[slot] for slot in needed.tolist()])
        lanes = self._runs[:, None] + which * groups_for(len(self._runs)) * LANES
        return take_lanes(reported, lanes.ravel())

    def _measure(self, step: int, channel: Response, amplitude: Rows) -> None:
        """Choose and store the precoders for each slot of this step in which the receiver measures the channel."""
        first, count = step * self._size, len(self._runs)
        places = np.arange(-first % self._timing.period, self._size, self._timing.period)
        lanes = (places[:, None] + self._runs * self._size).ravel()
        chosen = self._choose(channel.of_lanes(lanes), take_lanes(amplitude, lanes))
        for i, place in enumerate(places.tolist()):
            self._reported[first + place] = take_lanes(chosen, i * count + self._runs)


@functools.lru_cache(16)
def precoding_gain(transmitter: Transmitter, channel: GridChannel) -> float:
    """Estimate, from a few slots, the ratio of the channel's mean power with precoding to that without."""
    if transmitter.precoder is None:
        return 1.0
    process = transmitter.start(channel, _GAIN_SLOTS, 1, np.random.default_rng(0))
    response = process(0, amplitude_rows(_GAIN_SNR_DB, _GAIN_SLOTS // LANES))
    subcarriers = np.linspace(0, channel.grid.subcarriers - 1, 32).astype(np.int32)
    times = np.full_like(subcarriers, _MEASURED_SYMBOL)
    precoded, plain = (
        np.square(each.at(times, subcarriers)).mean() for each in (response, response.without_precoders())
    )
    return float((precoded + 1e-30) / (plain + 1e-30))


@functools.lru_cache(16)
def _entries(panel: tuple[int, int], layers: int) -> Rows:
    """Return the codebook with columns of the norm 1: (entries, ports, layers, 2)."""
    codebook = type_1_codebook(*panel, layers) * math.sqrt(layers)
    return np.stack([codebook.real, codebook.imag], axis=-1).astype(np.float32)


def _codebook_panel(options: ChannelOptions, ports: int, precoder: str | None) -> tuple[int, int]:
    """Return the Type I codebook's N1 and N2 for the transmit antennas. Raise an error if there is no such codebook."""
    if ports == 2:
        return 1, 1
    array = Panel.of("tx", options.tx_array, ports)
    if array.polarisations == 2 and (array.columns, array.rows) in PANELS:
        return array.columns, array.rows
    named = precoder if options.precoder else f"{precoder}, the default,"
    start = f"--precoder {named} needs a Type I codebook, and there is none for"
    if fitting := [f"{rows}x{columns}x2" for columns, rows in PANELS if 2 * columns * rows == ports]:
        raise InputError(f"{start} --tx-array {array}. Use {' or '.join(fitting)}, or --precoder svd.")
    counts = ", ".join(map(str, sorted({2 * columns * rows for columns, rows in PANELS})))
    raise InputError(f"{start} {ports} transmit antennas. Use one of {counts}, or --precoder svd.")
