"""How the SNRs of a packet's transmissions (rounds) combine into one effective SNR."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base.arrays import Floats
from harqsim.base.errors import MAX_SNR_DB


class EffectiveSnrModel(NamedTuple):
    """A rule that maps the SNRs of a packet's rounds to one effective SNR.

    Each round adds the measure I(snr) = (1 − (1 + snr/scale)^−saturation) / saturation.

    A saturation of 0 gives ln(1 + snr/scale), and −1 gives the energy snr/scale. Above 0 the measure has a ceiling, as
    a constellation's mutual information has. The first round's measure counts `first` times. The *effective SNR* of
    several rounds is the SNR at which one round has the same total measure. If `equal` is true, it is the SNR at which
    the same number of rounds, all at that SNR, have that total.
    """

    scale: float = 1.0
    saturation: float = 0.0
    first: float = 1.0
    equal: bool = False

    def measure(self, snr: Floats) -> Floats:
        """Return the measure of SNRs that are given as plain ratios."""
        log = np.log1p(snr / self.scale)
        return -np.expm1(-self.saturation * log) / self.saturation if self.saturation else log

    def snr(self, measure: Floats) -> Floats:
        """Return the SNR that has this measure: 0 for a measure below 0, and very large above the ceiling."""
        log = np.maximum(measure, 0)
        if self.saturation:
            beyond = self.saturation * log >= 1
            log = np.where(beyond, 100, -np.log1p(np.where(beyond, 0, -self.saturation * log)) / self.saturation)
        return self.scale * np.expm1(np.minimum(log, 100))

    def share(self, rounds: ArrayLike) -> Floats:
        """Return the factor from the measure of an effective SNR to the total measure of so many rounds."""
        n = np.asarray(rounds, np.float64)
        return np.where(n > 0, self.first + (n - 1) * self.equal, 0)

    def total(self, rounds: ArrayLike, snr_db: Floats) -> Floats:
        return self.share(rounds) * self.measure(10 ** (snr_db / 10))

    def effective_db(self, rounds: ArrayLike, total: Floats) -> Floats:
        snr_db: Floats = 10 * np.log10(self.snr(total / self.share(rounds)) + 1e-300)
        return snr_db.clip(-MAX_SNR_DB, MAX_SNR_DB)

    def add(self, rounds: ArrayLike, so_far_db: Floats, snr_db: Floats) -> Floats:
        """Return the effective SNR after one more round at `snr_db`, where `rounds` rounds had given `so_far_db`."""
        total = self.total(rounds, so_far_db) + self.measure(10 ** (snr_db / 10))
        return np.where(np.asarray(rounds) > 0, self.effective_db(np.add(rounds, 1), total), snr_db)

    def steady_db(self, snr_db: float, rounds: int) -> Floats:
        """Return the effective SNRs after 1, 2, … `rounds` rounds, all at `snr_db`."""
        n, each = np.arange(1, rounds + 1), self.measure(np.array(10 ** (snr_db / 10)))
        return np.where((n == 1) | self.equal, snr_db, self.effective_db(n, (self.first + n - 1) * each))


INFORMATION, ENERGY = EffectiveSnrModel(), EffectiveSnrModel(saturation=-1.0)
