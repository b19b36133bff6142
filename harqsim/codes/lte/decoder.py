"""The turbo code's decoders."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.codes.decoder import Algorithm, Batch, Decoder, PacketDecoder, Schedule
from harqsim.codes.lte import log_map
from harqsim.codes.lte.lane_pool import Pool, empty_pool, run_exact, run_max_log
from harqsim.codes.lte.qpp import interleaver
from harqsim.codes.lte.trellis import CERTAIN, CHANNEL_LIMIT, MAX_LOG_RANGE
from harqsim.codes.soft import Form, Soft


class _Exact(Decoder):
    soft = Soft(Form.RATIO, CHANNEL_LIMIT, CERTAIN)

    @functools.cached_property
    def pool(self) -> Pool:
        return empty_pool(self.block.size, self.soft.unknown)

    def run(self, batch: Batch, schedule: Schedule) -> None:
        run_exact(self.pool, batch, schedule, self.outcome)


class _MaxLog(_Exact):
    soft = Soft(Form.LOG_RATIO, MAX_LOG_RANGE * CHANNEL_LIMIT, MAX_LOG_RANGE * CERTAIN)

    def run(self, batch: Batch, schedule: Schedule) -> None:
        run_max_log(self.pool, batch, schedule, self.outcome)


class _Textbook(PacketDecoder):
    def decode(self, llr: NDArray[np.float64], iterations: int, stop_at: Bits | None) -> tuple[NDArray[Any], int]:
        posterior, taken = log_map.decode_packet(llr, interleaver(self.block.size), iterations, stop_at)
        return posterior <= 0, taken


ALGORITHMS = {
    "map": Algorithm(_Exact.soft, _Exact),
    "max-log": Algorithm(_MaxLog.soft, _MaxLog, scale=1.0),
    "log-map": Algorithm(Soft(Form.LLR), _Textbook),
}
