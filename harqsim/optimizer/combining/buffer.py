"""The buffer model: the chance that a code block fails, from the information at each place of its circular buffer.

A transmission of any length, redundancy version and SNR leaves a `footprint`, which `add` adds to the block's state.
The conditions of the code's family turn the state into a *margin*, the useful bits beyond those that the decoder needs,
and a *score*, that margin in deviations. A table's curves then say how often a block of that score fails.
docs/model.md has the mathematics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base.arrays import Floats, Numbers
from harqsim.codes.code import Code
from harqsim.link.link import CodedLink
from harqsim.optimizer.combining import buffer_kernels as kernels
from harqsim.optimizer.combining.buffer_kernels import PARAMETER_SIZE, STATE_SIZE
from harqsim.optimizer.combining.conditions import all_weights, family_conditions
from harqsim.optimizer.combining.segments import FAMILIES, FOOTPRINT_SHAPE, Singles, footprint, layout_of, message_bits
from harqsim.optimizer.curves.calibration import middle, snr_at
from harqsim.optimizer.curves.interpolation import Curve
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.radio.information import is_tabulated

__all__ = ["FOOTPRINT_SHAPE", "PARAMETER_SIZE", "STATE_SIZE", "BufferModel", "add", "bler", "footprint", "lacking_bits"]

_SCORES = kernels.LOWEST_SCORE + kernels.SCORE_STEP * np.arange(kernels.SCORE_POINTS)
# The fit weighs a miss on the plain curve, on equal and on unequal transmissions, and the size of each correction.
_PLAIN, _EQUAL, _UNEQUAL, _CORRECTION = 10.0, 1.0, 0.3, np.array([0.0, 0.06, 0.01, 0.06])
_FIT_STEPS, _NUDGE = 3, 1e-3
# The LLRs of a QAM bit are not Gaussian, and gain less from a repeat. They gain least if the same symbol comes again.
# These are the corrections for that before any fit, for each bit level of the constellation after its first.
_REPEATED_BITS, _REPEATED_SYMBOLS = -0.25, -0.7


@dataclass(frozen=True)
class BufferModel:
    """What one AWGN table says of its code, decoder and modulation, for code blocks of any size."""

    log_odds: Floats  # of a block's failure, at each of the scores
    corrections: Floats  # of its family's conditions, as shares of a block's bits

    @classmethod
    def of(cls, curves: MeasuredCurves, link: CodedLink) -> Self:
        """Fit the model to the `curves` of an AWGN table, whose own link is `link`."""
        plain, model = curves.curves[0], cls(-_SCORES, np.zeros(kernels.CORRECTION_COUNT))
        half_db = float(snr_at(plain, np.array([0.5]))[0])
        later = [(key, snr_db) for key, curve in curves.by_round.items() if (snr_db := middle(curve)) is not None]
        states = whole_states(link, [[half_db], *(key.snrs_db(snr_db) for key, snr_db in later)])
        weights = np.array([_PLAIN, *(_UNEQUAL if key.strong else _EQUAL for key, _ in later)])
        for _ in range(_FIT_STEPS):
            model = model._corrected(link.chain.code, states, weights)
        return replace(model, log_odds=model._log_odds(link, plain))

    def parameters(self, code: Code, b: int) -> Floats:
        """Return all that `bler` and `lacking_bits` need of code block `b`, as `PARAMETER_SIZE` numbers."""
        layout, bits = layout_of(code, b), message_bits(code.blocks[b])
        family = family_conditions()[layout.family]
        needed = code.blocks[b].size + family.short_block_bits * bits ** (1 / 3)
        variances = family.noise_variance * layout.segment_bits, family.code_variance * bits + 1
        tenth = np.interp(np.log(9), -self.log_odds, _SCORES)
        own = layout.family, layout.segment_bits, layout.message_segments, needed, *variances, tenth
        corrections = np.add(self.corrections, [0, 0, _repeat_correction(code), 0]) * bits
        return np.concatenate([layout.fillers, own, corrections, self.log_odds])

    def _packet_margins(self, code: Code, states: Singles) -> Floats:
        """Return the mean margin of each packet's blocks and its deviation, as shares of their bits, in two rows."""
        blocks, rows = len(code.blocks), np.arange(len(states))
        parameters = np.array([self.parameters(code, b) for b in range(blocks)])
        found = _margins(states, rows, parameters, rows % blocks)[:2].reshape(2, -1, blocks)
        return np.asarray((found / list(map(message_bits, code.blocks))).mean(axis=2))

    def _spare(self, code: Code, states: Singles) -> Floats:
        """Return each packet's margin beyond the one at which half of the packets are expected to fail."""
        margins, deviations = self._packet_margins(code, states)
        return np.asarray(margins + deviations * np.log(2 ** (1 / len(code.blocks)) - 1))

    def _corrected(self, code: Code, states: Singles, weights: Floats) -> Self:
        """Take a Gauss–Newton step towards the corrections with which half of each kind of packet in `states` fails."""
        spare, nudged = self._spare(code, states), self.corrections + _NUDGE * np.eye(kernels.CORRECTION_COUNT)
        effects = [(replace(self, corrections=each)._spare(code, states) - spare) / _NUDGE for each in nudged]
        system = np.vstack([np.transpose(effects) * weights[:, None], np.diag(_CORRECTION)])
        misses = np.concatenate([spare * weights, _CORRECTION * self.corrections])
        return replace(self, corrections=self.corrections - np.linalg.lstsq(system, misses, rcond=None)[0])

    def _log_odds(self, link: CodedLink, plain: Curve) -> Floats:
        """Return the log-odds at each score with which one whole transmission has the `plain` curve."""
        code, (low, high) = link.chain.code, snr_at(plain, np.array([0.999, 1e-5]))
        snr_db = np.linspace(low - 0.01, high + 0.01, 200)
        margins, deviations = self._packet_margins(code, whole_states(link, snr_db[:, None].tolist()))
        per = plain(snr_db)
        is_known = (per > 0) & (per < 1)
        if is_known.sum() < 2:
            return -_SCORES
        scores = np.maximum.accumulate(margins / deviations)[is_known]
        log_odds = np.log(np.expm1(-np.log1p(-per[is_known]) / len(code.blocks)))
        beyond = _SCORES - _SCORES.clip(scores[0], scores[-1])
        return np.asarray(np.interp(_SCORES, scores, log_odds) - beyond)


