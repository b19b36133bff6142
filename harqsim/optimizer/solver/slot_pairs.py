"""Samples a channel in pairs of slots, so that a retransmission's SNR can be drawn given an earlier slot's SNR.

A slot's *grade* is the quantile bin of its wideband SNR. A *width* is a number of neighbouring PRBs.
"""

import functools
from dataclasses import dataclass

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import MAX_SNR_DB
from harqsim.channels.in_time import FadingInTime
from harqsim.link.effective import misjudged_db
from harqsim.link.packets.sinrs import SlotSinrs
from harqsim.link.passage import Propagation
from harqsim.radio.constellations import Modulation
from harqsim.radio.noise import amplitude_rows
from harqsim.simd.lanes import LANES

_RUNS, _RUNS_AT_ONCE, _FLAT_RUNS = 4096, 256, 2**17
# A slot's grade says between which of these quantiles its wideband SNR lies. The grades are finest in deep fades.
_GRADE_EDGES = np.array(
    [0.002, 0.006, 0.015, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98]
)
GRADES = len(_GRADE_EDGES) + 1


@dataclass(frozen=True)
class SlotPairs:
    """Sampled slots, each with the wideband SNR of an earlier slot. The SNRs are effective SINRs in dB."""

    widths: Numbers  # the rising numbers of neighbouring PRBs that were sampled; the last is the whole slot
    snr_db: Floats  # (samples, widths)
    earlier_db: Floats  # (samples,)

    def any(self, quantiles: Floats) -> Numbers:
        """Return the indices of the samples at these `quantiles` of all samples, ranked by rising SNR."""
        return self.following(np.array(GRADES), quantiles)

    def following(self, grades: Numbers, quantiles: Floats) -> Numbers:
        """Return the indices of samples whose earlier slot has the given `grades`.

        Each is at one of the `quantiles` of such samples, ranked by rising SNR.
        """
        order, starts, counts = self._by_earlier_grade
        return np.asarray(order[starts[grades] + (quantiles * counts[grades]).astype(np.intp)])

    @functools.cached_property
    def grades(self) -> Numbers:
        return self._graded(self.snr_db[:, -1])

    def _graded(self, wideband_db: Floats) -> Numbers:
        return np.searchsorted(np.quantile(self.earlier_db, _GRADE_EDGES), wideband_db)

    @functools.cached_property
    def _by_earlier_grade(self) -> tuple[Numbers, Numbers, Numbers]:
        """Sample indices, sorted by the earlier slot's grade and then by SNR, and each grade's start and count."""
        rising = np.argsort(self.snr_db[:, len(self.widths) // 3 :].mean(axis=1), kind="stable")
        earlier = self._graded(self.earlier_db)[rising]
        counts = np.bincount(earlier, minlength=GRADES + 1)
        starts = np.where(counts, np.cumsum(counts) - counts, len(rising))  # a grade with no samples takes them all
        order = np.concatenate([rising[np.argsort(earlier, kind="stable")], rising])
        return order, starts, np.where(counts, counts, len(rising))


def nearest(rising: Numbers, values: Numbers) -> Numbers:
    """Return the place of the entry of `rising` that is nearest to each of the `values`."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, values)


def widths_up_to(prbs: int) -> Numbers:
    """Return every number of PRBs up to 25, and further ones in steps of about 6 %."""
    return np.unique(np.minimum(np.concatenate([np.arange(1, 26), np.rint(25 * 1.06 ** np.arange(50))]), prbs)).astype(
        np.intp
    )


def flat_pairs(fading: FadingInTime, mean_sinr_db: float, lag: int) -> SlotPairs:
    """Sample pairs of slots under flat fading.

    If the fading is a recorded trace, the two slots are `lag` slots apart. Otherwise `lag` is ignored, and the two are
    one step of `fading` apart, since its correlation is already stated for one HARQ round trip.
    """
    lag = lag if fading.law.trace is not None else 1
    runs = max(_FLAT_RUNS // lag, 1)
    gains = fading.gains(np.arange(runs), runs, lag, np.random.default_rng(0))
    earlier, later = (mean_sinr_db + 10 * np.log10(next(gains) + 1e-300) for _ in range(2))
    return SlotPairs(np.ones(1, np.intp), later.clip(-MAX_SNR_DB, MAX_SNR_DB)[:, None], earlier)


@functools.lru_cache(8)
def link_pairs(propagation: Propagation, modulation: Modulation, prbs: int, mean_snr_db: float, lag: int) -> SlotPairs:
    """Sample a link's own channel and receiver, in slots of `prbs` that are `lag` slots apart.

    Each pair gives four samples: either slot may be the earlier one, and the PRBs may start at either band edge.
    """
    widths, lanes = widths_up_to(prbs), np.arange(_RUNS_AT_ONCE)
    firsts = np.concatenate([0 * widths, prbs - widths]).repeat(len(lanes))
    ends, slots = firsts + np.tile(widths, 2).repeat(len(lanes)), np.tile(lanes, 2 * len(widths))
    is_sent = np.ones((len(slots), 1), np.bool_)
    found = [
        sinrs.of_code_blocks(slots, firsts, ends, is_sent, [modulation], 0 * slots) + error_db[slots]
        for sinrs, error_db in _sampled(propagation, mean_snr_db, lag)
    ]
    snr_db = np.reshape(found, (-1, 2, 2, len(widths), len(lanes))).swapaxes(3, 4)  # by batch, time, edge and run
    return SlotPairs(widths, snr_db.reshape(-1, len(widths)), snr_db[:, ::-1, :, :, -1].ravel())


@functools.lru_cache(2)
def _sampled(propagation: Propagation, mean_snr_db: float, lag: int) -> list[tuple[SlotSinrs, Floats]]:
    """Return the SINRs that the receiver expects and their errors in dB, for each batch's earlier and later slots."""
    rng, found = np.random.default_rng(0), []
    for _ in range(_RUNS // _RUNS_AT_ONCE):
        process = propagation.start(_RUNS_AT_ONCE, 1, rng)
        for slot in 0, lag:
            passage = process(slot, amplitude_rows(mean_snr_db, _RUNS_AT_ONCE // LANES), rng)
            sinrs = SlotSinrs(passage.sinrs(), passage.sinr_prbs, _RUNS_AT_ONCE)
            found.append((sinrs, misjudged_db(passage, _RUNS_AT_ONCE)))
    return found
