"""The windows of PRBs within which an estimator smooths: PRB bundles, or a window that slides over the band.

An estimator takes the windows of one size side by side, as if they were further receive antennas.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from harqsim.base.arrays import Numbers
from harqsim.radio.response import Weights
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Rows, empty_rows


class WindowSize(NamedTuple):
    """The windows of one size."""

    prbs: int
    starts: Numbers  # the first PRB of each window

    def gather(self, dmrs: Rows, band_prbs: int) -> Rows:
        """Cut the band's DM-RS into these windows, and put the windows on the antenna axis.

        `dmrs` is (groups, symbols, pilots, antennas, 2, LANES). The result is (groups, symbols, pilots of a window,
        windows · antennas, 2, LANES).
        """
        groups, symbols, pilots, antennas = dmrs.shape[:4]
        per_prb = pilots // band_prbs
        places = np.add.outer(np.arange(per_prb * self.prbs), per_prb * self.starts)
        gathered = empty_rows(groups, symbols, *places.shape, antennas, 2)
        dmrs.take(places, axis=2, out=gathered, mode="clip")
        return gathered.reshape(groups, symbols, len(places), -1, 2, LANES)


class Windows(NamedTuple):
    sizes: tuple[WindowSize, ...]
    serving: Numbers  # for each PRB, the window that gives its estimate, numbered across all the sizes

    @classmethod
    def of_bundles(cls, prbs: int, bundle: int) -> Self:
        """Make a window of each PRB bundle. Bundles start at the allocation's first PRB, and the last may be short."""
        whole, rest = divmod(prbs, bundle)
        sizes = [WindowSize(bundle, bundle * np.arange(whole))] if whole else []
        sizes += [WindowSize(rest, np.array([prbs - rest]))] if rest else []
        return cls(tuple(sizes), np.arange(prbs) // bundle)

    @classmethod
    def sliding(cls, prbs: int, size: int, step: int) -> Self:
        """Make windows of `size` PRBs that slide over the band, but not past its edges.

        Each gives the estimate for the `step` PRBs in its middle, and the outermost also for the PRBs at the edges.
        """
        size = min(size, prbs)
        start_of_prb = np.clip(np.arange(prbs) // step * step - (size - step) // 2, 0, prbs - size)
        starts, serving = np.unique(start_of_prb, return_inverse=True)
        return cls((WindowSize(size, starts),), serving)

    def served(self) -> list[tuple[Numbers, Numbers]]:
        """Return, for each size, the subcarriers that its windows estimate, indexed in the band and in the window."""
        window = np.repeat(self.serving, 12)
        places = np.arange(len(window)) - 12 * np.concatenate([size.starts for size in self.sizes])[window]
        edges = itertools.accumulate((len(size.starts) for size in self.sizes), initial=0)
        own = [np.flatnonzero((window >= low) & (window < high)) for low, high in itertools.pairwise(edges)]
        return [(subcarriers, places[subcarriers]) for subcarriers in own]

    def joined_weights(self, parts: Sequence[Weights]) -> Weights:
        """Return the `Weights` that expand the result of `joined_values` over the whole band.

        `parts` holds the weights of one window of each size, with the largest size first.
        """
        layers, _, width, _ = parts[0].in_frequency.shape
        terms, window = int(parts[0].first.max()) + width, np.repeat(self.serving, 12)
        first = np.zeros((layers, len(window)), np.int32)
        in_frequency = np.zeros((layers, len(window), width, 2), np.float32)
        for part, (subcarriers, places) in zip(parts, self.served(), strict=True):
            first[:, subcarriers] = part.first[:, places] + terms * window[subcarriers]
            in_frequency[:, subcarriers, : part.in_frequency.shape[2]] = part.in_frequency[:, places]
        return parts[0]._replace(first=first, in_frequency=in_frequency)

    def joined_values(self, parts: Sequence[Rows]) -> Rows:
        """Join the channel estimates from all sizes of window into the `values` of one `Response`.

        Each part has the shape (groups, times, windows · antennas, layers, terms, 2, LANES).
        """
        groups, times, columns, layers, terms = parts[0].shape[:5]
        antennas, start = columns // len(self.sizes[0].starts), 0
        values = empty_rows(groups, times, antennas, layers, int(self.serving[-1]) + 1, terms, 2)
        for size, part in zip(self.sizes, parts, strict=True):
            own = values[:, :, :, :, start : start + len(size.starts)]
            by_window = part.reshape(groups, times, len(size.starts), antennas, *part.shape[3:])
            own[..., : part.shape[4], :, :] = np.moveaxis(by_window, 2, 4)
            own[..., part.shape[4] :, :, :] = 0
            start += len(size.starts)
        return values.reshape(groups, times, antennas, layers, -1, 2, LANES)
