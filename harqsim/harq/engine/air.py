"""The channel of some runs as time goes on. It depends on nothing that the HARQ scheme does."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import MAX_SNR_DB
from harqsim.harq.engine.stack import TransportFormat

if TYPE_CHECKING:
    from harqsim.link.effective import EffectiveSnr
    from harqsim.link.passage import Passage, PassageProcess


class Air:
    """Flat fading sets each slot's mean SNR, on which the link's own channel acts.

    It has `count` slots in a round trip. Processes beyond those share them, and so meet the same channel.
    """

    def __init__(
        self,
        mean_snr_db: float,
        gains: Iterator[Floats],
        course: "PassageProcess | None",
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._mean_snr_db, self._gains, self._course, self.count, self._rng = mean_snr_db, gains, course, count, rng
        self._steps: Numbers | None = None
        self._misjudged_db: Floats | None = None
        self._effective_db: dict[EffectiveSnr, Floats] = {}  # of every slot in this round trip

    def advance(self, round_trip: int) -> None:
        self._now = next(self._gains)[: self.count]
        self._effective_db.clear()
        self._misjudged_db = None
        if self._course:
            from harqsim.simd.layout import to_rows

            amplitudes = 10 ** (self.snr_db(np.arange(self.count)) / 20)
            self._slots, self._steps = self._course(round_trip, to_rows(amplitudes[:, None]), self._rng), None

    def snr_db(self, processes: Numbers) -> Floats:
        """After the flat fading."""
        gains = np.take(self._now, processes, mode="wrap")
        return np.asarray(np.clip(self._mean_snr_db + 10 * np.log10(gains + 1e-300), -MAX_SNR_DB, MAX_SNR_DB))

    def slot(self, processes: Numbers) -> "Passage":
        return self._slots.of(processes % self.count)

    def sinr_steps(self, processes: Numbers) -> Numbers:
        """The receiver's SINRs (processes, samples), as `information.to_steps` gives them."""
        if self._steps is None:
            from harqsim.link.effective import sinr_steps

            self._steps = sinr_steps(self._slots, self.count)
        return self._steps[processes % self.count]

    def effective_db(self, processes: Numbers, transport: TransportFormat) -> Floats:
        """(processes, code blocks), on the SNR axis of the format's curves. One column may stand for all blocks."""
        if transport.effective is None:
            return self.snr_db(processes)[:, None]
        if transport.effective not in self._effective_db:
            steps = self.sinr_steps(np.arange(self.count))
            self._effective_db[transport.effective] = transport.effective.of_code_blocks(steps)
        return self._effective_db[transport.effective][processes % self.count]

    def true_db(self, processes: Numbers, transport: TransportFormat) -> Floats:
        """As `effective_db`, which is the receiver's own view, but with what its channel estimate got wrong."""
        seen_db = self.effective_db(processes, transport)
        if transport.effective is None:
            return seen_db
        if self._misjudged_db is None:
            from harqsim.link.effective import misjudged_db

            self._misjudged_db = misjudged_db(self._slots, self.count)
        return seen_db + self._misjudged_db[processes % self.count]
