"""The simulation of a slot whose channel estimator or whole receiver is a user's function.

harqsim keeps one slot in each SIMD lane. This module converts between that layout and the plain arrays that such a
function takes and returns.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Numbers
from harqsim.base.errors import InputError, warn
from harqsim.link.passage import Passage, PassageProcess, Propagation, ReportTiming
from harqsim.link.slot.passage import SlotPassage, SlotPropagation
from harqsim.link.slot.received import batch_of, receive_dmrs, receive_grid
from harqsim.radio.constellations import Modulation, get_modulation
from harqsim.radio.mapper import map_words
from harqsim.radio.noise import amplitude_rows
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.radio.reception import Reception
from harqsim.radio.response import Response
from harqsim.receivers.batch import Samples, SlotBatch
from harqsim.receivers.checks import checked_estimate, checked_llrs
from harqsim.receivers.estimator import Estimate
from harqsim.receivers.llr_loss import loss_db
from harqsim.receivers.steps import error_by_element, reception_of
from harqsim.receivers.user import UserFunction
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, from_rows, from_words, take_lanes, to_rows

_GAINS_IN_A_BATCH = 2**20  # the most complex channel values in a batch, unless one group of slots has more
_TRIAL_DB = 20.0  # the SNR at which a function is first tried
_SUREST_LLR = 1e4


@dataclass(frozen=True)
class OpenPropagation(Propagation):
    slot: SlotPropagation  # the same slot with a known channel
    function: UserFunction
    modulation: Modulation = field(init=False, compare=False, repr=False)  # the link's, from `try_function`

    def __post_init__(self) -> None:
        object.__setattr__(self, "channel", self.slot.channel)

    @property
    def is_estimated(self) -> bool:
        return True

    @property
    def is_open(self) -> bool:
        return True

    @property
    def gives_llrs(self) -> bool:
        return self.function.option == "receiver"

    @property
    def gain_db(self) -> float:
        return self.slot.gain_db

    @property
    def follows_reports(self) -> bool:
        return self.slot.follows_reports

    @property
    def most_slots(self) -> int | None:
        return self.slot.most_slots

    def settings(self) -> dict[str, Any]:
        sender = self.slot.transmitter.settings(self.slot.channel)
        return self.channel.settings() | sender | {self.function.option: str(self.function)}

    def start(
        self, runs: int, slots_per_step: int, rng: np.random.Generator, reports: ReportTiming | None = None
    ) -> PassageProcess:
        gains = self.slot.start_channel(runs, slots_per_step, rng, reports)

        def process(step: int, mean: Rows, rng: np.random.Generator) -> Passage:
            amplitude = self.slot.layer_amplitude(mean)
            true = gains(step, amplitude)
            dmrs = receive_dmrs(self.slot, true, amplitude, rng)
            return OpenPassage(self, true, dmrs, amplitude, runs * slots_per_step)

        return process

    def warnings(self, snr_db: float) -> list[str]:
        knows = f"{self.function.title} reads true_channel, so these results are of a receiver that knew the channel."
        return self.slot.warnings(snr_db) + [knows] * bool(self.function.knows_channel)

    def drawn_warnings(self, snr_db: float) -> list[str]:
        return [
            f"{self.function.title} enters drawn errors only as a loss of SINR, which is approximate. "
            "Simulate real bits, without --drawn."
        ]

    def try_function(self, modulation: Modulation) -> None:
        """Call a new function once, to see whether it reads the true channel, and whether its LLRs are inverted."""
        object.__setattr__(self, "modulation", modulation)
        if self.function.knows_channel is not None:
            return
        rng = np.random.default_rng(0)
        passage = self.start(LANES, 1, rng)(0, amplitude_rows(_TRIAL_DB, 1), rng).carrying(self.modulation)
        sent, bits = _random_symbols(1, self.slot.symbols, self.modulation, rng)
        heard = passage.receive(sent, range(self.slot.symbols), rng)
        if self.gives_llrs:
            _check_signs(self.function.title, heard.samples[0].T, bits)
        self.function.knows_channel = bool(self.function.knows_channel)

    def estimate(self, batch: SlotBatch) -> tuple[NDArray[Any], NDArray[Any]]:
        result, source = self.function(_own_copy(batch)), f"{self.function.title} returned"
        if not (isinstance(result, tuple | list) and len(result) == 2):
            found = "None" if result is None else f"one {type(result).__name__}"
            raise InputError(
                f"{source} {found}. Expected were two things: the channel, and the variance of its error, which may "
                "be 0. A function that returns LLRs is a --receiver."
            )
        return checked_estimate(source, batch, *result)

    def llrs(self, batch: SlotBatch) -> NDArray[Any]:
        assert batch._modulation, "a user's receiver must be told the modulation"
        bits = self.slot.symbols * batch._modulation.bits_per_symbol
        return checked_llrs(f"{self.function.title} returned", self.function(_own_copy(batch)), len(batch), bits)

    def without_answers(self, batch: SlotBatch) -> SlotBatch:
        """Return the batch for the user's function: hide what was sent, and note any read of the true channel."""

        def read_truth() -> Samples:
            self.note_truth_is_read()
            return batch.true_channel.copy()

        hidden: dict[str, Any] = {"sent": None, "coded_bits": None, "payload": None, "_read_truth": read_truth}
        return replace(batch, **hidden)

    def note_truth_is_read(self) -> None:
        if self.function.knows_channel is False:
            raise InputError(
                f"{self.function.title} reads true_channel now, but did not when it was first tried, so the results "
                "would not say that it knows the channel. Read it in every call, or in none."
            )
        self.function.knows_channel = True


