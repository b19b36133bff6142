"""The channel of a batch of runs over time. It depends on nothing that the HARQ scheme does.

Time advances in *steps* of `step_slots` slots. A *lane* is one slot of one run within the present step. *The curves*
are the measured BLER curves, whose SNR axis lies `TransportFormat.gain_db` below the effective SINR.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import MAX_SNR_DB
from harqsim.harq.engine.grants import Grants
from harqsim.harq.engine.stack import Stacks, TransportFormat, groups

if TYPE_CHECKING:
    from harqsim.link.packets.sinrs import SlotSinrs
    from harqsim.link.passage import Passage, PassageProcess
    from harqsim.radio.constellations import Modulation


class _Slots:
    """The channel in the slots of one step, for one MIMO rank. Its SINRs are computed on first use."""

    def __init__(self, process: "PassageProcess", step: int, snr_db: Floats, rng: np.random.Generator) -> None:
        from harqsim.simd.layout import to_rows  # loads numba

        self._count = len(snr_db)
        self.passage = process(step, to_rows(10 ** (snr_db[:, None] / 20)), rng)

    @functools.cached_property
    def sinrs(self) -> "SlotSinrs":
        """The SINRs that the receiver expects."""
        from harqsim.link.packets.sinrs import SlotSinrs

        return SlotSinrs(self.passage.sinrs(), self.passage.sinr_prbs, self._count)

    @functools.cached_property
    def misjudged_db(self) -> Floats:
        from harqsim.link.effective import misjudged_db

        return misjudged_db(self.passage, self._count)


class ChannelState:
    """The channel in the slots of one step. Flat fading sets each slot's mean SNR, and the link's channel acts on it.

    Lane `run · step_slots + i` is that run's i-th slot of the step. Run `r` sees the channel of run `r % runs`, so that
    a search compares its settings on the same channels. `gains` yields each step's flat fading gains. `processes` maps
    each MIMO rank to the random process of the link's channel, which is evaluated only on demand. All ranks see the
    same channels.
    """

    def __init__(
        self,
        formats: Sequence[TransportFormat],
        mean_snr_db: float,
        gains: Iterator[Floats],
        processes: "Mapping[int, PassageProcess]",
        runs: int,
        step_slots: int,
        rng: np.random.Generator,
    ) -> None:
        self._formats, self._mean_snr_db, self._gains = formats, mean_snr_db, gains
        self._processes, self._rng = processes, rng
        self.runs, self.step_slots = runs, step_slots
        self.step = -1
        self.gains_db = np.array([each.gain_db for each in formats])
        self._layers = np.array([each.layers for each in formats])
        self._by_layers: dict[int, _Slots] = {}

    def advance(self, step: int) -> None:
        self.step = step
        self._flat_gains = next(self._gains)[: self.runs * self.step_slots]
        self._by_layers.clear()

    @property
    def slots(self) -> range:
        return range(self.step * self.step_slots, (self.step + 1) * self.step_slots)

    def lanes(self, runs: Numbers, slots: Numbers | int) -> Numbers:
        return runs % self.runs * self.step_slots + (slots - self.slots.start)

    def snr_db(self, lanes: Numbers | slice = slice(None)) -> Floats:
        """Return the SNR in dB of each lane after the flat fading."""
        snr_db = self._mean_snr_db + 10 * np.log10(self._flat_gains[lanes] + 1e-300)
        return np.asarray(np.clip(snr_db, -MAX_SNR_DB, MAX_SNR_DB))

    def passage(self, transport: TransportFormat) -> "Passage":
        return self._slots(transport.layers).passage

    def wideband_db(self, lanes: Numbers, modulation: "Modulation", transport: TransportFormat) -> Floats:
        """Return the effective SNR of the whole slots `lanes` at the rank of `transport`, on its curves' SNR axis."""
        if not transport.reads_sinrs:
            return self.snr_db(lanes)
        return self._slots(transport.layers).sinrs.wideband_db(lanes, modulation) - transport.gain_db

    def effective_db(self, grants: Grants, stacks: Stacks, *, as_sent: bool = False) -> Floats:
        """The effective SNR of each code block as the receiver sees it, on the SNR axis of the curves.

        The shape is (grants, code blocks), with NaN for blocks that are not sent, or (grants, 1) if all blocks of a
        grant have one SNR. The SNR is computed for the modulation of the packet's first transmission or, if `as_sent`,
        for the modulation of this transmission.
        """
        lanes = self.lanes(stacks.run_of(grants.processes), grants.slots)
        if not self._formats[0].reads_sinrs:
            return self.snr_db(lanes)[:, None]
        packets = stacks.top(grants.processes)
        kinds = 2 * stacks.format[packets] + (as_sent & (stacks.slots_sent[packets] > 1))
        is_sent = stacks.granted_blocks(grants, packets)
        ends = np.where(grants.prbs == stacks.prbs, np.iinfo(np.int32).max, grants.first_prbs + grants.prbs)
        sinr_db = np.empty(is_sent.shape)
        for slots, own in self._by_rank(stacks.format[packets]):
            places = lanes[own], grants.first_prbs[own], ends[own], is_sent[own]
            sinr_db[own] = slots.sinrs.of_code_blocks(*places, self.modulations, kinds[own])
        return np.asarray(sinr_db - self.gains_db[stacks.format[packets], None])

    def true_db(self, grants: Grants, stacks: Stacks, *, as_sent: bool = False) -> Floats:
        """Return `effective_db`, corrected for the errors in the receiver's channel estimate."""
        seen_db = self.effective_db(grants, stacks, as_sent=as_sent)
        if not self._formats[0].reads_sinrs:
            return seen_db
        lanes = self.lanes(stacks.run_of(grants.processes), grants.slots)
        for slots, own in self._by_rank(stacks.format[stacks.top(grants.processes)]):
            seen_db[own] += slots.misjudged_db[lanes[own]]
        return seen_db

    def capacities(self) -> Floats:
        """Return the mutual information by run and slot, with the best modulation and rank and a known channel."""
        from harqsim.link.packets.sinrs import capacities, flat_capacities

        link, lanes = self._formats[0].real_link, len(self._flat_gains)
        if not self._processes:
            return flat_capacities(link, self.snr_db() + link.chain.gain_db).reshape(self.runs, -1)
        shares = {each.layers: each.real_link.symbols / link.symbols for each in self._formats}
        found = [share * capacities(link, self._slots(n).passage.known_sinrs(), lanes) for n, share in shares.items()]
        return np.asarray(np.max(found, axis=0).reshape(self.runs, -1))

    @functools.cached_property
    def modulations(self) -> "tuple[Modulation, ...]":
        """List each transport format's modulation of a first transmission, and then that of its retransmissions."""
        return tuple(each.real_link.chain.of(n).modulation for each in self._formats for n in range(2))

    def _slots(self, layers: int) -> _Slots:
        if layers not in self._by_layers:
            self._by_layers[layers] = _Slots(self._processes[layers], self.step, self.snr_db(), self._rng)
        return self._by_layers[layers]

    def _by_rank(self, formats: Numbers) -> Iterator[tuple[_Slots, Numbers | slice]]:
        """Yield the channel for each MIMO rank among `formats`, with the indices into `formats` that have that rank."""
        if len(self._processes) == 1:
            yield self._slots(self._formats[0].layers), slice(None)
            return
        for layers, places in groups(self._layers[formats]):
            yield self._slots(layers), places
