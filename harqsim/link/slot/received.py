"""The whole received grid of some slots, as the plain arrays of a `SlotBatch`."""

from collections.abc import Callable

import numpy as np

from harqsim.base.arrays import Flags
from harqsim.link.slot.passage import SlotPropagation
from harqsim.radio.complex_rows import complex_from_rows
from harqsim.radio.constellations import Modulation
from harqsim.radio.dmrs import pilots
from harqsim.radio.noise import pass_through
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.response import Response
from harqsim.radio.transmission import distortion_at, transmit, transmit_dmrs
from harqsim.receivers.batch import Samples, SlotBatch
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows, from_rows


def receive_dmrs(slot: SlotPropagation, true: Response, amplitude: Rows, rng: np.random.Generator) -> Rows:
    """Return the received DM-RS symbols: (groups, DM-RS symbols, subcarriers, antennas, 2, LANES)."""
    grid = slot.grid
    dmrs = empty_rows(len(amplitude), len(grid.dmrs_symbols), grid.subcarriers, slot.channel.antennas, 2)
    for group in range(len(amplitude) if grid.dmrs_symbols else 0):
        own = slice(group, group + 1)
        dmrs[own] = transmit_dmrs(true.of_groups(own), grid, 1, amplitude[own], rng, slot.transmitter.evm)
    return dmrs


def receive_grid(
    slot: SlotPropagation, true: Response, amplitude: Rows, dmrs: Rows, sent: Rows, rng: np.random.Generator
) -> Rows:
    """Send a packet's symbols, and return all of the grid: (groups, OFDM symbols, subcarriers, antennas, 2, LANES)."""
    grid, groups, step = slot.grid, len(amplitude), slot.elements_at_once
    received = empty_rows(groups, SLOT_SYMBOLS, grid.subcarriers, slot.channel.antennas, 2)
    received[:, list(grid.dmrs_symbols)] = dmrs
    times, subcarriers = grid.places(range(slot.symbols // grid.layers))
    for group in range(groups):
        own = slice(group, group + 1)
        for first in range(0, len(times), step):
            places = times[first : first + step], subcarriers[first : first + step]
            symbols = np.ascontiguousarray(sent[own, 2 * grid.layers * first : 2 * grid.layers * (first + step)])
            distortion = distortion_at(true.of_groups(own), *places, slot.transmitter.evm, rng)
            heard = transmit(true.of_groups(own).at(*places), symbols, amplitude[own], rng, distortion)
            received[group][places] = heard.reshape(-1, *received.shape[3:])
    is_idle = ~data_mask(slot)
    is_idle[list(grid.dmrs_symbols)] = False
    if is_idle.any():
        noise = np.zeros((groups, int(is_idle.sum()), *received.shape[3:]), np.float32)
        pass_through(noise.reshape(groups, -1, LANES), amplitude, rng)
        received[:, is_idle] = noise
    return received


def batch_of(
    slot: SlotPropagation,
    received: Rows,
    amplitude: Rows,
    count: int,
    read_truth: Callable[[], Samples],
    modulation: Modulation | None,
) -> SlotBatch:
    """Make a `SlotBatch` of the slots in the first `count` lanes of `received`.

    `received` is scaled in place so that the data have the energy 1. `read_truth` returns the true channel on demand.
    """
    received /= amplitude[:, None, None, None]
    noise_variance = np.reciprocal(np.square(from_rows(amplitude, count)[:, 0]))
    samples = complex_from_rows(received, count, (2, 0, 1))
    return SlotBatch(samples, pilot_grid(slot), data_mask(slot), noise_variance, read_truth, slot.knowledge, modulation)


def pilot_grid(slot: SlotPropagation) -> Samples:
    grid = slot.grid
    sent = np.zeros((grid.layers, SLOT_SYMBOLS, grid.subcarriers), np.complex64)
    sent[:, list(grid.dmrs_symbols)] = np.moveaxis(pilots(grid), -1, 0)
    return sent


def data_mask(slot: SlotPropagation) -> Flags:
    is_data = np.zeros((SLOT_SYMBOLS, slot.grid.subcarriers), np.bool_)
    is_data[slot.grid.places(range(slot.symbols // slot.grid.layers))] = True
    return is_data
