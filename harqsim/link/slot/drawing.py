"""Draws the random slots that `link.draw` returns, with their channels and all that was sent."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError, decibels, whole
from harqsim.base.limits import MAX_COUNT, MAX_SEED
from harqsim.execution.seeds import generator
from harqsim.link.chain import Chain, bit_positions
from harqsim.link.slot.passage import SlotPropagation
from harqsim.link.slot.received import batch_of, receive_dmrs, receive_grid
from harqsim.radio.complex_rows import complex_from_rows
from harqsim.radio.noise import amplitude_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.receivers.batch import SlotBatch
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import from_words

PER_SLOT = ("received", "true_channel", "sent", "noise_variance", "coded_bits", "payload")
_MOST_BYTES = 4 * 2**30
_DRAWN = -1.0  # replaces the backtrack rate ρ ≥ 0 in a sweep's seed, so that no sweep draws these slots


def draw_slots(chain: Chain, slot: SlotPropagation, snr_db: float, slots: int, seed: int, first: int) -> SlotBatch:
    """Draw `slots` slots, numbered from `first` on. Each group of 16 slots has a random generator of its own."""
    snr_db, seed = decibels("snr_db", snr_db), whole("seed", seed, 0, MAX_SEED)
    slots, first = whole("slots", slots, 1, MAX_COUNT), whole("first", first, 0, MAX_COUNT)
    antennas, layers = slot.channel.antennas, slot.grid.layers
    each = 8 * SLOT_SYMBOLS * slot.grid.subcarriers * (antennas + layers + antennas * layers)
    if slots * each > _MOST_BYTES:
        raise InputError(
            f"{slots:,} slots would take {slots * each / 2**30:,.1f} GB, and the limit is {_MOST_BYTES / 2**30:g}. "
            f"Draw at most {_MOST_BYTES // each:,} at a time, and go on with first=; or write them with harqsim slots."
        )
    arrays: dict[str, NDArray[Any]] = {}
    for group in range(first // LANES, -(-(first + slots) // LANES)):
        batch = _draw_group(chain, slot, snr_db, generator(seed, _DRAWN, round(snr_db, 6) + 0.0, group))
        start, stop = max(first, group * LANES), min(first + slots, (group + 1) * LANES)
        for name in PER_SLOT:
            part = getattr(batch, name)[start - group * LANES : stop - group * LANES]
            if name not in arrays:
                arrays[name] = np.empty((slots, *part.shape[1:]), part.dtype)
            arrays[name][start - first : stop - first] = part
    fields: dict[str, Any] = {"_read_truth": functools.partial(np.asarray, arrays.pop("true_channel"))} | arrays
    return replace(batch, **fields)


def _draw_group(chain: Chain, slot: SlotPropagation, snr_db: float, rng: np.random.Generator) -> SlotBatch:
    messages = rng.bit_generator.random_raw((1, chain.code.sizes.message_bits)).astype(np.uint16)
    amplitude = slot.layer_amplitude(amplitude_rows(snr_db, 1))
    true = slot.start_channel(LANES, 1, rng)(0, amplitude)
    blocks = list(chain.encode(messages))
    symbols = np.concatenate([chain.map(codewords, b, 0) for b, codewords in enumerate(blocks)], axis=1)
    received = receive_grid(slot, true, amplitude, receive_dmrs(slot, true, amplitude, rng), symbols, rng)
    batch = batch_of(slot, received, amplitude, LANES, functools.partial(true.to_array, LANES), chain.modulation)
    sent = np.repeat(batch.pilots[None], LANES, axis=0)
    by_layer = complex_from_rows(symbols.reshape(1, -1, slot.grid.layers, 2, LANES), LANES, (1, 0))
    sent.reshape(LANES, slot.grid.layers, -1)[:, :, np.flatnonzero(batch.is_data)] = by_layer
    coded = []
    for b, codewords in enumerate(blocks):
        positions = bit_positions(chain, b, 0)
        flips = positions >> 31  # all ones where scrambling flips the bit
        coded.append(codewords[:, positions ^ flips] ^ flips.astype(np.uint16))
    coded_bits = from_words(np.concatenate(coded, axis=1), LANES)
    return replace(batch, sent=sent, coded_bits=coded_bits, payload=from_words(messages, LANES))
