"""Errors of whole-slot transmissions, drawn from curves at one effective SNR for all of a packet's rounds."""

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.stack import Stacks, TransportFormat


class DrawnErrors:
    """A `Medium` that draws errors from BLER curves.

    Each code block draws one uniform random number, and fails for as long as its BLER is above that number.
    """

    def __init__(self, stacks: Stacks, channel: ChannelState, rng: np.random.Generator) -> None:
        self._stacks, self._channel, self._rng = stacks, channel, rng
        self._width = max(map(_code_blocks, stacks.formats))
        self._error_draws = np.empty(stacks.capacity * self._width)  # a block fails while its BLER is above this
        self._snr_db = np.empty(stacks.capacity * self._width)  # the effective SNR of each block's transmissions
        self._bler = np.empty(stacks.capacity * self._width)  # each block's BLER without any carried bits

    def start(self, packets: Numbers) -> None:
        for transport, own in self._stacks.by_format(packets):
            blocks, count = self._blocks(packets[own], transport), _code_blocks(transport)
            draws = self._rng.random(len(blocks))
            # The curves are those of whole packets, which fail if any one of their blocks does.
            self._error_draws[blocks] = draws if count == 1 else 1 - (1 - draws) ** count

    def send(self, grants: Grants, packets: Numbers, *, decodes: bool) -> Flags:
        decoded, true_db = np.zeros(len(packets), np.bool_), self._channel.true_db(grants, self._stacks)
        for transport, sent, own in self._stacks.by_shape(packets):
            combining, blocks = transport.rules.combining, self._blocks(packets[own], transport)
            assert combining
            snr_db = true_db[own, : _code_blocks(transport)].ravel()
            if sent > 1:
                snr_db = combining.sum.add(sent - 1, self._snr_db[blocks], snr_db)
            self._snr_db[blocks] = snr_db
            if decodes:
                self._bler[blocks] = combining.per(sent, snr_db)
                decoded[own] = self._decode(packets[own], transport, sent)
        return decoded

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        decoded = np.empty(len(packets), np.bool_)
        for transport, sent, own in self._stacks.by_shape(packets):
            decoded[own] = self._decode(packets[own], transport, sent)
        return decoded

    def origins(self, rhos: Floats) -> Floats:
        """Split carried bits by the packet that first sent them, as `Medium.origins` describes.

        The bits are assumed to be taken evenly from a failed packet's message, including the bits that it carried.
        """
        rate = self._stacks.formats[0].rules.rate
        shares = rhos / rate
        new = 1 - np.pad(shares[:, :-1], ((0, 0), (1, 0)))
        return np.asarray(rate * new * np.cumprod(shares[:, ::-1], axis=1)[:, ::-1])

    def _decode(self, packets: Numbers, transport: TransportFormat, sent: int) -> Flags:
        rules, blocks, count = transport.rules, self._blocks(packets, transport), _code_blocks(transport)
        bler, draws = self._bler[blocks], self._error_draws[blocks]
        if rules.carries_bits:
            assert rules.combining and rules.backtracking
            helped = np.repeat(self._stacks.helped[packets], count)
            if len(tried := np.flatnonzero((helped > 0) & (draws < bler))):
                alone = rules.combining.one_round_snr(sent, self._snr_db[blocks[tried]])
                bler[tried] *= rules.backtracking.outage(alone, helped[tried])
        passed = draws >= bler
        if count == 1:
            return passed
        self._error_draws[blocks[passed]] = np.inf
        return np.asarray(passed.reshape(-1, count).all(axis=1))

    def _blocks(self, packets: Numbers, transport: TransportFormat) -> Numbers:
        if self._width == 1:
            return packets
        return (packets[:, None] * self._width + np.arange(_code_blocks(transport))).ravel()


def _code_blocks(transport: TransportFormat) -> int:
    """Return the number of code blocks whose errors are drawn separately: 1 if flat fading alone sets their SNR."""
    return len(transport.real_link.chain.code.blocks) if transport.reads_sinrs else 1
