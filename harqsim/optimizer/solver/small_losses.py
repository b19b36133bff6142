"""The chance that a packet fails all its transmissions, by the model of `combining.buffer`, however small it is.

A small loss comes from rare fades, such as one in which only redundancy versions 1 and 2 have a usable SNR. So a
population of packets is followed through its transmissions, with importance sampling: half of the SNRs are drawn below
the link's waterfall, with weights that make up for that. After each transmission, the packets that still fail are
copied to refill the population.
"""

from typing import TYPE_CHECKING

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.channels.laws import Fading
from harqsim.optimizer.combining import buffer_numpy
from harqsim.optimizer.combining.buffer_fit import BufferFit, measured_rounds
from harqsim.optimizer.combining.outline import outlined
from harqsim.optimizer.combining.segments import STATE_SIZE, WholeTransmissions
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.optimizer.solver.problem import Problem
from harqsim.tables.settings import facts_of

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink
    from harqsim.optimizer.combining.buffer import BufferModel

_PACKETS, _LATTICE_STEP = 2584, 1597  # Fibonacci numbers, whose lattice pairs packets and SNRs evenly
_GAINS_DB = np.arange(-100, 40, 0.05)  # the law's distribution function is inverted on these


def buffer_model(problem: Problem) -> "tuple[BufferModel, CodedLink]":
    """Return the buffer model fitted to the problem's AWGN table, and the link on which that table was measured."""
    from harqsim.optimizer.combining.buffer import BufferModel  # loads numba

    curves, subject = problem.curves, problem.subject
    assert isinstance(curves, MeasuredCurves) and subject is not None
    return problem.once("buffer", lambda: BufferModel.of(curves, subject.measured_link)), subject.measured_link


def transmissions(problem: Problem) -> WholeTransmissions | None:
    """Describe the transmissions on which the problem's table was measured, for the buffer model.

    Returns None if that model does not apply, as for a table with fading, channel estimation or an unknown code.
    """
    curves, subject = problem.curves, problem.subject
    if not (isinstance(curves, MeasuredCurves) and subject and subject.has_link):
        return None
    if problem.is_faded or facts_of(curves.link).is_estimated:
        return None

    def of_the_link() -> WholeTransmissions | None:
        from harqsim.optimizer.combining.buffer import knows_link, whole_transmissions  # loads numba

        link = subject.measured_link
        return whole_transmissions(link, measured_rounds(curves)) if knows_link(link) else None

    return problem.once("transmissions", lambda: outlined(curves.link, measured_rounds(curves)) or of_the_link())


def failures(problem: Problem, mean_snr_db: float, rounds: int) -> Floats:
    """Return the chance that a packet still fails after each of `rounds` transmissions that fade independently."""
    curves, sent = problem.curves, transmissions(problem)
    assert isinstance(curves, MeasuredCurves) and sent
    fit = problem.once("buffer fit", lambda: BufferFit.fitted(curves, sent))
    parameters = fit.block_parameters(sent.layout, sent.repeat_correction)
    waterfall_db = problem.cells.snr_db[np.argmax(problem.cells.plain < 0.01)]
    gains_db, weights = _drawn_gains(problem.fading.at(mean_snr_db), waterfall_db - mean_snr_db)
    states, failing, shares = np.zeros((_PACKETS, STATE_SIZE), np.float32), np.ones(_PACKETS), np.ones(_PACKETS)
    found = np.zeros(rounds)
    for n in range(rounds):
        buffer_numpy.add(states, sent.footprints[n], mean_snr_db + sent.gain_db + gains_db)
        margins, deviations = buffer_numpy.margins(states, parameters)
        bler = buffer_numpy.failure_chances(margins / deviations, parameters)
        # The blocks of a packet are alike and share its SNRs. One uniform number decides all of a block's decodings.
        now = np.minimum(1 - (1 - bler) ** sent.blocks, failing)
        chances = shares * weights * now / failing
        found[n] = chances.sum()
        if not found[n]:
            break
        # Copies are in proportion to the square root of a packet's chance, so that rare, deeply faded packets remain.
        copies, order = np.sqrt(chances) * _PACKETS / np.sqrt(chances).sum(), np.argsort(margins, kind="stable")
        kept = order[np.searchsorted(np.cumsum(copies[order]), np.arange(_PACKETS) + 0.5)]
        states, failing, shares = states[kept], now[kept], _PACKETS * chances[kept] / copies[kept]
    return found


def _drawn_gains(fading: Fading, threshold_db: float) -> tuple[Floats, Floats]:
    """Return a fading gain in dB for each packet, and the chance that each gain stands for.

    Half of the gains lie below `threshold_db`, or below the median if that is lower, and they are densest in the
    deepest fades. They are shuffled by `_LATTICE_STEP`, so that neighbouring packets get very different gains.
    """
    below = np.asarray(fading.cdf(10 ** (_GAINS_DB / 10)), float)
    low = float(np.clip(np.interp(threshold_db, _GAINS_DB, below), 1e-12, 0.5))
    even = np.linspace(0, 1, _PACKETS + 1)
    edges = np.where(even < 0.5, low * (2 * even) ** 2, low + (1 - low) * (2 * even - 1))
    gains_db = _GAINS_DB[np.searchsorted(below, (edges[:-1] + edges[1:]) / 2).clip(max=len(below) - 1)] - 0.025
    order = np.arange(_PACKETS) * _LATTICE_STEP % _PACKETS
    return gains_db[order], np.diff(edges)[order]
