"""Errors in the feedback: misread ACKs and NACKs, and a noisy estimate of the SNR."""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats


class Impairments(NamedTuple):
    snr_error: float = 0.0  # the standard deviation, in dB, of the receiver's SNR estimate
    nack_to_ack: float = 0.0
    ack_to_nack: float = 0.0


class FeedbackErrors:
    """Draws the feedback errors, from a generator of its own, so that no other random number changes."""

    def __init__(self, impairments: Impairments, rng: np.random.Generator) -> None:
        self._impairments, self._rng = impairments, rng
        self.can_misread = bool(impairments.nack_to_ack or impairments.ack_to_nack)

    def misread_nacks(self, is_nack: Flags) -> Flags:
        """Draw which NACKs the transmitter reads as ACKs. It then starts a new packet, and the failed one is lost."""
        return self._some_of(is_nack, self._impairments.nack_to_ack)

    def misread_acks(self, is_ack: Flags) -> Flags:
        """Draw which ACKs the transmitter reads as NACKs. It then retransmits a packet that was already delivered."""
        return self._some_of(is_ack, self._impairments.ack_to_nack)

    def judged_db(self, snr_db: Floats) -> Floats:
        """Add the receiver's estimation error to SNRs. A transmission's code blocks, along axis 1, share one error."""
        if not self._impairments.snr_error:
            return snr_db
        return snr_db + self._rng.normal(0, self._impairments.snr_error, (len(snr_db), 1))

    def _some_of(self, candidates: Flags, chance: float) -> Flags:
        chosen = np.zeros(len(candidates), np.bool_)
        if chance:
            chosen[candidates] = self._rng.random(np.count_nonzero(candidates)) < chance
        return chosen
