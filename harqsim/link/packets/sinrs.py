"""Effective SINRs of whole slots, and of code blocks on any of their PRBs, by MIESM."""

import functools
from collections.abc import Sequence

import numpy as np

from harqsim.base.arrays import Flags, Floats, Numbers
from harqsim.codes.mcs import entries
from harqsim.link.link import CodedLink
from harqsim.radio.constellations import Modulation, get_modulation
from harqsim.radio.information import information_of, to_steps
from harqsim.simd.jit import kernel
from harqsim.simd.layout import Indices, Rows, from_rows

_FOR_CAPACITY = 64  # about this many of a slot's SINRs are enough for its capacity


class SlotSinrs:
    """The SINRs of some slots, sampled at even steps through their modulation symbols.

    `prbs` gives the PRB of each sample, and is None if the SINRs do not vary over frequency.
    """

    def __init__(self, sinrs: Rows, prbs: Indices | None, slots: int) -> None:
        self._steps = to_steps(from_rows(sinrs, slots))
        self._prbs = np.zeros(0, np.intp) if prbs is None else prbs.astype(np.intp)

    def wideband_db(self, slots: Numbers, modulation: Modulation) -> Floats:
        return information_of(modulation).effective_db(self._steps[slots])

    def of_code_blocks(
        self,
        slots: Numbers,
        first_prbs: Numbers,
        end_prbs: Numbers,
        is_sent: Flags,
        modulations: Sequence[Modulation],
        kinds: Numbers,
    ) -> Floats:
        """Return the effective SINR in dB of each code block of some grants, and NaN where `is_sent` is false.

        Grant i lies in slot `slots[i]`, from PRB `first_prbs[i]` to just below `end_prbs[i]`, and has the modulation
        `modulations[kinds[i]]`. The code blocks that it sends take equal, consecutive shares of its resource elements.
        """
        distinct, gaps, table_of = _tables(tuple(modulations))
        tables, mean_gaps, least_steps = (
            table_of[kinds],
            np.full(is_sent.shape, np.nan),
            np.zeros(is_sent.shape, np.intp),
        )
        places = np.column_stack([slots, first_prbs, end_prbs, tables])
        _mean_gaps(self._steps, self._prbs, places, np.ascontiguousarray(is_sent), gaps, mean_gaps, least_steps)
        for table in np.flatnonzero(np.bincount(tables)).tolist():
            own, information = tables == table, information_of(distinct[table])
            mean_gaps[own] = np.maximum(information.snr_of_gap(mean_gaps[own]), information.snr_db[least_steps[own]])
        return mean_gaps


def capacities(link: CodedLink, sinrs: Rows, slots: int) -> Floats:
    """Return each slot's bit-wise mutual information, with whichever modulation of the MCS table gives the most."""
    steps = to_steps(from_rows(sinrs[:, :: max(sinrs.shape[1] // _FOR_CAPACITY, 1)], slots))
    return np.asarray(np.max([each.take(steps).mean(axis=1) for each in _informations(link)], axis=0))


def flat_capacities(link: CodedLink, sinr_db: Floats) -> Floats:
    """Return the mutual information of the best modulation, as `capacities` does, for slots with one SINR each."""
    return np.asarray(np.max(_informations(link), axis=0).take(to_steps(10 ** (sinr_db / 10))))


def _informations(link: CodedLink) -> list[Floats]:
    modulations = [link.chain.modulation]
    if link.mcs:
        modulations = [get_modulation(name) for name in {each.modulation for each in entries(link.mcs.table).values()}]
    return [each.bits_per_symbol - information_of(each).gap for each in modulations]


@functools.lru_cache(16)
def _tables(modulations: tuple[Modulation, ...]) -> tuple[list[Modulation], Floats, Numbers]:
    """Return the distinct modulations, the `Information.gap` of each, and each input's index among them."""
    distinct = list(dict.fromkeys(modulations))
    gaps = np.array([information_of(each).gap for each in distinct])
    return distinct, gaps, np.array([distinct.index(each) for each in modulations])


@kernel
def _mean_gaps(
    steps: Numbers, prbs: Numbers, places: Numbers, is_sent: Flags, gaps: Floats, means: Floats, least: Numbers
) -> None:
    granted = np.empty(steps.shape[1], np.intp)
    for i in range(len(places)):
        own, first, end, table = steps[places[i, 0]], places[i, 1], places[i, 2], gaps[places[i, 3]]
        count = 0
        for j in range(len(prbs)):
            granted[count] = own[j]
            count += first <= prbs[j] < end
        if count == 0:  # the SINRs do not vary over frequency
            granted[:] = own
            count = len(own)
        blocks, turn = is_sent[i].sum(), 0
        for b in range(is_sent.shape[1]):
            if is_sent[i, b]:
                start = min(round(turn * count / blocks), count - 1)
                turn += 1
                stop = max(round(turn * count / blocks), start + 1)
                total, lowest = 0.0, granted[start]
                for j in range(start, stop):
                    total += table[granted[j]]
                    lowest = min(lowest, granted[j])
                means[i, b], least[i, b] = total / (stop - start), lowest
