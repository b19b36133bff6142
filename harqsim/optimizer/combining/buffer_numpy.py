"""The buffer model in numpy, for code blocks that share their parameters. buffer_kernels.py gives the same results.

The optimizer uses this form, so that predicting from a table does not wait for numba. segments.py defines the
footprints, states and parameters.
"""

import math

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.optimizer.combining import segments as places
from harqsim.optimizer.combining.conditions import family_conditions
from harqsim.optimizer.combining.segments import SEGMENTS, Layout, Singles, bit_levels, empty_footprint
from harqsim.radio.constellations import Modulation

SCORES = places.LOWEST_SCORE + places.SCORE_STEP * np.arange(places.SCORE_POINTS)


def footprint(layout: Layout, positions: Numbers, modulation: Modulation) -> Singles:
    """Return the footprint of a transmission that sends the codeword's `positions`, in the mapper's order."""
    made, segments = empty_footprint(modulation).copy(), layout.segment_of[positions]
    np.add.at(made, (np.resize(bit_levels(modulation), len(positions)), segments), layout.bit_share[segments])
    return made


def add(states: Singles, transmission: Singles, snr_db: Floats) -> None:
    """Add the footprint `transmission` to each of the `states`, in place. `snr_db` has each one's effective SINR."""
    coverage, tables = np.hsplit(transmission[transmission[:, SEGMENTS] != 0], [SEGMENTS])
    place = ((snr_db - places.LOWEST_DB) / places.STEP_DB).clip(-100, places.SNR_POINTS - 1)
    information = -np.expm1(-np.exp(_between(tables, place)))
    gathered, covered = information.T.astype(np.float32) @ coverage, coverage.sum(axis=0)
    known = states[:, :SEGMENTS]
    for lap in range(max(math.ceil(covered.max() - 0.001), 1)):
        new = gathered * ((covered - lap).clip(0, 1) / np.maximum(covered, 1e-9))
        unknown = (1 - known) * (1 - new)
        known += new - known * new * (1 + places.OVERLAP * unknown * (1 + unknown))
    states[:, SEGMENTS] += gathered.sum(axis=1)


def margins(states: Singles, parameters: Floats) -> tuple[Floats, Floats]:
    """Return the useful bits that each block has beyond those that it needs, and their standard deviation."""
    weights = family_conditions()[int(parameters[places.FAMILY])].weights.astype(np.float32)
    message, segment_bits = parameters[places.MESSAGE_SEGMENTS], parameters[places.SEGMENT_BITS]
    state, fillers = states[:, :SEGMENTS], parameters[:SEGMENTS].astype(np.float32)
    heard = (1 - fillers) * state
    known, received, weak = fillers + heard, heard.sum(axis=1) + 1e-9, (heard * (1 - state)).sum(axis=1)
    repeated = 1 - (state.sum(axis=1) + 1e-9) / (states[:, SEGMENTS] + 1e-9)
    systematic = heard[:, : math.ceil(message)].sum(axis=1)
    constant, for_weak, for_repeats, for_systematic = parameters[places.CORRECTIONS : places.LOG_ODDS]
    correction = constant + ((for_weak + for_repeats * repeated) * weak + for_systematic * systematic) / received
    linear, bent, offsets = weights[:-1, :, 0], weights[:-1, :, 1], weights[-1, :, 0]
    sums = (known @ linear + (known * (1 - known)) @ bent).astype(float) + offsets * message
    sums += np.outer(correction / segment_bits, 1 - offsets)
    least, softness = sums.min(axis=1), places.SOFTNESS * message
    useful = least - softness * np.log(np.exp((least[:, None] - sums) / softness).sum(axis=1))
    variance = parameters[places.NOISE_VARIANCE] * weak + parameters[places.CODE_VARIANCE]
    return useful * segment_bits - parameters[places.NEEDED_BITS], np.sqrt(variance)


def failure_chances(scores: Floats, parameters: Floats) -> Floats:
    """Return each block's BLER at its score, which is its margin of useful bits in standard deviations."""
    place = ((scores - places.LOWEST_SCORE) / places.SCORE_STEP).clip(0, 1e6)
    log_odds = _between(parameters[places.LOG_ODDS :], place)
    return np.where(place > 0, 1 / (1 + np.exp(np.minimum(-log_odds, 700))), 1.0)


def _between(table: Floats | Singles, place: Floats) -> Floats:
    """Interpolate along the table's last axis, and go on straight beyond its ends."""
    point = place.astype(np.intp).clip(0, table.shape[-1] - 2)
    return np.asarray(table[..., point] + (table[..., point + 1] - table[..., point]) * (place - point))
