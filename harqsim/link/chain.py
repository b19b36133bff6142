"""One code block's way from words to symbols, and from received samples to the decoder's soft values."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqsim.codes import soft
from harqsim.codes.lte.rate_matching import offset_start, selection, version_start
from harqsim.codes.lte.segmentation import Segment
from harqsim.codes.lte.trellis import CHANNEL_LIMIT
from harqsim.radio.constellations import Modulation
from harqsim.radio.demapper import WIDEST_LIMIT, demap_into
from harqsim.radio.mapper import map_words
from harqsim.radio.modem import exact_llrs
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, Words, empty_rows, from_rows, to_rows


class Reception(NamedTuple):
    """What was heard of one transmission."""

    part: int  # which part of the circular buffer it carried: 0 for a first round's
    samples: Rows  # (groups, n, LANES)
    amplitudes: Rows  # (groups, LANES): √snr


@dataclass(frozen=True)
class Chain:
    """Part i of the buffer starts where part i − 1 ended, or at entry i of `rv_sequence`, which repeats."""

    segment: Segment
    modulation: Modulation
    offset: float
    rv_sequence: tuple[int, ...]
    soft_buffer: int | None

    def transmit(self, streams: Words, part: int) -> Rows:
        """The symbols' coordinates for (groups, 3·(k + 4)) encoded words."""
        return map_words(streams, _slots(self, part), self._points)

    def positions(self, parts: Sequence[int]) -> Indices:
        """Where each row of `soften`'s result stands in the joined streams."""
        return _layout(self, tuple(parts))[0]

    def soften(self, receptions: Sequence[Reception], algorithm: str) -> Rows:
        """Demap and combine transmissions of the same codewords into soft values for `algorithm`."""
        positions, slots = _layout(self, tuple(r.part for r in receptions))
        groups = len(receptions[0].samples)
        if algorithm == "log-map":
            llr = np.zeros((groups * LANES, len(positions)))
            for r, rows in zip(receptions, slots, strict=True):
                values = exact_llrs(from_rows(r.samples, len(llr)), r.amplitudes.ravel(), self.modulation)
                np.add.at(llr.T, rows, np.moveaxis(values, 0, -1))
            return to_rows(llr)
        ratios = empty_rows(groups, len(positions))
        ratios.fill(1)
        limit = CHANNEL_LIMIT if algorithm == "map" else WIDEST_LIMIT
        for r, rows in zip(receptions, slots, strict=True):
            demap_into(ratios, r.samples, r.amplitudes, rows, self._points, limit)
        if algorithm == "max-log":
            soft.logarithm(ratios)
        return ratios

    @functools.cached_property
    def _points(self) -> Rows:
        return np.array(self.modulation.points, np.float32)


@functools.lru_cache(256)
def _slots(chain: Chain, part: int) -> Indices:
    """The position in the joined streams of each bit of each component that a part sends."""
    size, fillers, _, _, e = chain.segment
    if chain.rv_sequence:
        rv = chain.rv_sequence[part % len(chain.rv_sequence)]
        start, skip = version_start(size, rv, chain.soft_buffer), 0
    else:
        start, skip = offset_start(size, chain.offset), part * e
    return chain.modulation.by_component(selection(size, e, start, chain.soft_buffer, fillers=fillers, skip=skip))


@functools.lru_cache(64)
def _layout(chain: Chain, parts: tuple[int, ...]) -> tuple[Indices, list[Indices]]:
    """The positions worth a row, and each part's slots as rows. At a high rate, most parity bits get none."""
    sent = {part: _slots(chain, part) for part in parts}
    positions = np.union1d(np.arange(chain.segment.size), np.stack(list(sent.values()))).astype(np.int32)
    rows = {part: np.searchsorted(positions, slots).astype(np.int32) for part, slots in sent.items()}
    return positions, [rows[part] for part in parts]
