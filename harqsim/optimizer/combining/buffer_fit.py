"""Fits the buffer model to the BLER curves of one table that was measured over AWGN.

A code block's *margin* is its useful bits beyond those that the decoder needs, and its *score* is that margin in
standard deviations. The *plain* curve is the BLER after one transmission.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.combining import buffer_numpy
from harqsim.optimizer.combining.buffer_numpy import SCORES
from harqsim.optimizer.combining.conditions import family_conditions
from harqsim.optimizer.combining.segments import CORRECTION_COUNT, STATE_SIZE, Layout, Singles, WholeTransmissions
from harqsim.optimizer.curves.calibration import middle, snr_at
from harqsim.optimizer.curves.interpolation import Curve
from harqsim.optimizer.curves.measured import MeasuredCurves

# The fit's weights: of its error on the plain curve, of its errors on curves after transmissions of equal and of
# unequal SNRs, and of the size of each correction.
_PLAIN, _EQUAL, _UNEQUAL, _CORRECTION = 10.0, 1.0, 0.3, np.array([0.0, 0.06, 0.01, 0.06])
_FIT_STEPS, _NUDGE = 3, 1e-3
_UNHEARD_DB = -200.0


@dataclass(frozen=True)
class BufferFit:
    """What one AWGN table says of its code, decoder and modulation, for code blocks of any size."""

    log_odds: Floats  # the log-odds of a block's failure, at each of the scores
    corrections: Floats  # the corrections to the code family's conditions, as shares of a block's bits

    @classmethod
    def fitted(cls, curves: MeasuredCurves, sent: WholeTransmissions) -> Self:
        """Fit the `curves` that were measured on the transmissions `sent`."""
        plain, fit = curves.curves[0], cls(-SCORES, np.zeros(CORRECTION_COUNT))
        half_db = float(snr_at(plain, np.array([0.5]))[0])
        later = [(key, snr_db) for key, curve in curves.by_round.items() if (snr_db := middle(curve)) is not None]
        states = whole_states(sent, [[half_db], *(key.snrs_db(snr_db) for key, snr_db in later)])
        weights = np.array([_PLAIN, *(_UNEQUAL if key.strong else _EQUAL for key, _ in later)])
        for _ in range(_FIT_STEPS):
            fit = fit._corrected(sent, states, weights)
        return replace(fit, log_odds=fit._log_odds(sent, plain))

    def block_parameters(self, layout: Layout, repeat_correction: float) -> Floats:
        """Return the parameters of a code block with this layout."""
        family, bits = family_conditions()[layout.family], layout.message_bits
        needed = layout.size + family.short_block_bits * bits ** (1 / 3)
        variances = family.noise_variance * layout.segment_bits, family.code_variance * bits + 1
        tenth = np.interp(np.log(9), -self.log_odds, SCORES)
        own = layout.family, layout.segment_bits, layout.message_segments, needed, *variances, tenth
        corrections = np.add(self.corrections, [0, 0, repeat_correction, 0]) * bits
        return np.concatenate([layout.fillers, own, corrections, self.log_odds])

    def _margins(self, sent: WholeTransmissions, states: Singles) -> tuple[Floats, Floats]:
        return buffer_numpy.margins(states, self.block_parameters(sent.layout, sent.repeat_correction))

    def _spare(self, sent: WholeTransmissions, states: Singles) -> Floats:
        """Return each block's margin beyond the one at which half of the packets fail, as a share of its bits."""
        margins, deviations = self._margins(sent, states)
        return np.asarray((margins + deviations * np.log(2 ** (1 / sent.blocks) - 1)) / sent.layout.message_bits)

    def _corrected(self, sent: WholeTransmissions, states: Singles, weights: Floats) -> Self:
        """Take a Gauss–Newton step towards the corrections with which half of each kind of packet in `states` fails."""
        spare, nudged = self._spare(sent, states), self.corrections + _NUDGE * np.eye(CORRECTION_COUNT)
        effects = [(replace(self, corrections=each)._spare(sent, states) - spare) / _NUDGE for each in nudged]
        system = np.vstack([np.transpose(effects) * weights[:, None], np.diag(_CORRECTION)])
        misses = np.concatenate([spare * weights, _CORRECTION * self.corrections])
        return replace(self, corrections=self.corrections - np.linalg.lstsq(system, misses, rcond=None)[0])

    def _log_odds(self, sent: WholeTransmissions, plain: Curve) -> Floats:
        """Return the log-odds of a block's failure at each of `SCORES`, such that one transmission matches `plain`."""
        low, high = snr_at(plain, np.array([0.999, 1e-5]))
        snr_db = np.linspace(low - 0.01, high + 0.01, 200)
        margins, deviations = self._margins(sent, whole_states(sent, snr_db[:, None].tolist()))
        per = plain(snr_db)
        is_known = (per > 0) & (per < 1)
        if is_known.sum() < 2:
            return -SCORES
        scores = np.maximum.accumulate(margins / deviations)[is_known]
        log_odds = np.log(np.expm1(-np.log1p(-per[is_known]) / sent.blocks))
        beyond = SCORES - SCORES.clip(scores[0], scores[-1])
        return np.asarray(np.interp(SCORES, scores, log_odds) - beyond)


def measured_rounds(curves: MeasuredCurves) -> int:
    """Return the number of transmissions whose footprints a fit to these curves needs."""
    return max((key.round for key in curves.by_round), default=1)


def whole_states(sent: WholeTransmissions, packets_db: Sequence[Sequence[float]]) -> Singles:
    """Return the state of one code block of each packet, after the transmissions `sent`.

    `packets_db[i]` lists the SNR of each transmission that packet i has had.
    """
    states = np.zeros((len(packets_db), STATE_SIZE), np.float32)
    for n in range(max(map(len, packets_db))):
        snr_db = np.array([own[n] if n < len(own) else _UNHEARD_DB for own in packets_db])
        buffer_numpy.add(states, sent.footprints[n], snr_db + sent.gain_db)
    return states
