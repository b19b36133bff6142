"""How far a sweep has come, and how long it will take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harqsim.base.text import duration
from harqsim.sweep.plan import StopRule
from harqsim.sweep.waterfall import TICKS_PER_DB
from harqsim.tables.records import Run, clopper_pearson

_USUAL_FALL = 1.2  # how far ln BLER typically falls from one point to the next
_MOST_ROWS = 12


@dataclass(frozen=True)
class Progress:
    """The state of a running sweep. `points` and `packets` leave out the counts that were resumed from a file."""

    curves_done: int
    curves: int
    points: int
    packets: int
    workers: int
    seconds: float
    seconds_left: float = math.nan  # NaN until there is an estimate
    runs: tuple[Run, ...] = ()  # the points of the first curve that is not done

    @property
    def share(self) -> float:
        """The fraction of the expected run time that has passed."""
        if self.curves_done == self.curves:
            return 1.0
        return 0.0 if math.isnan(self.seconds_left) else min(self.seconds / (self.seconds + self.seconds_left), 0.99)

    def summary(self) -> str:
        if not self.workers:
            return "waiting for workers"
        if not self.packets:
            return "starting"
        speed = self.packets / max(self.seconds, 0.1)
        left = f", about {duration(self.seconds_left)} left" if self.seconds_left > 0 else ""
        return f"{self.points:,} points, {self.packets:,} blocks, {speed:,.0f}/s{left}"

    def table(self) -> str:
        """Format the latest points, with their 95 % intervals."""
        lines = [f"{'SNR, dB':>8} {'blocks':>12} {'errors':>7} {'BLER':>10}  95 % interval"]
        for run in self.runs[-_MOST_ROWS:]:
            (low,), (high,) = clopper_pearson(np.array([run.errors]), np.array([run.packets]))
            bler = f"{run.errors / run.packets:.2e}" if run.errors else f"<{high:.2e}"
            lines.append(f"{run.snr_db:8.2f} {run.packets:12,} {run.errors:7,} {bler:>10}  {low:.2e} to {high:.2e}")
        return "\n".join(lines) if self.runs else ""

    def __str__(self) -> str:
        return (
            f"{int(100 * self.share)} %, {self.curves_done} of {self.curves} curves, {self.summary()}\n{self.table()}"
        )


def packets_left(run: Run, rule: StopRule) -> float:
    """Estimate how many more packets an unfinished point needs."""
    needed = run.packets * rule.errors / run.errors if run.errors else rule.packets
    return max(min(needed, rule.packets) - run.packets, 0)


def packets_beyond(runs: Sequence[Run], rule: StopRule, min_per: float) -> float:
    """Estimate how many packets a curve needs after the points in `runs`, until its BLER falls to `min_per`.

    The `runs` are sorted by rising SNR. From each point to the next, ln BLER is assumed to fall by `_USUAL_FALL`, or by
    its latest fall per 0.1 dB if that is more, since no step is shorter than 0.1 dB.
    """
    begun = [run for run in runs if run.packets]
    pers = [run.errors / run.packets for run in begun]
    per, packets = pers[-1] if pers else 0.5, 0.0
    fall = _USUAL_FALL
    if len(pers) > 1 and per and pers[-2]:
        ticks = max((begun[-1].snr_db - begun[-2].snr_db) * TICKS_PER_DB, 1)
        fall = max(math.log(pers[-2] / per) / ticks, _USUAL_FALL)
    while per > min_per:
        per /= math.exp(fall)
        packets += min(rule.errors / per, rule.packets)
    return packets
