"""Cycles on the real link, many side by side.

Only the channel, the feedback and the ideal CRC pass between the two ends. The reward is counted apart
from both, by comparing what the receiver delivers with what the source made.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqsim.arrays import Bits
from harqsim.link.link import TurboLink, link_parts
from harqsim.protocol.cycles import Cycles
from harqsim.protocol.feedback import Feedback
from harqsim.protocol.radio import Crc, Heard, Transmitter, add_symbols, air, decode


class _Layer(NamedTuple):
    """The blocks of one round that failed and were stored."""

    cycles: NDArray[np.intp]
    heard: Heard
    carried: NDArray[np.intp]
    sent: Bits


def play_combining(cycles: Cycles, link: TurboLink, new_parts: bool, rng: np.random.Generator) -> None:
    """Incremental redundancy if each round sends a new part of the buffer; otherwise Chase combining."""
    transmitter, active, stored = Transmitter(link, cycles.count, rng), np.arange(cycles.count), list[Heard]()
    for k in range(cycles.most_rounds):
        part = k if new_parts else 0
        stored.append(air(transmitter.send(part), part, cycles.snr_db[active, k], rng))
        if k and not new_parts:
            stored = [add_symbols(*stored)]
        bits, passed = decode(link, stored, Crc(link, transmitter.messages), len(active))
        cycles.reward[active] += passed * _right_bits(bits, transmitter.messages) / link.symbols
        active, failed = cycles.close_round(k, active, passed), np.flatnonzero(~passed)
        if k + 1 == cycles.most_rounds or not len(active):
            break
        stored = [heard.only(failed) for heard in stored]
        transmitter.keep(failed)


def play_layers(cycles: Cycles, link: TurboLink, feedback: Feedback, rng: np.random.Generator) -> None:
    transmitter, active, layers = (
        Transmitter(link, cycles.count, rng),
        np.arange(cycles.count),
        list[_Layer](),
    )
    newest = np.empty((cycles.count, link.message_bits), np.uint8)  # the last message that each cycle decoded
    for k in range(cycles.most_rounds):
        heard = air(transmitter.send(0), 0, cycles.snr_db[active, k], rng)
        bits, passed = decode(link, [heard], Crc(link, transmitter.messages), len(active))
        newest[active] = bits
        cycles.reward[active] += passed * _right_bits(bits, transmitter.messages) / link.symbols
        active, failed = cycles.close_round(k, active, passed), np.flatnonzero(~passed)
        if k + 1 == cycles.most_rounds or not len(active):
            break
        cycles.rho[active, k], _ = feedback.choose(k, active, cycles.snr_db[active, k])
        carried = np.rint(cycles.rho[active, k] * link.symbols).astype(np.intp)
        transmitter.keep(failed)
        layers.append(_Layer(active, heard.only(failed), carried, transmitter.messages))
        transmitter.layer(carried)
    _backtrack(cycles, link, layers, newest)
    if feedback.all_or_none:
        cycles.forfeit_broken_chains()


def _backtrack(cycles: Cycles, link: TurboLink, layers: list[_Layer], newest: Bits) -> None:
    """Decode the stored blocks, newest first. Waiting until all cycles have ended keeps the lanes full."""
    rank, unbroken = np.argsort(link_parts(link)[0].known_order), cycles.succeeded.copy()
    for k, layer in reversed(list(enumerate(layers))):
        rows = np.flatnonzero(unbroken[layer.cycles])
        if not len(rows):
            continue
        tried, carried, sent = layer.cycles[rows], layer.carried[rows], layer.sent[rows]
        bits, passed = decode(link, [layer.heard.only(rows)], Crc(link, sent), len(rows), (newest[tried], carried))
        cycles.backtracked[tried, k] = unbroken[tried] = passed
        newest[tried] = bits
        not_yet_delivered = rank >= carried[:, None]
        cycles.reward[tried] += passed * ((bits == sent) & not_yet_delivered).sum(axis=1) / link.symbols


def _right_bits(bits: Bits, sent: Bits) -> NDArray[np.intp]:
    return np.array([row.size - np.count_nonzero(row) for row in bits ^ sent])
