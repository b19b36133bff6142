"""The interface of a decoder: the batches that it takes, and the outcome that it gives.

A decoder works on one code block of each packet. Packets come in *groups* of LANES, one in each SIMD *lane*, as
`simd.layout` describes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Bits
from harqsim.base.errors import InputError, flag, one_of
from harqsim.codes.block import Block
from harqsim.codes.options import CodeOptions
from harqsim.codes.soft import Soft
from harqsim.simd.lanes import LANES
from harqsim.simd.layout import Indices, Rows, Words, empty_rows, from_words, groups_for, to_words

BATCH_BITS = 2**18  # the bits in one batch: enough to hide Python's overhead, and few enough to fit the CPU's cache


class Algorithm(NamedTuple):
    soft: Soft
    decoder: Callable[..., "Decoder"]
    scale: float | None = None  # the default of --extrinsic-scale, if it is an approximation that takes one
    llr_bits: int | None = None  # the default of --llr-bits, if it works on integers
    min_sum_offset: float | None = None
    llr_steps: Mapping[int, float] = {}  # the integer that stands for an LLR of 1, for each --llr-bits


@dataclass(frozen=True)
class Decoding:
    """A decoder's settings, with every default filled in. `of` makes them from the options."""

    algorithm: str
    soft: Soft
    iterations: int
    early_stop: bool
    extrinsic_scale: float | None
    llr_bits: int | None
    min_sum_offset: float | None
    llr_steps: float | None

    @classmethod
    def of(cls, known: Mapping[str, Algorithm], options: CodeOptions) -> Self:
        if "min-sum" in str(options.algorithm).lower() and "min-sum" not in known:
            raise InputError(f"--algorithm {options.algorithm} decodes LDPC. Add --code nr-ldpc, or drop it.")
        name = one_of("--algorithm", options.algorithm or next(iter(known)), known)
        default = known[name].scale
        scale = options.extrinsic_scale or default
        if default is None and scale not in (None, 1):
            scaled = " or ".join(other for other, each in known.items() if each.scale)
            raise InputError(
                f"--extrinsic-scale {scale:g} is for --algorithm {scaled}; {name} takes none. "
                f"Drop the scale, or choose {scaled}."
            )
        own = {option: _own_value(known, name, options, option) for option in ("llr_bits", "min_sum_offset")}
        if own["llr_bits"] and options.schedule == "flooding":
            raise InputError(f"--algorithm {name} is layered. Drop --schedule flooding, or choose min-sum.")
        own["llr_steps"] = known[name].llr_steps.get(own["llr_bits"])
        iterations = options.iterations or 1  # a code that does not take --iterations decodes in one pass
        return cls(name, known[name].soft, iterations, bool(options.early_stop), default and scale, **own)

    def settings(self) -> dict[str, Any]:
        return {
            "algorithm": self.algorithm,
            "extrinsic_scale": self.extrinsic_scale,
            "llr_bits": self.llr_bits,
            "min_sum_offset": self.min_sum_offset,
        }


def _own_value(known: Mapping[str, Algorithm], name: str, options: CodeOptions, option: str) -> Any:
    """The value of an option that only some algorithms take. The other algorithms refuse it."""
    given, default = getattr(options, option), getattr(known[name], option)
    if given is not None and default is None:
        owners = " or ".join(other for other, each in known.items() if getattr(each, option) is not None)
        raise InputError(f"{flag(option)} is for --algorithm {owners}, not {name}. Add that, or drop the option.")
    return default if given is None else given


class Batch(NamedTuple):
    """Packets that wait to be decoded."""

    first: int  # the number of the first packet
    positions: Indices  # where each row of `soft` stands in the codeword; starts with 0 … size − 1
    soft: Rows  # (groups, len(positions), LANES)
    sent: Words  # (groups, size): the true blocks, which stand in for a CRC
    wanted: Words  # (groups,): the lanes to decode


class Schedule(NamedTuple):
    iterations: int
    early_stop: bool
    scale: float
    payload: tuple[int, int]  # the bits whose errors are counted
    drain: bool  # finish every packet, rather than return once all of the batch's packets have been started


class Outcome(NamedTuple):
    """The results of decoding, in arrays that are indexed by the packet's number."""

    failed: NDArray[np.bool_]
    iterations: NDArray[np.uint8]
    bit_errors: NDArray[np.int32]
    bits: Words  # (groups, size), or (0, size) if they are not kept


class Decoder(ABC):
    """Decodes `packets` packets, numbered from 0. `feed` takes batches of them, and `finish` gives the results."""

    def __init__(self, block: Block, positions: Indices, decoding: Decoding, packets: int, keep_bits: bool) -> None:
        self.block, self.positions, self.decoding = block, positions, decoding
        payload = block.first, block.first + block.payload
        self._schedule = Schedule(
            decoding.iterations, decoding.early_stop, decoding.extrinsic_scale or 1.0, payload, False
        )
        bits = np.zeros((groups_for(packets) if keep_bits else 0, block.size), np.uint16)
        self.outcome = Outcome(
            np.zeros(packets, np.bool_), np.zeros(packets, np.uint8), np.zeros(packets, np.int32), bits
        )

    def feed(self, first: int, values: Rows, sent: Words, wanted: NDArray[np.bool_]) -> None:
        """Start to decode each packet `first + i` for which `wanted[i]` is true.

        `values` holds the batch's soft values, and `sent` holds its true bits, which stand in for a CRC.
        """
        self.run(Batch(first, self.positions, values, sent, to_words(wanted[:, None]).ravel()), self._schedule)

    def finish(self) -> Outcome:
        nothing = empty_rows(0, 0), np.zeros((0, 0), np.uint16), np.zeros(0, np.uint16)
        self.run(Batch(0, self.positions, *nothing), self._schedule._replace(drain=True))
        return self.outcome

    @abstractmethod
    def run(self, batch: Batch, schedule: Schedule) -> None:
        """Decode the batch into `outcome`. Unless `schedule.drain` is set, some packets may finish in a later call."""


class PacketDecoder(Decoder):
    """The base class of a decoder that takes one packet's LLRs at a time."""

    @abstractmethod
    def decode(self, llr: NDArray[np.float64], iterations: int, stop_at: Bits | None) -> tuple[NDArray[Any], int]:
        """Return the block's bits and the iterations taken. Stop early once the bits equal `stop_at`."""

    def run(self, batch: Batch, schedule: Schedule) -> None:
        lanes, outcome = len(batch.wanted) * LANES, self.outcome
        sent, llr = from_words(batch.sent, lanes), np.zeros(self.block.length)
        for i in np.flatnonzero(from_words(batch.wanted[:, None], lanes)).tolist():
            llr[batch.positions] = batch.soft[i // LANES, :, i % LANES]
            packet = batch.first + i
            bits, outcome.iterations[packet] = self.decode(
                llr, schedule.iterations, sent[i] if schedule.early_stop else None
            )
            wrong = bits != sent[i]
            outcome.failed[packet], outcome.bit_errors[packet] = wrong.any(), wrong[slice(*schedule.payload)].sum()
            if len(outcome.bits):
                outcome.bits[packet // LANES] |= bits.astype(np.uint16) << packet % LANES


def batch_packets(bits: int) -> int:
    """Return how many packets of `bits` bits make a batch of about BATCH_BITS. It is a multiple of LANES."""
    return LANES * max(1, round(BATCH_BITS / (LANES * bits)))