@dataclass(frozen=True)
class OpenPassage(Passage):
    propagation: OpenPropagation
    true: Response
    dmrs: Rows  # the DM-RS symbols as they were received
    amplitude: Rows  # the amplitude of each layer
    count: int  # the lanes that hold a slot
    modulation: Modulation | None = None

    def of(self, packets: Numbers) -> Self:
        dmrs = take_lanes(self.dmrs, packets) if self.dmrs.size else self.dmrs[: -(-len(packets) // LANES)]
        amplitude = take_lanes(self.amplitude, packets)
        return replace(self, true=self.true.of_lanes(packets), dmrs=dmrs, amplitude=amplitude, count=len(packets))

    def carrying(self, modulation: Modulation) -> Self:
        return replace(self, modulation=modulation)

    def receive(self, sent: Rows, symbols: range, rng: np.random.Generator) -> Reception:
        assert len(symbols) == self.propagation.slot.symbols, "a user's function needs the whole slot"
        parts = []
        for _, batch in self._batches(sent, rng):
            if self.propagation.gives_llrs:
                parts.append(_as_bpsk(self.propagation.llrs(batch)))
            else:
                parts.append(reception_of(batch, *self.propagation.estimate(batch)))
        return parts[0] if len(parts) == 1 else Reception._make(map(np.concatenate, zip(*parts, strict=True)))

    def sinrs(self) -> Rows:
        """Return the expected SINRs.

        They are needed before the data are known, so the user's function is run on the same DM-RS with random data.
        """
        return self._behind_receiver() if self.propagation.gives_llrs else self._behind_estimator()

    @property
    def sinr_prbs(self) -> Indices:
        return self.propagation.slot.sinr_prbs

    def known_sinrs(self) -> Rows:
        return self.propagation.slot.known_channel(self.true, self.amplitude).sinrs()

    def _behind_estimator(self) -> Rows:
        slot, qpsk, rng, parts = self.propagation.slot, get_modulation("qpsk"), np.random.default_rng(0), []
        sent, _ = _random_symbols(len(self.amplitude), slot.symbols, qpsk, rng)
        for own, batch in self.carrying(qpsk)._batches(sent, rng):
            channel, variance = self.propagation.estimate(batch)
            estimate = Estimate(Response.of_array(channel), to_rows(error_by_element(batch, variance).mean(axis=2)))
            parts.append(SlotPassage(slot, self.true.of_groups(own), estimate, self.amplitude[own], True).sinrs())
        return np.concatenate(parts)

    def _behind_receiver(self) -> Rows:
        """Estimate the SINRs of a user's receiver, which returns only LLRs.

        They are the SINRs with a known channel, less the loss in dB that the LLRs show on the first batch of slots.
        """
        modulation, rng, known = self.propagation.modulation, np.random.default_rng(0), self.known_sinrs()
        sent, bits = _random_symbols(len(self.amplitude), self.propagation.slot.symbols, modulation, rng)
        _, batch = next(self.carrying(modulation)._batches(sent, rng))
        lost_db = loss_db(self.propagation.llrs(batch), bits[: len(batch)], from_rows(known, len(batch)), modulation)
        return known * np.float32(10 ** (-lost_db / 10))

    def _batches(self, sent: Rows, rng: np.random.Generator) -> Iterator[tuple[slice, SlotBatch]]:
        slot = self.propagation.slot
        gains = LANES * SLOT_SYMBOLS * slot.grid.subcarriers * slot.grid.layers * slot.channel.antennas
        step = max(1, _GAINS_IN_A_BATCH // gains)
        for first in range(0, len(self.amplitude), step):
            own, count = slice(first, first + step), min(step * LANES, self.count - first * LANES)
            true, amplitude = self.true.of_groups(own), self.amplitude[own]
            received = receive_grid(slot, true, amplitude, self.dmrs[own], sent[own], rng)
            read_truth = functools.partial(_read_truth, self.propagation, true, count)
            yield own, batch_of(slot, received, amplitude, count, read_truth, self.modulation)


def _own_copy(batch: SlotBatch) -> SlotBatch:
    """Copy the arrays that harqsim still needs after the call, since a user's function may change them in place."""
    return replace(
        batch, received=batch.received.copy(), is_data=batch.is_data.copy(), noise_variance=batch.noise_variance.copy()
    )


def _read_truth(propagation: OpenPropagation, true: Response, count: int) -> Samples:
    propagation.note_truth_is_read()
    return true.to_array(count)


def _as_bpsk(llr: NDArray[Any]) -> Reception:
    """Turn LLRs into BPSK samples y of amplitude 1, whose LLR is 4·y, so that they are stored and combined as usual."""
    samples = to_rows(np.clip(llr, -_SUREST_LLR, _SUREST_LLR) if llr.itemsize > 4 else llr)
    np.clip(samples, -_SUREST_LLR, _SUREST_LLR, out=samples)
    samples *= 0.25
    return Reception(samples, amplitude_rows(0, len(samples)))


def _random_symbols(groups: int, symbols: int, modulation: Modulation, rng: np.random.Generator) -> tuple[Rows, Bits]:
    words = rng.integers(0, 2**LANES, (groups, symbols * modulation.bits_per_symbol), np.uint16)
    order = modulation.by_component(np.arange(words.shape[1], dtype=np.int32))
    return map_words(words, order, np.array(modulation.points, np.float32)), from_words(words, groups * LANES)


def _check_signs(title: str, llr: NDArray[Any], bits: Bits) -> None:
    decided = int(np.count_nonzero(llr))
    wrong = int(np.count_nonzero(np.where(bits, llr > 0, llr < 0)))
    if wrong > max(0.55 * decided, decided / 2 + 2.5 * math.sqrt(decided)):
        raise InputError(
            f"{title} returned LLRs that look inverted: at {_TRIAL_DB:g} dB, {wrong / decided:.0%} have the wrong "
            "sign. Expected was ln P(0)/P(1), which is positive for a 0. Sionna's LLRs and most networks' logits have "
            "the other sign: return their negative."
        )
    if decided and llr.min() >= 0:
        warn(f"{title} returned no negative LLR. Expected was ln P(0)/P(1), not bits or probabilities.")
