"""The turbo decoder: the choice of algorithm, and the way in for batches of any size."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.arrays import Bits, as_batch, as_llrs
from harqsim.codes import soft
from harqsim.codes.lte import log_map
from harqsim.codes.lte.encoder import TAIL, message_size
from harqsim.codes.lte.lane_pool import Batch, Outcome, Schedule, empty_pool, run_exact, run_max_log
from harqsim.codes.lte.qpp import interleaver
from harqsim.errors import InputError, number, one_of, whole
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, Words, empty_rows, from_words, groups_for, to_rows, to_words

MAX_ITERATIONS = 100
BATCH_BITS = 2**18  # message bits that one call takes on: enough to hide Python, few enough for the cache


@dataclass(frozen=True)
class Decoding:
    """How to decode. Make one with `checked`."""

    algorithm: str
    iterations: int
    early_stop: bool
    extrinsic_scale: float

    @classmethod
    def checked(cls, algorithm: str, iterations: int, early_stop: bool, extrinsic_scale: float) -> "Decoding":
        algorithm = one_of("--algorithm", algorithm, soft.UNKNOWN)
        scale = number("--extrinsic-scale", extrinsic_scale, 0.01, 1)
        if scale != 1 and algorithm != "max-log":
            raise InputError(
                f"--extrinsic-scale {scale:g} is for --algorithm max-log; {algorithm} is exact without it. "
                "Drop the scale, or choose max-log."
            )
        if early_stop not in (True, False):
            raise InputError(f"early_stop is {early_stop!r}; it must be true or false.")
        return cls(algorithm, whole("--iterations", iterations, 1, MAX_ITERATIONS), bool(early_stop), scale)


class Decoder:
    """Decodes packets numbered from 0 to `packets`. They are fed in batches, and `finish` reports on all.

    `positions` says where each row of soft values stands in the joined streams. It starts with all the
    message bits, in order, and may leave out parity bits that were not sent.
    """

    def __init__(
        self, size: int, positions: Indices, decoding: Decoding, packets: int, *, keep_bits: bool = False
    ) -> None:
        self._size, self._positions, self._decoding = size, positions, decoding
        self._pool = empty_pool(size, soft.UNKNOWN[decoding.algorithm])
        bits = np.zeros((groups_for(packets) if keep_bits else 0, size), np.uint16)
        self._outcome = Outcome(np.zeros(packets, np.bool_), np.zeros(packets, np.uint8), bits)

    def feed(self, first: int, values: Rows, sent: Words, wanted: NDArray[np.bool_]) -> None:
        """Take on the packets `first + i` for which `wanted[i]`; `sent` holds their true messages."""
        batch = Batch(first, self._positions, values, sent, to_words(wanted[:, None]).ravel())
        if self._decoding.algorithm == "log-map":
            self._run_textbook(batch, wanted)
        else:
            self._run_lanes(batch, drain=False)

    def finish(self) -> Outcome:
        if self._decoding.algorithm != "log-map":
            nothing = empty_rows(0, 0), np.zeros((0, 0), np.uint16), np.zeros(0, np.uint16)
            self._run_lanes(Batch(0, self._positions, *nothing), drain=True)
        return self._outcome

    def _run_lanes(self, batch: Batch, drain: bool) -> None:
        schedule = Schedule(self._decoding.iterations, self._decoding.early_stop, drain)
        if self._decoding.algorithm == "map":
            run_exact(self._pool, batch, schedule, self._outcome)
        else:
            run_max_log(self._pool, batch, schedule, self._outcome, self._decoding.extrinsic_scale)

    def _run_textbook(self, batch: Batch, wanted: NDArray[np.bool_]) -> None:
        order, sent = interleaver(self._size), from_words(batch.sent, len(wanted))
        llr = np.zeros(3 * (self._size + TAIL))
        for i in np.flatnonzero(wanted):
            llr[self._positions] = batch.soft[i // LANES, :, i % LANES]
            stop_at = sent[i] if self._decoding.early_stop else None
            bits, iterations = log_map.decode_packet(llr, order, self._decoding.iterations, stop_at)
            packet = batch.first + int(i)
            self._outcome.failed[packet] = (bits != sent[i]).any()
            self._outcome.iterations[packet] = iterations
            if len(self._outcome.bits):
                self._outcome.bits[packet // LANES] |= bits.astype(np.uint16) << packet % LANES


def batch_packets(bits: int) -> int:
    """How many packets of `bits` bits make a batch: a whole number of groups."""
    return LANES * max(1, round(BATCH_BITS / (LANES * bits)))


def turbo_decode(llr: ArrayLike, iterations: int = 8, *, algorithm: str = "map", extrinsic_scale: float = 1.0) -> Bits:
    """Decode LLRs of shape (..., 3, k + 4), laid out as by `turbo_encode`, into (..., k) message bits.

    An LLR is ln P(0)/P(1): 0 for a punctured bit, and ±inf for a certain one. `algorithm` is "map"
    (exact and fast), "log-map" (exact, the textbook's) or "max-log" (an approximation, whose
    extrinsic values are multiplied by `extrinsic_scale`). All the iterations are run.

    >>> from harqsim import turbo_encode
    >>> message = np.random.default_rng(0).integers(0, 2, 40)
    >>> llr = 4.0 - 8.0 * turbo_encode(message)
    >>> llr[0, :10] = 0
    >>> bool((turbo_decode(llr) == message).all())
    True
    """
    decoding = Decoding.checked(algorithm, iterations, False, extrinsic_scale)
    values = as_llrs("llr", llr)
    size = message_size("llr", values)
    packets = as_batch(values, 2)
    decoder = Decoder(size, np.arange(packets.shape[1], dtype=np.int32), decoding, len(packets), keep_bits=True)
    step = batch_packets(packets.shape[1])
    unused = np.zeros((step // LANES, size), np.uint16)
    for first in range(0, len(packets), step):
        part = packets[first : first + step]
        if part.itemsize > 4:  # a huge finite value must not turn infinite in float32
            part = np.where(np.isinf(part), part, np.clip(part, -1e30, 1e30))
        rows = to_rows(part)
        soft.from_llrs(rows, size, decoding.algorithm)
        decoder.feed(first, rows, unused, np.ones(len(part), np.bool_))
    return from_words(decoder.finish().bits, len(packets)).reshape(*values.shape[:-2], size)
