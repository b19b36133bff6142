"""The compiled loops of the buffer model, for code blocks that may differ in size and channel code.

The *buffer model* predicts decoding from the mutual information received for each part of the circular buffer.

buffer_numpy.py has the same operations in numpy, and segments.py defines the arrays.
"""

import math

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.optimizer.combining.segments import (
    BIT_LEVELS,
    CODE_VARIANCE,
    CONDITIONS,
    CORRECTIONS,
    FAMILY,
    LOG_ODDS,
    LOWEST_DB,
    LOWEST_SCORE,
    MESSAGE_SEGMENTS,
    NEEDED_BITS,
    NOISE_VARIANCE,
    OVERLAP,
    SCORE_POINTS,
    SCORE_STEP,
    SEGMENT_BITS,
    SEGMENTS,
    SNR_POINTS,
    SOFTNESS,
    STEP_DB,
    TENTH_SCORE,
    Singles,
)
from harqsim.simd.jit import kernel
from harqsim.simd.layout import Indices


@kernel
def cover(made: Singles, positions: Indices, levels: Numbers, segment_of: Numbers, bit_share: Floats) -> None:
    """Add the `positions` that a transmission sends to the footprint `made`."""
    counts = np.zeros((len(levels), SEGMENTS), np.int32)
    for symbol in range(len(positions) // len(levels)):
        for bit in range(len(levels)):
            counts[bit, segment_of[positions[symbol * len(levels) + bit]]] += 1
    for bit, level in enumerate(levels):
        for s in range(SEGMENTS):
            made[level, s] += counts[bit, s] * bit_share[s]


@kernel
def add_transmissions(
    states: Singles, rows: Numbers, footprints: Singles, footprint_rows: Numbers, snr_db: Floats
) -> None:
    covered, gathered = np.empty(SEGMENTS, np.float32), np.empty(SEGMENTS, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for i in range(len(rows)):
        state, levels = states[rows[i]], footprints[footprint_rows[i]]
        place = min(max((snr_db[i] - LOWEST_DB) / STEP_DB, -100.0), SNR_POINTS - 1.0)
        point = min(max(int(place), 0), SNR_POINTS - 2)
        for s in range(SEGMENTS):
            covered[s] = gathered[s] = zero
        for level in range(BIT_LEVELS):
            row = levels[level]
            if row[SEGMENTS] == 0:  # the constellation has no more levels
                break
            low, high = row[SEGMENTS + point], row[SEGMENTS + point + 1]
            information = np.float32(1 - math.exp(-math.exp(low + (high - low) * (place - point))))
            for s in range(SEGMENTS):
                covered[s] += row[s]
                gathered[s] += row[s] * information
        laps, unfinished = zero, 1
        while unfinished:  # once for each time that the transmission goes round the buffer
            unfinished = 0
            for s in range(SEGMENTS):
                left = covered[s] - laps
                new = gathered[s] * min(max(left, zero), one) / max(covered[s], np.float32(1e-9))
                unknown = (one - state[s]) * (one - new)
                overlap = state[s] * new * (one + np.float32(OVERLAP) * unknown * (one + unknown))
                state[s] += new - overlap
                unfinished += left > np.float32(1.001)
            laps += one
        state[SEGMENTS] += gathered.sum()


@kernel
def margins(states: Singles, rows: Numbers, parameters: Floats, parameter_rows: Numbers, weights: Floats) -> Floats:
    """Return three rows: each block's margin, its standard deviation, and the bits lacking for a BLER of 0.1.

    The margin is the useful bits beyond those that the decoder needs. Block i has the state `states[rows[i]]` and the
    parameters `parameters[parameter_rows[i]]`. `weights` holds `Conditions.weights` for each family of codes. A block
    needs every condition's weighted sum of information to reach the size of its message.
    """
    found, sums = np.empty((3, len(rows))), np.empty(CONDITIONS)
    for i in range(len(rows)):
        state, own = states[rows[i]], parameters[parameter_rows[i]]
        family, message = weights[int(own[FAMILY])], own[MESSAGE_SEGMENTS]
        first = second = third = fourth = total = weak = systematic = received = 0.0
        for s in range(SEGMENTS):
            heard = (1 - own[s]) * state[s]
            known = own[s] + heard
            if known > 0:
                weight, doubt = family[s], known * (1 - known)
                first += weight[0, 0] * known + weight[0, 1] * doubt
                second += weight[1, 0] * known + weight[1, 1] * doubt
                third += weight[2, 0] * known + weight[2, 1] * doubt
                fourth += weight[3, 0] * known + weight[3, 1] * doubt
                total += state[s]
                received += heard
                weak += heard * (1 - state[s])
                systematic += heard if s < message else 0.0
        repeated = 1 - (total + 1e-9) / (state[SEGMENTS] + 1e-9)
        for_weak_bits = (own[CORRECTIONS + 1] + own[CORRECTIONS + 2] * repeated) * weak
        correction = own[CORRECTIONS] + (for_weak_bits + own[CORRECTIONS + 3] * systematic) / (received + 1e-9)
        for c, useful in enumerate((first, second, third, fourth)):
            offset = family[SEGMENTS, c, 0]
            sums[c] = useful + offset * message + (1 - offset) * correction / own[SEGMENT_BITS]
        least, scale, nearness = min(sums[0], sums[1], sums[2], sums[3]), 1 / (SOFTNESS * message), 0.0
        for useful in sums:
            nearness += math.exp((least - useful) * scale)
        margin = (least - math.log(nearness) / scale) * own[SEGMENT_BITS] - own[NEEDED_BITS]
        deviation, shortfall = math.sqrt(own[NOISE_VARIANCE] * weak + own[CODE_VARIANCE]), 0.0
        for c, useful in enumerate(sums):
            short = own[TENTH_SCORE] * deviation - margin - (useful - least) * own[SEGMENT_BITS]
            shortfall = max(shortfall, short / (1 - family[SEGMENTS, c, 0]))
        found[0, i], found[1, i], found[2, i] = margin, deviation, shortfall
    return found


@kernel
def failure_chances(scores: Floats, parameters: Floats, parameter_rows: Numbers) -> Floats:
    """Return each block's BLER at its score, which is its margin in standard deviations.

    The log-odds in the block's parameters are interpolated, and extrapolated beyond the highest score.
    """
    chances = np.empty(len(scores))
    for i in range(len(scores)):
        log_odds = parameters[parameter_rows[i], LOG_ODDS:]
        place = min(max((scores[i] - LOWEST_SCORE) / SCORE_STEP, 0.0), 1e6)
        point = min(int(place), SCORE_POINTS - 2)
        between = log_odds[point] + (log_odds[point + 1] - log_odds[point]) * (place - point)
        chances[i] = 1 / (1 + math.exp(min(-between, 700.0))) if place > 0 else 1.0
    return chances
