"""Describes the transmissions of an LTE turbo or NR LDPC link for the buffer model, from its settings alone.

Building the link itself loads numba, which takes as long as a whole prediction. This *outline* leaves out details that
do not change the predicted loss: the turbo code's filler bits and the exact places of its dummy bits. A test compares
it with the real links.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.optimizer.combining.buffer_numpy import footprint
from harqsim.optimizer.combining.segments import SEGMENTS, Layout, WholeTransmissions, repeat_correction
from harqsim.radio.constellations import get_modulation

# A table with any other setting has something that the outline does not know.
_KNOWN = {
    *("code", "message_bits", "transport_block_bits", "coded_bits", "modulation", "labelling", "mcs", "mcs_table"),
    *("prbs", "scs", "first_symbol", "slot_symbols", "dmrs_symbols", "mimo_layers", "known_bits", "stream"),
    *("base_graph", "offset", "rv_sequence", "soft_buffer", "scrambling"),
    *("algorithm", "schedule", "iterations", "early_stop", "extrinsic_scale", "llr_bits", "min_sum_offset"),
}
_GRAPHS = {1: (22, 68, (0, 17, 33, 56)), 2: (10, 52, (0, 13, 25, 43))}  # message columns, all columns, and k0
_LIFTINGS = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)


def outlined(settings: Mapping[str, Any], rounds: int) -> WholeTransmissions | None:
    """Return the first `rounds` transmissions of the link with these `settings`, or None if it cannot be outlined.

    It must have the LTE turbo or NR LDPC code, QAM, QPSK or BPSK, one MIMO layer, and no setting outside `_KNOWN`.
    """
    is_nr = settings["code"] == "nr-ldpc" and settings.get("base_graph") in _GRAPHS
    is_plain = settings.keys() <= _KNOWN and settings.get("mimo_layers", 1) == 1
    has_qam = settings["modulation"].endswith(("qam", "qpsk", "bpsk"))
    if not (is_plain and has_qam and (is_nr or settings["code"] == "lte-turbo")):
        return None
    modulation = get_modulation(settings["modulation"], settings["labelling"])
    layout, blocks, positions = (_ldpc if is_nr else _turbo)(settings, modulation.bits_per_symbol, rounds)
    repeats = repeat_correction(
        settings.get("rv_sequence"), bool(settings.get("scrambling")), modulation.bits_per_symbol
    )
    footprints = np.array([footprint(layout, each, modulation) for each in positions])
    return WholeTransmissions(layout, blocks, repeats, footprints, 0.0)


def _blocks(settings: Mapping[str, Any], crc: int, largest: int, bits_per_symbol: int) -> tuple[int, int, int]:
    """Return the number of code blocks, and the bits that one of them holds and sends."""
    bits = settings.get("message_bits") or settings["transport_block_bits"] + crc
    blocks = 1 if bits <= largest else math.ceil(bits / (largest - 24))
    sent = settings["coded_bits"] // bits_per_symbol // blocks * bits_per_symbol
    return blocks, math.ceil(bits / blocks) + 24 * (blocks > 1), sent


def _ldpc(settings: Mapping[str, Any], bits_per_symbol: int, rounds: int) -> tuple[Layout, int, list[Numbers]]:
    """Outline the transmissions of an NR LDPC code block, by TS 38.212 §5.2.2 and §5.4.2."""
    graph, crc = settings["base_graph"], 24 if settings.get("transport_block_bits", 0) > 3824 else 16
    message_columns, columns, starts = _GRAPHS[graph]
    blocks, bits, sent = _blocks(settings, crc, 384 * message_columns, bits_per_symbol)
    used = message_columns if graph == 1 or bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
    z = next(each for each in _LIFTINGS if used * each >= bits)
    buffer, versions, positions = (
        np.arange(2 * z, columns * z)[: settings.get("soft_buffer")],
        settings["rv_sequence"],
        [],
    )
    for n in range(rounds):
        read = np.roll(buffer, -(starts[versions[n % len(versions)]] * len(buffer) // ((columns - 2) * z) * z))
        read = np.resize(read[(read < bits) | (read >= message_columns * z)], sent)
        positions.append(read.reshape(bits_per_symbol, -1).T.ravel())
    size = message_columns * z
    return Layout.of(f"nr-ldpc-{graph}", np.arange(columns * z) // z, size, range(bits, size)), blocks, positions


def _turbo(settings: Mapping[str, Any], bits_per_symbol: int, rounds: int) -> tuple[Layout, int, list[Numbers]]:
    """Outline the transmissions of an LTE turbo code block, by TS 36.212 §5.1.2 and §5.1.4.1.

    The positions are numbered in the order of the circular buffer.
    """
    blocks, bits, sent = _blocks(settings, 24, 6144, bits_per_symbol)
    length, rows, versions = 3 * (bits + 4), math.ceil((bits + 4) / 32), settings.get("rv_sequence")
    entries, without_dummies = min(settings.get("soft_buffer") or 96 * rows, 96 * rows), length / (96 * rows)
    if versions:
        starts = rows * (2 * math.ceil(entries / (8 * rows)) * np.resize(versions, rounds) + 2) * without_dummies
    else:
        starts = settings["offset"] / 100 * length / 3 + sent * np.arange(rounds)
    positions = [(round(start) + np.arange(sent)) % round(entries * without_dummies) for start in starts]
    return Layout.of("lte-turbo", np.arange(length) * SEGMENTS // length, bits, range(0)), blocks, positions
