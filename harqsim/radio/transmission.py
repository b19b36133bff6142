"""Sends the transmitter's grid through the channel: y = a·H·x + z on each resource element.

With an EVM, each transmit antenna adds a distortion of its own, which passes the channel but no precoder.

H is (groups, elements, antennas, layers, 2, LANES), where a group is LANES slots, one in each SIMD lane. `amplitude`,
(groups, 1, LANES), is a = √(snr/layers).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from harqsim.radio.dmrs import pilots
from harqsim.radio.grid import Grid
from harqsim.radio.noise import amplitude_rows, pass_through
from harqsim.radio.response import Response
from harqsim.simd.jit import kernel
from harqsim.simd.lanes import LANES, load, splat, store
from harqsim.simd.layout import Indices, Rows, empty_rows


class _Pilots(NamedTuple):
    """The elements of the DM-RS symbols on which some layer sends."""

    times: Indices
    subcarriers: Indices
    places: Indices  # the pilots' indices among the elements that are received
    sent: Rows  # (1, elements · layers · 2, LANES)


def distortion_at(
    channel: Response, times: Indices, subcarriers: Indices, evm: float, rng: np.random.Generator
) -> Rows | None:
    """Draw the transmitter's distortion as it is received on some elements, in the shape of `transmit`'s result.

    `evm` is a plain ratio. If it is 0, return None.
    """
    if not evm:
        return None
    matrices = channel.without_precoders().at(times, subcarriers)
    groups, elements, antennas, ports = matrices.shape[:4]
    errors, arriving = empty_rows(groups, elements * ports * 2), empty_rows(groups, elements * antennas * 2)
    errors.fill(0)
    pass_through(errors, amplitude_rows(0, groups), rng)
    _multiply(matrices, errors, np.arange(elements, dtype=np.int32), arriving)
    arriving *= np.float32(evm * math.sqrt(channel.layers / ports))  # the antennas share the layers' power
    return arriving


def transmit(matrices: Rows, sent: Rows, amplitude: Rows, rng: np.random.Generator, distortion: Rows | None) -> Rows:
    """Pass the symbols `sent` through the channel `matrices`, and add any distortion and the noise.

    `sent` is (groups, elements · layers · 2, LANES), and the result is (groups, elements · antennas · 2, LANES).
    """
    groups, elements, antennas = matrices.shape[:3]
    received = empty_rows(groups, elements * antennas * 2)
    _multiply(matrices, sent, np.arange(elements, dtype=np.int32), received)
    if distortion is not None:
        received += distortion
    pass_through(received, amplitude, rng)
    return received


def transmit_dmrs(
    channel: Response, grid: Grid, step: int, amplitude: Rows, rng: np.random.Generator, evm: float
) -> Rows:
    """Return every `step`-th subcarrier of the received DM-RS symbols.

    The shape is (groups, DM-RS symbols, subcarriers / step, antennas, 2, LANES).
    """
    used, antennas = _pilots(grid, step), channel.values.shape[2]
    shape = len(amplitude), len(grid.dmrs_symbols), grid.subcarriers // step, antennas, 2
    received = empty_rows(*shape).reshape(len(amplitude), -1, LANES)
    if len(used.places) < shape[1] * shape[2]:
        received.fill(0)
    _multiply(channel.at(used.times, used.subcarriers), used.sent, used.places, received)
    if (distortion := distortion_at(channel, used.times, used.subcarriers, evm, rng)) is not None:
        by_element = len(amplitude), -1, 2 * antennas, LANES
        received.reshape(by_element)[:, used.places] += distortion.reshape(by_element)
    pass_through(received, amplitude, rng)
    return received.reshape(*shape, LANES)


@functools.lru_cache(16)
def _pilots(grid: Grid, step: int) -> _Pilots:
    values = pilots(grid)[:, ::step].reshape(-1, grid.layers)
    places = np.flatnonzero(values.any(axis=1)).astype(np.int32)
    rows, subcarriers = np.divmod(places * step, grid.subcarriers)
    sent = empty_rows(len(places), grid.layers, 2)
    sent[:, :, 0], sent[:, :, 1] = values[places, :, None].real, values[places, :, None].imag
    times = np.array(grid.dmrs_symbols, np.int32)[rows]
    return _Pilots(times, subcarriers.astype(np.int32), places, sent.reshape(1, -1, LANES))


@kernel
def _multiply(matrices: Rows, sent: Rows, places: Indices, received: Rows) -> None:
    """Write H·x of element i to element `places[i]` of `received`. If `sent` has one group, all groups share it."""
    groups, elements, antennas, layers = matrices.shape[:4]
    for group in range(groups):
        h, x, y = matrices[group], sent[group % len(sent)], received[group]
        for i in range(elements):
            for antenna in range(antennas):
                real = imag = splat(0)
                for layer in range(layers):
                    symbol, gain = 2 * (i * layers + layer), 2 * ((i * antennas + antenna) * layers + layer)
                    u, v = load(x, symbol), load(x, symbol + 1)
                    a, b = load(h, gain), load(h, gain + 1)
                    real, imag = real + u * a - v * b, imag + u * b + v * a
                row = 2 * (places[i] * antennas + antenna)
                store(y, row, real)
                store(y, row + 1, imag)
