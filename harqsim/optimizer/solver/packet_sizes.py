"""Packets of several sizes on one link, whose transmissions are followed through the buffer model.

A packet's *state* and a transmission's *footprint* are the arrays that `combining.segments` defines. A slot's *grade*
is the quantile bin of its wideband SNR.
"""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.link.link import CodedLink
from harqsim.link.packets.allocation import block_transmissions, code_on
from harqsim.optimizer.combining import buffer
from harqsim.optimizer.combining.buffer import BufferModel
from harqsim.optimizer.combining.segments import Singles
from harqsim.optimizer.policy.lengths import LEAST_NEW_PRBS, feedback_level
from harqsim.optimizer.solver.slot_pairs import SlotPairs, nearest, widths_up_to

_SIZES = 5


class Population(NamedTuple):
    """Packets that have not been decoded. A packet's code blocks are alike, so the first stands for all of them."""

    states: Singles
    sizes: Numbers  # the place of each packet's size among `PacketSizes.prbs`
    failing: Floats  # the chance that a packet fails with its state
    levels: Numbers
    first_grades: Numbers  # the grade of each packet's first slot
    grades: Numbers  # the grade of each packet's latest slot
    masses: Floats  # the share of the new bits that each packet stands for

    @classmethod
    def new(cls, sizes: Numbers, grades: Numbers, masses: Floats) -> "Population":
        """Return packets that are about to be sent for the first time."""
        states = np.zeros((len(sizes), buffer.STATE_SIZE), np.float32)
        return cls(states, sizes, np.ones(len(sizes)), np.zeros_like(sizes), grades, grades, masses)

    def of(self, packets: Numbers) -> "Population":
        return Population._make(column[packets] for column in self)


class PacketSizes:
    """A few sizes of new packet, which represent all sizes on a link, with a cache of their footprints."""

    def __init__(self, model: BufferModel, link: CodedLink) -> None:
        assert link.grid
        self.link, self.slot_prbs = link, link.grid.prbs
        self.prbs = np.unique(np.linspace(min(LEAST_NEW_PRBS, self.slot_prbs), self.slot_prbs, _SIZES).astype(np.intp))
        codes = [code_on(link, prbs) for prbs in self.prbs.tolist()]
        self.bits = np.array([code.sizes.message_bits for code in codes], float)
        self._blocks = np.array([len(code.blocks) for code in codes])
        self._parameters = np.array([model.parameters(code, 0) for code in codes])
        self._widths, self._footprints = widths_up_to(self.slot_prbs), dict[int, Singles]()

    def sent(
        self, before: Population, number: int, prbs: Numbers, pairs: SlotPairs, samples: Numbers, levels: int
    ) -> Population:
        """Return the packets after their transmission `number`, from 0, with each mass reduced to the part that fails.

        Packet i is sent on `prbs[i]` PRBs, in the slot `samples[i]` of `pairs`. `levels` is the number of feedback
        values. The states of `before` are changed in place.
        """
        rows, sizes, blocks = np.arange(len(prbs)), before.sizes, self._blocks[before.sizes]
        which = sizes * len(self._widths) + nearest(self._widths, prbs)
        snr_db = pairs.snr_db[samples, nearest(pairs.widths, prbs)]
        buffer.add(before.states, rows, self._footprints_of(number), which, snr_db)
        bler, lacking = buffer.bler_and_lacking_bits(before.states, rows, self._parameters, sizes)
        failing = np.minimum(1 - (1 - bler) ** blocks, before.failing)
        return before._replace(
            failing=failing,
            levels=feedback_level(lacking * blocks, self.bits[sizes], levels),
            grades=pairs.grades[samples],
            masses=before.masses * failing / before.failing,
        )

    def _footprints_of(self, number: int) -> Singles:
        if number not in self._footprints:
            sent = (
                block_transmissions(self.link, first, number, prbs, None, None)[0]
                for first in self.prbs.tolist()
                for prbs in self._widths.tolist()
            )
            self._footprints[number] = np.array(
                [buffer.footprint(each.code, 0, each.positions(), each.modulation) for each in sent]
            )
        return self._footprints[number]
