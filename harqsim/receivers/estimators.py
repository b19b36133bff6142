"""The channel estimators by name. To add one, subclass `Estimator`, and name it here and in `ChannelOptions`."""

import functools
import threading
from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from harqsim.channels.channel import Statistics
from harqsim.radio.dmrs import without_sequence
from harqsim.radio.grid import Grid
from harqsim.radio.response import Response
from harqsim.receivers.estimator import Estimate, Estimator, Knowledge
from harqsim.receivers.least_squares import LeastSquares
from harqsim.receivers.lmmse import Lmmse
from harqsim.receivers.practical import Practical
from harqsim.receivers.windows import Windows
from harqsim.simd.layout import Rows

_Informed = Callable[[Grid, Statistics], Estimator]


class _ByBundle(Estimator):
    """Runs an estimator that needs the channel's statistics on each PRB bundle separately.

    Every bundle uses the statistics of the first.
    """

    def __init__(self, kind: _Informed, grid: Grid, statistics: Statistics, bundle: int) -> None:
        super().__init__(grid)
        self._windows = Windows.of_bundles(grid.prbs, bundle)
        self._parts = [
            kind(
                replace(grid, prbs=size.prbs, cell_id=None),
                statistics._replace(steering=statistics.steering[: 12 * size.prbs]),
            )
            for size in self._windows.sizes
        ]
        self.subcarrier_step, self.adds_noise = self._parts[0].subcarrier_step, self._parts[0].adds_noise
        self.weights = self._windows.joined_weights([part.weights for part in self._parts])

    def estimate(self, dmrs: Rows, amplitude: Rows) -> Estimate:
        dmrs, values, errors = without_sequence(dmrs, self.grid), [], []
        for size, part in zip(self._windows.sizes, self._parts, strict=True):
            response, error, _ = part.estimate(size.gather(dmrs, self.grid.prbs), amplitude)
            values.append(response.values)
            errors.append(error * (size.prbs * len(size.starts) / self.grid.prbs))
        return Estimate(Response(self._windows.joined_values(values), self.weights), sum(errors[1:], errors[0]))


def _informed(kind: _Informed, known: Knowledge) -> Estimator:
    grid = known.channel.grid
    if known.bundle is None or known.bundle >= grid.prbs:
        return kind(grid, known.statistics())
    return _ByBundle(kind, grid, known.statistics(), known.bundle)


PERFECT = "perfect"  # needs no estimator: its receiver is handed the true channel
ESTIMATORS: dict[str, Callable[[Knowledge], Estimator]] = {
    "lmmse": functools.partial(_informed, Lmmse),
    "ls": functools.partial(_informed, LeastSquares),
    "practical": lambda known: Practical(known.channel.grid, known.bundle, known.channel.doppler),
}
_PREPARING = threading.Lock()


def estimator_for(name: str, known: Knowledge) -> Estimator:
    with _PREPARING:
        return _prepared(name, known)


@functools.lru_cache(16)
def _prepared(name: str, known: Knowledge) -> Estimator:
    with threadpool_limits(1, "blas"):  # BLAS must not start threads beside the workers
        return ESTIMATORS[name](known)
