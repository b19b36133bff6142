"""The received samples and channel amplitudes that the receiver keeps of code blocks that have not yet decoded."""

import numpy as np

from harqsim.base.arrays import Flags, Numbers
from harqsim.harq.engine.stack import Stacks
from harqsim.link.packets.single import Singles
from harqsim.radio.reception import Reception
from harqsim.simd.buffers import empty_bytes
from harqsim.simd.layout import from_rows, to_rows


class SoftBuffers:
    """The receiver's stored receptions: up to `most` for each HARQ process, each in an array row of a slot's size.

    Rows that are never written take no memory, so a process that is seldom used, or seldom fails, costs little.
    """

    def __init__(self, stacks: Stacks, most: int, symbols: int, samples_per_symbol: int) -> None:
        self._stacks, self._most, self._stride = stacks, most, samples_per_symbol
        self._first = np.zeros(stacks.capacity, np.intp)  # the row of each packet's first reception
        rows = most * stacks.processes
        self._samples = empty_bytes(rows * symbols * samples_per_symbol * 4).view(np.float32).reshape(rows, -1)
        self._amplitudes = empty_bytes(rows * symbols * 4).view(np.float32).reshape(rows, -1)
        self._shares_amplitude = False  # whether all symbols of a code block have one amplitude

    def start(self, packets: Numbers) -> None:
        stacks = self._stacks
        self._first[packets] = packets * self._most
        carriers = packets[packets >= stacks.processes]
        beneath = stacks.beneath(carriers)
        self._first[carriers] = self._first[beneath] + stacks.slots_sent[beneath]

    def keep(self, packets: Numbers, chosen: Numbers, number: int, symbols: range, heard: Reception) -> None:
        """Store `heard` as reception `number` of the code block on these `symbols`, for `packets[chosen]` only."""
        self._shares_amplitude = heard.amplitudes.shape[1] < len(symbols)
        if len(chosen):
            rows = self._first[packets[chosen]] + number
            samples, amplitudes = self._columns(symbols, heard.samples.shape[1] // len(symbols))
            self._samples[rows, samples] = from_rows(heard.samples, len(packets))[chosen]
            self._amplitudes[rows, amplitudes] = from_rows(heard.amplitudes, len(packets))[chosen]

    def recall(self, packets: Numbers, is_kept: Flags, number: int, symbols: range, per_symbol: int) -> Reception:
        """Return a code block's reception `number`, with one packet in each SIMD lane, and zeros unless `is_kept`."""
        rows, columns = self._first[packets] + number, self._columns(symbols, per_symbol)
        samples, amplitudes = self._samples[rows, columns[0]], self._amplitudes[rows, columns[1]]
        samples[~is_kept], amplitudes[~is_kept] = 0, 0
        return Reception(to_rows(samples), to_rows(amplitudes))

    def keep_one(self, packet: int, number: int, symbols: range, samples: Singles, amplitudes: Singles) -> None:
        self._shares_amplitude = len(amplitudes) < len(symbols)
        kept = self.recall_one(packet, number, symbols, len(samples) // len(symbols))
        kept[0][:], kept[1][:] = samples, amplitudes

    def recall_one(self, packet: int, number: int, symbols: range, per_symbol: int) -> tuple[Singles, Singles]:
        row, columns = self._first[packet] + number, self._columns(symbols, per_symbol)
        return self._samples[row, columns[0]], self._amplitudes[row, columns[1]]

    def _columns(self, symbols: range, per_symbol: int) -> tuple[slice, slice]:
        first, amplitudes = self._stride * symbols.start, 1 if self._shares_amplitude else len(symbols)
        return slice(first, first + per_symbol * len(symbols)), slice(symbols.start, symbols.start + amplitudes)
