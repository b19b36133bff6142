"""What can go wrong with the feedback."""

from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Flags, Floats


class Impairments(NamedTuple):
    snr_error: float = 0.0  # the deviation, in dB, of the SNR from which the receiver chooses
    nack_to_ack: float = 0.0
    ack_to_nack: float = 0.0


class FeedbackErrors:
    """Draws the impairments, with random numbers of its own, so that it moves no others."""

    def __init__(self, impairments: Impairments, rng: np.random.Generator) -> None:
        self._impairments, self._rng = impairments, rng
        self.can_misread = bool(impairments.nack_to_ack or impairments.ack_to_nack)

    def misread_nacks(self, is_nack: Flags) -> Flags:
        """Where the transmitter hears an ACK. It starts anew, and what the receiver stored is lost."""
        return self._some_of(is_nack, self._impairments.nack_to_ack)

    def misread_acks(self, is_ack: Flags) -> Flags:
        """Where the transmitter hears a NACK, and sends the packet again to no use."""
        return self._some_of(is_ack, self._impairments.ack_to_nack)

    def judged_db(self, snr_db: Floats) -> Floats:
        """The SNRs as the receiver judges them. The code blocks of a transmission, along axis 1, share one error."""
        if not self._impairments.snr_error:
            return snr_db
        return snr_db + self._rng.normal(0, self._impairments.snr_error, (len(snr_db), 1))

    def _some_of(self, candidates: Flags, chance: float) -> Flags:
        chosen = np.zeros(len(candidates), np.bool_)
        if chance:
            chosen[candidates] = self._rng.random(np.count_nonzero(candidates)) < chance
        return chosen
