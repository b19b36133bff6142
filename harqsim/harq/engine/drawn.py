"""Transmissions whose errors are drawn from curves."""

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.air import Air
from harqsim.harq.engine.stack import Stacks, TransportFormat


class DrawnErrors:
    """A `Medium`. One uniform number decides all the decodings of a code block."""

    def __init__(self, stacks: Stacks, rng: np.random.Generator) -> None:
        self._stacks, self._rng = stacks, rng
        self._width = max(map(_code_blocks, stacks.formats))
        self._luck = np.empty(stacks.capacity * self._width)  # a block fails while its BLER is above this
        self._snr_db = np.empty(stacks.capacity * self._width)  # the effective SNR of its transmissions
        self._bler = np.empty(stacks.capacity * self._width)  # without carried bits

    def start(self, packets: Numbers) -> None:
        for transport, own in self._stacks.by_format(packets):
            blocks, count = self._blocks(packets[own], transport), _code_blocks(transport)
            luck = self._rng.random(len(blocks))
            # The curves are those of whole packets, which fail if any one of their blocks does.
            self._luck[blocks] = luck if count == 1 else 1 - (1 - luck) ** count

    def send(self, packets: Numbers, processes: Numbers, air: Air) -> Flags:
        decoded = np.empty(len(packets), np.bool_)
        for transport, sent, own in self._stacks.by_shape(packets):
            combining, blocks = transport.move.combining, self._blocks(packets[own], transport)
            assert combining
            snr_db = air.true_db(processes[own], transport).ravel()
            if sent > 1:
                snr_db = combining.sum.add(sent - 1, self._snr_db[blocks], snr_db)
            self._snr_db[blocks], self._bler[blocks] = snr_db, combining.per(sent, snr_db)
            decoded[own] = self._decode(packets[own], transport, sent)
        return decoded

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        decoded = np.empty(len(packets), np.bool_)
        for transport, sent, own in self._stacks.by_shape(packets):
            decoded[own] = self._decode(packets[own], transport, sent)
        return decoded

    def origins(self, rhos: Floats) -> Floats:
        """Carried bits are taken evenly from the old and the new."""
        rate = self._stacks.formats[0].move.rate
        shares = rhos / rate
        return np.asarray(rate * (1 - np.append(0, shares[:-1])) * np.cumprod(shares[::-1])[::-1])

    def _decode(self, packets: Numbers, transport: TransportFormat, sent: int) -> Flags:
        move, blocks, count = transport.move, self._blocks(packets, transport), _code_blocks(transport)
        bler, luck = self._bler[blocks], self._luck[blocks]
        if move.policy:
            assert move.combining and move.backtracking
            helped = np.repeat(self._stacks.helped[packets], count)
            if len(tried := np.flatnonzero((helped > 0) & (luck < bler))):
                alone = move.combining.one_round_snr(sent, self._snr_db[blocks[tried]])
                bler[tried] *= move.backtracking.outage(alone, helped[tried])
        passed = luck >= bler
        if count == 1:
            return passed
        self._luck[blocks[passed]] = np.inf
        return np.asarray(passed.reshape(-1, count).all(axis=1))

    def _blocks(self, packets: Numbers, transport: TransportFormat) -> Numbers:
        if self._width == 1:
            return packets
        return (packets[:, None] * self._width + np.arange(_code_blocks(transport))).ravel()


def _code_blocks(transport: TransportFormat) -> int:
    return transport.effective.code_blocks if transport.effective else 1
