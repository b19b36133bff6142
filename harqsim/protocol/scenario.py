"""One scheme at one mean SNR, as numbered chunks of cycles that any worker can play."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from harqsim.errors import MAX_SNR_DB
from harqsim.harq.curves import Curves
from harqsim.harq.fading import Fading
from harqsim.harq.scheme import Move
from harqsim.protocol.cycles import Cycles, Medium
from harqsim.protocol.drawn import DrawnErrors
from harqsim.protocol.feedback import Feedback
from harqsim.protocol.tally import Tally
from harqsim.sweep.link import generator

if TYPE_CHECKING:
    from harqsim.link.link import CodedLink

_CHUNK_BITS = 2**21  # in a round: enough packets that later rounds still fill the lanes
_MOST_CYCLES = 4096


@dataclass(frozen=True)
class Scenario:
    scheme: str
    rounds: int
    mean_snr_db: float
    fading: Fading
    curves: Curves
    link: "CodedLink | None"  # None: errors are drawn from the curves
    move: Move
    seed: int

    @property
    def chunk_cycles(self) -> int:
        if self.link is None:
            return _MOST_CYCLES
        stored_bits = max(self.link.message_bits, self.link.coded_bits) * max(1, self.rounds // 8)
        return min(max(_CHUNK_BITS // stored_bits // 16, 1) * 16, _MOST_CYCLES)

    def play(self, chunk: int, count: int) -> Cycles:
        """The scheme does not enter the random numbers, so schemes are compared on the same fading."""
        rng = generator(self.seed, self.mean_snr_db, self.rounds, chunk)
        gains = self.fading.sample(rng, count * self.rounds).reshape(count, self.rounds)
        snr_db = np.clip(self.mean_snr_db + 10 * np.log10(gains + 1e-300), -MAX_SNR_DB, MAX_SNR_DB)
        cycles = Cycles(snr_db[:, : self.move.most_rounds])
        cycles.play(self.move, self._medium(count, rng), Feedback(self.move, self.curves, count))
        return cycles

    def _medium(self, count: int, rng: np.random.Generator) -> Medium:
        if self.link is None:
            return DrawnErrors(self.curves, self.move, count, rng)
        from harqsim.protocol.real import RealLink  # loads numba

        return RealLink(self.link, self.move, count, rng)


def play_chunks(scenario: Scenario, start: int, stop: int) -> Tally:
    """A task: play cycles `start` to `stop`, of which the first begins a chunk."""
    size = scenario.chunk_cycles
    return sum((Tally.of(scenario.play(i // size, min(size, stop - i))) for i in range(start, stop, size)), Tally())
