"""The LDPC decoders by name."""

import functools
import threading
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits, Reals
from harqsim.codes.block import Block
from harqsim.codes.decoder import Algorithm, Batch, Decoder, Decoding, PacketDecoder, Schedule
from harqsim.codes.ldpc.decoders import byte_pool, float_pool, textbook
from harqsim.codes.ldpc.decoders.checks import checks_of
from harqsim.codes.ldpc.decoders.fixed_point import CERTAIN, STEPS, FixedPoint
from harqsim.codes.ldpc.decoders.float_checks import BELIEF_LIMIT, MIN_SUM_CERTAIN, MIN_SUM_LIMIT, Floats
from harqsim.codes.ldpc.decoders.pool import Pool, Run, empty_pool
from harqsim.codes.ldpc.layers import Layers
from harqsim.codes.soft import Form, Soft, from_packet_llrs
from harqsim.simd.bytes import BYTE_LANES
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import empty_rows

_CHANNEL_LIMIT = 42.0  # the greatest |LLR| that the demapper gives
_NO_SOFT_VALUES, _FIRST_LANE = empty_rows(1, 0), np.ones(1, np.uint16)


class _OnLayers(Decoder):
    """A decoder of soft values that stand at `positions`, which are the columns of `layers`."""

    def __init__(self, layers: Layers, flooding: bool, *others: Any) -> None:
        super().__init__(*others)
        self.layers, self.flooding = layers, flooding


class _Pooled(_OnLayers):
    kernels: ClassVar[tuple[Run, ...]]  # the kernel of the layered schedule, then that of flooding if there is one

    @abstractmethod
    def _empty_pool(self, is_for_one_packet: bool) -> Pool: ...

    @abstractmethod
    def _stage_one(self, pool: Pool, llr: Reals, fillers: range) -> None:
        """Write one packet's LLRs into the first row of `pool.waiting`, in the pool's number format."""

    @property
    def _takes_groups(self) -> bool:
        """Whether this decoder takes batches. One that was made with empty `positions` only serves `decode_one`."""
        return len(self.positions) > 0

    @functools.cached_property
    def _pool(self) -> Pool:
        return self._empty_pool(len(self.outcome.failed) == 1)

    def run(self, batch: Batch, schedule: Schedule) -> None:
        self.kernels[self.flooding](self._pool, batch, schedule, self.outcome)

    def decode_one(self, llr: Reals, fillers: range, truth: Bits) -> bool:
        """Decode one packet's LLRs, and return whether that gave the bits `truth`.

        The LLRs go straight into `pool.waiting`, without being laid out as a group of 16 packets. The batch holds no
        soft values, so the kernel does not overwrite them.
        """
        self._stage_one(self._pool, llr, fillers)
        batch = Batch(0, self.positions, _NO_SOFT_VALUES, truth.astype(np.uint16)[None], _FIRST_LANE)
        self.run(batch, self._schedule._replace(drain=True))
        return not self.outcome.failed[0]

    def posteriors(self) -> Reals:
        """Return the message bits' LLRs after `decode_one`. An integer decoder's are in its quantisation steps."""
        checks = self._pool.checks
        columns = self._pool.beliefs.now.reshape(-1, checks.stride)[: checks.message_columns]
        beliefs = columns[:, : checks.width : len(self._pool.packet)].astype(np.float32).ravel()
        if self.decoding.llr_bits:
            return beliefs
        return -(np.log(beliefs) if self.decoding.soft.form is Form.RATIO else beliefs)


class _Exact(_Pooled):
    soft = Soft(Form.RATIO, _CHANNEL_LIMIT, BELIEF_LIMIT)
    kernels: ClassVar = float_pool.run_exact_layered, float_pool.run_exact_flooding

    def _empty_pool(self, is_for_one_packet: bool) -> Pool:
        checks, soft = checks_of(self.layers, LANES, is_for_one_packet), self.soft
        number = Floats(soft.unknown, self._schedule.scale)
        return empty_pool(checks, number, np.float32, self._takes_groups, soft.unknown, soft.of_llr(soft.limit))

    def _stage_one(self, pool: Pool, llr: Reals, fillers: range) -> None:
        from_packet_llrs(llr, self.block.size, fillers, self.soft, pool.waiting[0])


class _MinSum(_Exact):
    soft = Soft(Form.LOG_RATIO, MIN_SUM_LIMIT, MIN_SUM_CERTAIN)
    kernels: ClassVar = float_pool.run_min_sum_layered, float_pool.run_min_sum_flooding


class _AdjustedMinSum(_Pooled):
    kernels: ClassVar[tuple[Run, ...]] = (byte_pool.run_adjusted_min_sum,)

    def _empty_pool(self, is_for_one_packet: bool) -> Pool:
        checks = checks_of(self.layers, BYTE_LANES, is_for_one_packet)
        number = FixedPoint.of(self.decoding.llr_bits or 8, self.decoding.min_sum_offset or 0.0)
        return empty_pool(checks, number, np.int8, self._takes_groups, 0, CERTAIN)

    def _stage_one(self, pool: Pool, llr: Reals, fillers: range) -> None:
        values = empty_rows(-(-len(llr) // LANES))
        from_packet_llrs(llr, self.block.size, fillers, byte_pool.SOFT, values.ravel())
        byte_pool.quantise_one(values, pool.number, pool.waiting[0])


class _OffsetMinSum(_AdjustedMinSum):
    kernels: ClassVar = (byte_pool.run_offset_min_sum,)


class _Textbook(_OnLayers, PacketDecoder):
    def decode(self, llr: NDArray[np.float64], iterations: int, stop_at: Bits | None) -> tuple[NDArray[Any], int]:
        posterior, taken = textbook.decode_packet(llr[self.positions], self.layers, self.flooding, iterations, stop_at)
        return posterior <= 0, taken


ALGORITHMS = {
    "sum-product": Algorithm(_Exact.soft, _Exact),
    "min-sum": Algorithm(_MinSum.soft, _MinSum, scale=0.75),
    "log-sum-product": Algorithm(Soft(Form.LLR), _Textbook),
    "adjusted-min-sum": Algorithm(byte_pool.SOFT, _AdjustedMinSum, llr_bits=8, llr_steps=STEPS),
    "offset-min-sum": Algorithm(byte_pool.SOFT, _OffsetMinSum, llr_bits=8, min_sum_offset=0.5, llr_steps=STEPS),
}


def packet_decoder(layers: Layers, flooding: bool, decoding: Decoding) -> _Pooled | None:
    """This thread's decoder of single packets on these layers, or None if the algorithm has no fast one."""
    return _packet_decoder(threading.get_ident(), layers, flooding, decoding)


@functools.lru_cache(128)
def _packet_decoder(thread: int, layers: Layers, flooding: bool, decoding: Decoding) -> _Pooled | None:
    kind = ALGORITHMS[decoding.algorithm].decoder
    if kind is _Textbook:
        return None
    size, positions = layers.message_columns * layers.z, np.zeros(0, np.int32)
    block = Block(size, layers.columns * layers.z, range(0), 0, 0, size, 0, 0)
    decoder = kind(layers, flooding, block, positions, decoding, 1, False)
    assert isinstance(decoder, _Pooled)
    return decoder
