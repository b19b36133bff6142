"""The channel of some runs as time goes on. It depends on nothing that the HARQ scheme does."""

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import MAX_SNR_DB
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.stack import Stacks, TransportFormat

if TYPE_CHECKING:
    from harqsim.link.packets.sinrs import SlotSinrs
    from harqsim.link.passage import Passage, PassageProcess
    from harqsim.radio.constellations import Modulation


class ChannelState:
    """The slots of one step. Flat fading sets each slot's mean SNR, on which the link's own channel acts.

    *Lane* `run · step_slots + i` is the i-th slot of the step. Runs beyond `runs` meet the same channels again, so
    that a search compares its settings on equal terms. A link's own channel is worked out only when it is asked for.
    """

    def __init__(
        self,
        formats: Sequence[TransportFormat],
        mean_snr_db: float,
        gains: Iterator[Floats],
        process: "PassageProcess | None",
        runs: int,
        step_slots: int,
        rng: np.random.Generator,
    ) -> None:
        self._formats, self._mean_snr_db, self._gains = formats, mean_snr_db, gains
        self._process, self._rng = process, rng
        self.runs, self.step_slots = runs, step_slots
        self.step = -1

    def advance(self, step: int) -> None:
        self.step = step
        self._flat_gains = next(self._gains)[: self.runs * self.step_slots]
        for name in "passage", "sinrs", "_misjudged_db":
            vars(self).pop(name, None)

    @property
    def slots(self) -> range:
        return range(self.step * self.step_slots, (self.step + 1) * self.step_slots)

    def lanes(self, runs: Numbers, slots: Numbers | int) -> Numbers:
        return runs % self.runs * self.step_slots + (slots - self.slots.start)

    def snr_db(self, lanes: Numbers | slice = slice(None)) -> Floats:
        """The SNR after the flat fading."""
        snr_db = self._mean_snr_db + 10 * np.log10(self._flat_gains[lanes] + 1e-300)
        return np.asarray(np.clip(snr_db, -MAX_SNR_DB, MAX_SNR_DB))

    @functools.cached_property
    def passage(self) -> "Passage":
        from harqsim.simd.layout import to_rows  # loads numba

        assert self._process
        return self._process(self.step, to_rows(10 ** (self.snr_db()[:, None] / 20)), self._rng)

    @functools.cached_property
    def sinrs(self) -> "SlotSinrs":
        """The SINRs that the receiver expects."""
        from harqsim.link.packets.sinrs import SlotSinrs

        return SlotSinrs(self.passage.sinrs(), self.passage.sinr_prbs, len(self._flat_gains))

    def wideband_db(self, lanes: Numbers, modulation: "Modulation") -> Floats:
        """The effective SNR of whole slots, on the SNR axis of the curves."""
        transport = self._formats[0]
        return (
            self.sinrs.wideband_db(lanes, modulation) - transport.gain_db
            if transport.reads_sinrs
            else self.snr_db(lanes)
        )

    def effective_db(self, grants: Grants, stacks: Stacks, *, as_sent: bool = False) -> Floats:
        """The effective SNR of each code block as the receiver sees it, on the SNR axis of the curves.

        The shape is (grants, code blocks), with NaN for blocks that are not sent, or (grants, 1) if all blocks of a
        grant are alike. It is read for the packet's first modulation or, `as_sent`, for that of this transmission.
        """
        lanes = self.lanes(stacks.run_of(grants.processes), grants.slots)
        if not self._formats[0].reads_sinrs:
            return self.snr_db(lanes)[:, None]
        packets = stacks.top(grants.processes)
        kinds = 2 * stacks.format[packets] + (as_sent & (stacks.slots_sent[packets] > 1))
        is_sent = stacks.granted_blocks(grants, packets)
        ends = np.where(grants.prbs == stacks.prbs, np.iinfo(np.int32).max, grants.first_prbs + grants.prbs)
        sinr_db = self.sinrs.of_code_blocks(lanes, grants.first_prbs, ends, is_sent, self.modulations, kinds)
        return sinr_db - self._formats[0].gain_db

    def true_db(self, grants: Grants, stacks: Stacks, *, as_sent: bool = False) -> Floats:
        """The same as `effective_db`, but with what the receiver's channel estimate got wrong."""
        seen_db = self.effective_db(grants, stacks, as_sent=as_sent)
        if not self._formats[0].reads_sinrs:
            return seen_db
        return seen_db + self._misjudged_db[self.lanes(stacks.run_of(grants.processes), grants.slots)]

    def capacities(self) -> Floats:
        """The mutual information of the best modulation with a known channel, of shape (runs, slots of the step)."""
        from harqsim.link.packets.sinrs import capacities, flat_capacities

        link, lanes = self._formats[0].real_link, len(self._flat_gains)
        if self._process is None:
            found = flat_capacities(link, self.snr_db() + link.chain.gain_db)
        else:
            found = capacities(link, self.passage.known_sinrs(), lanes)
        return found.reshape(self.runs, -1)

    @functools.cached_property
    def modulations(self) -> "tuple[Modulation, ...]":
        """For each format, the modulation of its first transmission, and then that of its retransmissions."""
        return tuple(each.real_link.chain.of(n).modulation for each in self._formats for n in range(2))

    @functools.cached_property
    def _misjudged_db(self) -> Floats:
        from harqsim.link.effective import misjudged_db

        return misjudged_db(self.passage, len(self._flat_gains))
