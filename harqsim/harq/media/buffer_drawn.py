"""Errors of transmissions of any length, drawn from the information at each position of the circular buffer.

A transmission's *footprint* describes which parts of a code block's circular buffer it sends.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.harq.engine.channel_state import ChannelState
from harqsim.harq.engine.grants import NEXT_VERSION, Grants
from harqsim.harq.engine.stack import Stacks
from harqsim.link.packets.allocation import BlockTransmission, block_transmissions, code_on
from harqsim.optimizer.combining import buffer

_VERSIONS = 5  # the four redundancy versions, and NEXT_VERSION


class _Rows:
    """A cache of arrays by integer key. `make` computes each on first use, and `of` gives its index in `table`."""

    def __init__(self, make: Callable[[int], NDArray[Any]], shape: tuple[int, ...], kind: type) -> None:
        self._make, self._row_of = make, dict[int, int]()
        self.table: NDArray[Any] = np.empty((16, *shape), kind)

    def of(self, keys: Numbers) -> Numbers:
        distinct, places = np.unique(keys, return_inverse=True)
        return np.array([self._row(key) for key in distinct.tolist()], np.intp)[places]

    def _row(self, key: int) -> int:
        if key not in self._row_of:
            if len(self._row_of) == len(self.table):
                self.table = np.concatenate([self.table, np.empty_like(self.table)])
            self.table[len(self._row_of)] = self._make(key)
            self._row_of[key] = len(self._row_of)
        return self._row_of[key]


class GatheredInformation:
    """The mutual information that each code block has gathered over its circular buffer.

    Code block b of a packet has the index `packet · width + b`, which the methods call its row.
    """

    def __init__(self, stacks: Stacks, most_slots: int) -> None:
        self._stacks, self.width = stacks, stacks.failing.shape[1]
        self._states = np.empty((stacks.capacity * self.width, buffer.STATE_SIZE), np.float32)
        self._parameter_rows = np.empty(len(self._states), np.intp)
        self._block_keys = len(stacks.formats), stacks.prbs + 1, self.width
        # A footprint also depends on the transmission's number, redundancy version, PRBs and number of code blocks,
        # and on this block's position among the blocks that are sent.
        self._footprint_keys = *self._block_keys, most_slots, _VERSIONS, stacks.prbs + 1, self.width + 1, self.width
        self._parameters = _Rows(self._parameters_of, (buffer.PARAMETER_SIZE,), np.float64)
        self._footprints = _Rows(self._footprint_of, buffer.FOOTPRINT_SHAPE, np.float32)

    def add(self, grants: Grants, packets: Numbers, sinr_db: Floats) -> Numbers:
        """Add what the grants bring at their blocks' effective SINRs. Return the rows of the sent, undecoded blocks."""
        stacks = self._stacks
        is_sent = stacks.granted_blocks(grants, packets)
        i, b = np.nonzero(is_sent & stacks.failing[packets])
        own, rows = packets[i], packets[i] * self.width + b
        block, number = (stacks.format[own], stacks.first_prbs[own], b), stacks.slots_sent[own] - 1
        if (is_new := number == 0).any():
            self._states[rows[is_new]] = 0
            keys = np.ravel_multi_index(block, self._block_keys)[is_new]
            self._parameter_rows[rows[is_new]] = self._parameters.of(keys)
        version = 0 if grants.versions is None else grants.versions[i] - NEXT_VERSION
        turns = is_sent.cumsum(axis=1)
        sending = number, version, grants.prbs[i], turns[i, -1], turns[i, b] - 1
        footprints = self._footprints.of(np.ravel_multi_index((*block, *sending), self._footprint_keys))
        buffer.add(
            self._states, rows, self._footprints.table, footprints, np.broadcast_to(sinr_db, is_sent.shape)[i, b]
        )
        return rows

    def bler(self, rows: Numbers) -> Floats:
        return buffer.bler(self._states, rows, self._parameters.table, self._parameter_rows[rows])

    def lacking_bits(self, rows: Numbers) -> Floats:
        return buffer.lacking_bits(self._states, rows, self._parameters.table, self._parameter_rows[rows])

    def _parameters_of(self, key: int) -> Floats:
        index, first_prbs, b = map(int, np.unravel_index(key, self._block_keys))
        transport = self._stacks.formats[index]
        assert transport.buffer_model
        return transport.buffer_model.parameters(code_on(transport.real_link, self._stacks.part_of_slot(first_prbs)), b)

    def _footprint_of(self, key: int) -> NDArray[np.float32]:
        index, first_prbs, b, number, version, prbs, blocks, turn = map(
            int, np.unravel_index(key, self._footprint_keys)
        )
        link, named = self._stacks.formats[index].real_link, version + NEXT_VERSION if version else None
        first, granted = map(self._stacks.part_of_slot, (first_prbs, prbs))
        return _footprint(block_transmissions(link, first, number, granted, named, [b] * blocks)[turn])


class BufferErrors:
    """A `Medium` that draws errors, for schemes in which no packet carries bits of another.

    Each code block draws one uniform random number, and fails for as long as its BLER is above that number.
    """

    def __init__(self, stacks: Stacks, channel: ChannelState, most_slots: int, rng: np.random.Generator) -> None:
        self._stacks, self._channel, self._rng = stacks, channel, rng
        self._gathered = GatheredInformation(stacks, most_slots)
        self._error_draws = np.empty(stacks.failing.shape)  # a block fails while its BLER is above this

    def start(self, packets: Numbers) -> None:
        self._error_draws[packets] = self._rng.random((len(packets), self._gathered.width))

    def send(self, grants: Grants, packets: Numbers, *, decodes: bool) -> Flags:
        stacks = self._stacks
        sinr_db = self._channel.true_db(grants, stacks, as_sent=True)
        sinr_db += self._channel.gains_db[stacks.format[packets], None]
        rows = self._gathered.add(grants, packets, sinr_db)
        if decodes:
            stacks.failing.ravel()[rows] = self._error_draws.ravel()[rows] < self._gathered.bler(rows)
        return np.asarray(~stacks.failing[packets].any(axis=1))

    def backtrack(self, packets: Numbers, carriers: Numbers) -> Flags:
        raise NotImplementedError("A scheme that carries bits needs the backtrack curves of DrawnErrors.")

    def origins(self, rhos: Floats) -> Floats:
        raise NotImplementedError("A scheme that carries bits needs the backtrack curves of DrawnErrors.")


@functools.lru_cache(16_384)
def _footprint(sent: BlockTransmission) -> NDArray[np.float32]:
    return buffer.footprint(sent.code, sent.block, sent.positions(), sent.modulation)
