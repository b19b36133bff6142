"""The LDPC code's decoders."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.codes.decoder import Algorithm, Batch, Decoder, PacketDecoder, Schedule
from harqsim.codes.nr import byte_pool, pool, textbook
from harqsim.codes.nr.checks import BELIEF_LIMIT, MIN_SUM_CERTAIN, MIN_SUM_LIMIT
from harqsim.codes.nr.fixed_point import STEPS, FixedPoint
from harqsim.codes.nr.graphs import Graph
from harqsim.codes.soft import Form, Soft

_CHANNEL_LIMIT = 42.0  # all that the demapper can give


class _OnGraph(Decoder):
    def __init__(self, graph: Graph, schedule: str, *others: Any) -> None:
        super().__init__(*others)
        self.graph, self.flooding, self.z = graph, schedule == "flooding", self.block.length // graph.columns
        self.rows = tuple((self.positions[self.block.size :: self.z] // self.z - graph.message_columns).tolist())


class _Exact(_OnGraph):
    soft = Soft(Form.RATIO, _CHANNEL_LIMIT, BELIEF_LIMIT)
    kernels: ClassVar = pool.run_exact_layered, pool.run_exact_flooding

    @functools.cached_property
    def _pool(self) -> pool.Pool:
        return pool.empty_pool(self.graph, self.z, self.rows, self.soft.unknown, self.soft.of_llr(self.soft.limit))

    def run(self, batch: Batch, schedule: Schedule) -> None:
        self.kernels[self.flooding](self._pool, batch, schedule, self.outcome)


class _MinSum(_Exact):
    soft = Soft(Form.LOG_RATIO, MIN_SUM_LIMIT, MIN_SUM_CERTAIN)
    kernels: ClassVar = pool.run_min_sum_layered, pool.run_min_sum_flooding


class _AdjustedMinSum(_OnGraph):
    kernel: ClassVar = staticmethod(byte_pool.run_adjusted_min_sum)

    @functools.cached_property
    def _pool(self) -> byte_pool.BytePool:
        number = FixedPoint.of(self.decoding.llr_bits or 8, self.decoding.min_sum_offset or 0.0)
        return byte_pool.empty_pool(self.graph, self.z, self.rows, number)

    def run(self, batch: Batch, schedule: Schedule) -> None:
        self.kernel(self._pool, batch, schedule, self.outcome)


class _OffsetMinSum(_AdjustedMinSum):
    kernel: ClassVar = staticmethod(byte_pool.run_offset_min_sum)


class _Textbook(_OnGraph, PacketDecoder):
    def decode(self, llr: NDArray[np.float64], iterations: int, stop_at: Bits | None) -> tuple[NDArray[Any], int]:
        return textbook.decode_packet(llr, self.graph, self.rows, self.flooding, iterations, stop_at)


ALGORITHMS = {
    "sum-product": Algorithm(_Exact.soft, _Exact),
    "min-sum": Algorithm(_MinSum.soft, _MinSum, scale=0.75),
    "log-sum-product": Algorithm(Soft(Form.LLR), _Textbook),
    "adjusted-min-sum": Algorithm(byte_pool.SOFT, _AdjustedMinSum, llr_bits=8, llr_steps=STEPS),
    "offset-min-sum": Algorithm(byte_pool.SOFT, _OffsetMinSum, llr_bits=8, min_sum_offset=0.5, llr_steps=STEPS),
}
