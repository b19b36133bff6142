"""The channel estimators by name. To add one, subclass `Estimator`, and name it here and in `ChannelOptions`."""

import functools
import threading

from threadpoolctl import threadpool_limits

from harqsim.channels.channel import GridChannel
from harqsim.receivers.estimator import Estimator
from harqsim.receivers.least_squares import LeastSquares
from harqsim.receivers.lmmse import Lmmse

PERFECT = "perfect"  # needs no estimator: its receiver is handed the true channel
ESTIMATORS: dict[str, type[Estimator]] = {"lmmse": Lmmse, "ls": LeastSquares}
_PREPARING = threading.Lock()


def estimator_for(name: str, channel: GridChannel) -> Estimator:
    with _PREPARING:
        return _prepared(name, channel)


@functools.lru_cache(16)
def _prepared(name: str, channel: GridChannel) -> Estimator:
    with threadpool_limits(1, "blas"):  # BLAS must not start threads beside the workers
        return ESTIMATORS[name](channel.grid, channel.statistics())
