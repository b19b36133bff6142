"""What the receiver keeps of the code blocks that have not passed."""

import numpy as np

from harqsim.base.arrays import Flags, Numbers
from harqsim.harq.engine.stack import Stacks
from harqsim.radio.reception import Reception
from harqsim.simd.buffers import empty_bytes
from harqsim.simd.layout import from_rows, to_rows


class SoftBuffers:
    """Each process stores its receptions in the order of its stack, so `most` of them at a time."""

    def __init__(self, stacks: Stacks, most: int, symbols: int) -> None:
        self._stacks = stacks
        self._first = np.zeros(stacks.capacity, np.intp)  # the row of each packet's first reception
        rows = most * stacks.processes
        self._samples = empty_bytes(rows * symbols * 8).view(np.float32).reshape(rows, -1)
        self._amplitudes = empty_bytes(rows * symbols * 4).view(np.float32).reshape(rows, -1)
        self._widths: dict[range, tuple[int, int]] = {}  # of a code block's samples and amplitudes

    def start(self, packets: Numbers) -> None:
        stacks = self._stacks
        self._first[packets] = packets
        carriers = packets[packets >= stacks.processes]
        beneath = stacks.beneath(carriers)
        self._first[carriers] = self._first[beneath] + stacks.sent[beneath] * stacks.processes

    def keep(self, packets: Numbers, chosen: Numbers, transmission: int, symbols: range, heard: Reception) -> None:
        """Of the code block that has these `symbols`, for the `chosen` of the packets."""
        self._widths[symbols] = heard.samples.shape[1], heard.amplitudes.shape[1]
        if len(chosen):
            rows = self._first[packets[chosen]] + transmission * self._stacks.processes
            samples, amplitudes = self._columns(symbols)
            self._samples[rows, samples] = from_rows(heard.samples, len(packets))[chosen]
            self._amplitudes[rows, amplitudes] = from_rows(heard.amplitudes, len(packets))[chosen]

    def recall(self, packets: Numbers, is_kept: Flags, transmission: int, symbols: range) -> Reception:
        """Where a block was not kept, its lanes hold silence."""
        rows = self._first[packets] + transmission * self._stacks.processes
        columns = self._columns(symbols)
        samples, amplitudes = self._samples[rows, columns[0]], self._amplitudes[rows, columns[1]]
        samples[~is_kept], amplitudes[~is_kept] = 0, 0
        return Reception(to_rows(samples), to_rows(amplitudes))

    def _columns(self, symbols: range) -> tuple[slice, slice]:
        samples, amplitudes = self._widths[symbols]
        return slice(2 * symbols.start, 2 * symbols.start + samples), slice(symbols.start, symbols.start + amplitudes)