def knows_link(link: CodedLink) -> bool:
    """Return whether the model has the conditions of the link's code, and the information of its constellation."""
    return FAMILIES[layout_of(link.chain.code, 0).family] != "other" and is_tabulated(link.chain.modulation)


def _repeat_correction(code: Code) -> float:
    repeats_symbols = len(set(code.options.rv_sequence or ())) == 1 and not code.options.scrambling
    return (_REPEATED_SYMBOLS if repeats_symbols else _REPEATED_BITS) * max(code.sizes.bits_per_symbol // 2 - 1, 0)


def whole_footprints(link: CodedLink, transmissions: int) -> Singles:
    """Return the footprints of a link's own transmissions. That of block b in transmission n is at n·blocks + b."""
    chains = [link.chain.of(n) for n in range(transmissions)]
    return np.array(
        [
            footprint(chain.code, b, chain.code.selection(block, n), chain.modulation)
            for n, chain in enumerate(chains)
            for b, block in enumerate(chain.code.blocks)
        ]
    )


def whole_states(link: CodedLink, packets_db: Sequence[Sequence[float]]) -> Singles:
    """Return the state of each block of each packet, after the link's own transmissions at the packet's SNRs."""
    blocks = np.arange(len(link.chain.code.blocks))
    sent = [(packet, n, snr_db) for packet, own in enumerate(packets_db) for n, snr_db in enumerate(own)]
    packet, n, snr_db = (np.array(column)[:, None] for column in zip(*sent, strict=True))
    states = np.zeros((len(packets_db) * len(blocks), STATE_SIZE), np.float32)
    rows, footprint_rows = ((index * len(blocks) + blocks).ravel() for index in (packet, n))
    add(
        states,
        rows,
        whole_footprints(link, n.max() + 1),
        footprint_rows,
        snr_db.repeat(len(blocks)) + link.chain.gain_db,
    )
    return states


def add(states: Singles, rows: ArrayLike, footprints: Singles, footprint_rows: ArrayLike, snr_db: ArrayLike) -> None:
    """Add to each of `states[rows]` the transmission `footprints[footprint_rows]`, at its effective SINR in dB.

    `states` is float32, of the shape (blocks, `STATE_SIZE`), and starts as zeros. A row may be named more than once.
    """
    snr_db = np.ascontiguousarray(snr_db, np.float64)
    kernels.add_transmissions(states, _indices(rows), footprints, _indices(footprint_rows), snr_db)


def bler(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    """Return the chance that each of the blocks `states[rows]`, with `parameters[parameter_rows]`, is undecodable."""
    return bler_and_lacking_bits(states, rows, parameters, parameter_rows)[0]


def lacking_bits(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    """Return the mutual information in bits that each block lacks for a BLER of about 0.1, or 0 if it lacks none.

    A retransmission needs about that much if its bits are new, and more if it repeats some.
    """
    return np.asarray(_margins(states, rows, parameters, parameter_rows)[2])


def bler_and_lacking_bits(
    states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike
) -> tuple[Floats, Floats]:
    """Return both `bler` and `lacking_bits`, at the cost of one."""
    margins, deviations, lacking = _margins(states, rows, parameters, parameter_rows)
    return kernels.failure_chances(margins / deviations, parameters, _indices(parameter_rows)), lacking


def _margins(states: Singles, rows: ArrayLike, parameters: Floats, parameter_rows: ArrayLike) -> Floats:
    return kernels.margins(states, _indices(rows), parameters, _indices(parameter_rows), all_weights())


def _indices(rows: ArrayLike) -> Numbers:
    return np.ascontiguousarray(rows, np.intp)
