"""The mapping from a channel and its receiver to the effective SNR at which a link's AWGN curves are read."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import InputError, flag
from harqsim.channels.laws import Fading
from harqsim.channels.options import ChannelOptions
from harqsim.link.link import CodedLink
from harqsim.link.passage import Passage, Propagation
from harqsim.link.stored import link_from_settings
from harqsim.radio.constellations import Modulation
from harqsim.radio.information import information_of, to_steps
from harqsim.radio.noise import amplitude_rows
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import from_rows

_LAW_SLOTS, _SLOTS_AT_ONCE = 8192, 256


def sinr_steps(slots: Passage, count: int) -> Numbers:
    return to_steps(from_rows(slots.sinrs(), count))


def misjudged_db(slots: Passage, count: int) -> Floats:
    """Return the dB by which the true SNRs exceed those that the receiver expects, of shape (packets, 1)."""
    rows = slots.misjudged_db()
    return np.zeros((count, 1)) if rows is None else from_rows(rows, count).astype(float)


@dataclass(frozen=True)
class EffectiveSnr:
    """MIESM over each code block's own resource elements."""

    modulation: Modulation
    edges: tuple[float, ...]  # the boundaries of the code blocks, as shares of a packet's symbols
    gain_db: float = 0.0  # the antenna gain of the link on which the AWGN curves were measured

    @classmethod
    def of(cls, link: CodedLink, gain_db: float = 0.0) -> Self:
        chain = link.chain
        return cls(chain.modulation, (0.0, *(block.stop / link.symbols for block in chain.symbols)), gain_db)

    @property
    def code_blocks(self) -> int:
        return len(self.edges) - 1

    def of_code_blocks(self, steps: Numbers) -> Floats:
        """The effective SNRs in dB, of shape (packets, code blocks), from the (packets, samples) of `sinr_steps`."""
        table, samples = information_of(self.modulation), steps.shape[1]
        columns = []
        for low, high in itertools.pairwise(self.edges):
            start = min(round(low * samples), samples - 1)
            columns.append(table.effective_db(steps[:, start : max(round(high * samples), start + 1)]))
        return np.stack(columns, axis=1) - self.gain_db

    def law(self, link: CodedLink) -> Fading:
        """Return the distribution of the weakest code block's effective SNR, as a ratio to the mean SNR."""
        by_mean = functools.partial(_law_at, self, link.chain.propagation)
        return Fading(
            lambda gain: by_mean(0).cdf(gain),
            lambda rng, n: by_mean(0).sample(rng, n),
            name="effective SNR",
            by_mean=by_mean,
        )


def moved(name: str, settings: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[CodedLink, EffectiveSnr]:
    """Move the link of an AWGN table to the channel in `changes`, and return it with its effective-SNR mapping.

    `settings` are the table's link settings, and `name` names the table in an error message.
    """
    own = link_from_settings(settings)
    link = link_from_settings(settings, **changes)
    refuse_other_code(name, own, link, changes)
    return link, EffectiveSnr.of(link, own.chain.gain_db)


def refuse_other_code(name: str, measured: CodedLink, changed: CodedLink, changes: Mapping[str, Any]) -> None:
    """Raise an error if `changes` alter the channel code or modulation with which the table `name` was measured."""
    pairs = [(changed.chain.of(n), measured.chain.of(n)) for n in range(2)]
    if any((new.code, new.modulation) != (old.code, old.modulation) for new, old in pairs):
        others = [flag(each) for each in changes if each not in ChannelOptions.declared()]
        raise InputError(
            f"{', '.join(others)} would make another link than that of {name}, whose curves would then not hold. "
            "Beside a table, give only a channel and a receiver; or measure a table with these options."
        )


@functools.lru_cache(256)
def _law_at(effective: EffectiveSnr, propagation: Propagation, mean_snr_db: float) -> Fading:
    """Sample the effective SNR's distribution at one mean SNR. All means share one seed, so results vary smoothly."""
    rng, found = np.random.default_rng(0), []
    for _ in range(_LAW_SLOTS // _SLOTS_AT_ONCE):
        process = propagation.start(_SLOTS_AT_ONCE, 1, rng)
        slots = process(0, amplitude_rows(mean_snr_db, _SLOTS_AT_ONCE // LANES), rng)
        found.append(effective.of_code_blocks(sinr_steps(slots, _SLOTS_AT_ONCE)).min(axis=1))
    gains = np.sort(10 ** ((np.concatenate(found) - mean_snr_db) / 10))
    below = (np.arange(len(gains)) + 0.5) / len(gains)
    return Fading(lambda gain: np.interp(gain, gains, below, 0, 1), lambda rng, n: rng.choice(gains, n))
