"""LTE's turbo code, as a link sees it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from harqsim.base.arrays import Bits, Reals, as_batch, as_llrs
from harqsim.base.errors import InputError
from harqsim.codes.block import Block
from harqsim.codes.code import Code, Sizes
from harqsim.codes.decoder import Decoder
from harqsim.codes.llrs import decode_llrs
from harqsim.codes.lte import log_map, qpp, rate_matching, segmentation
from harqsim.codes.lte.decoder import ALGORITHMS
from harqsim.codes.lte.encoder import encode_words, message_size
from harqsim.codes.options import STANDARD_OFFSET, CodeOptions
from harqsim.simd.layout import Indices, Words, from_words


class TurboCode(Code):
    """LTE's turbo code.

    Transmission i starts at the redundancy version `rv_sequence[i]`, and that list repeats. Without the list, it
    starts in the circular buffer where transmission i − 1 ended.
    """

    name, kind = "lte-turbo", "turbo"
    max_payload_bits = 400_000  # LTE's largest transport block has 391,656
    algorithms = ALGORITHMS
    mcs_table = "lte"
    defaults: ClassVar[Mapping[str, Any]] = {
        "rv_sequence": None,
        "offset": STANDARD_OFFSET,
        "scrambling": True,
        "soft_buffer": None,
        "algorithm": "map",
        "iterations": 8,
        "early_stop": True,
        "extrinsic_scale": 1.0,
    }

    def segment(self) -> tuple[Block, ...]:
        if self.options.rv_sequence and self.options.offset != STANDARD_OFFSET:
            offset = self.options.offset
            raise InputError(f"--offset {offset:g} and --rv-sequence both say where to start. Give one of them.")
        return segmentation.segment(self.sizes) if self.sizes.transport else segmentation.plain(self.sizes)

    @classmethod
    def check_other_lengths(cls, options: CodeOptions) -> None:
        if not options.rv_sequence:
            raise InputError(
                "Turbo retransmissions of another size need their redundancy versions. Add --rv-sequence 0,2,3,1."
            )

    @classmethod
    def nearest_sizes(cls, bits: float) -> tuple[int, ...]:
        return qpp.nearest_sizes(bits)

    def encode(self, block: Block, words: Words) -> Words:
        return encode_words(words)

    def buffer_positions(self, block: Block, transmission: int) -> Indices:
        versions, soft_buffer = self.options.rv_sequence, self.options.soft_buffer
        if versions:
            start = rate_matching.version_start(block.size, versions[transmission % len(versions)], soft_buffer)
        else:
            start = rate_matching.offset_start(block.size, self.options.offset or 0)
        positions = rate_matching.buffer_positions(block.size, start, soft_buffer, len(block.fillers))
        return positions if versions else np.roll(positions, -transmission * block.coded_bits)

    def message_order(self, block: Block) -> Indices:
        return rate_matching.message_order(block.size)

    def decoder(self, block: Block, positions: Indices, packets: int, keep_bits: bool) -> Decoder:
        return ALGORITHMS[self.decoding.algorithm].decoder(block, positions, self.decoding, packets, keep_bits)

    def soft_output(self, block: Block, llr: Reals, iterations: Sequence[int]) -> Reals | None:
        """Return the textbook decoder's posterior LLRs for 'map' and 'log-map' alike, and None for 'max-log'."""
        if self.decoding.algorithm == "max-log":
            return None
        order, packets = qpp.interleaver(block.size), llr.astype(np.float64)
        packets[:, block.fillers.start : block.fillers.stop] = np.inf
        pairs = zip(packets, iterations, strict=True)
        return np.array([log_map.decode_packet(each, order, int(n), None)[0] for each, n in pairs], np.float32)


def turbo_decode(llr: ArrayLike, iterations: int = 8, *, algorithm: str = "map", extrinsic_scale: float = 1.0) -> Bits:
    """Decode LTE's turbo code.

    Parameters
    ----------
    llr : real, (..., 3, k + 4)
        ln P(0)/P(1) of each bit, laid out as by `turbo_encode`. A punctured bit has 0, and a certain one ±inf.
    iterations : int, default 8
        The number of iterations. All of them are run.
    algorithm : {'map', 'log-map', 'max-log'}, default 'map'
        'map' is exact and fast, 'log-map' is the exact textbook form, and 'max-log' is an approximation.
    extrinsic_scale : float, default 1.0
        The factor by which 'max-log' multiplies its extrinsic values.

    Returns
    -------
    uint8, (..., k)
        The message bits.

    Examples
    --------
    >>> from harqsim import turbo_encode
    >>> message = np.random.default_rng(0).integers(0, 2, 40)
    >>> llr = 4.0 - 8.0 * turbo_encode(message)
    >>> llr[0, :10] = 0
    >>> bool((turbo_decode(llr) == message).all())
    True
    """
    values = as_llrs("llr", llr)
    size, packets = message_size("llr", values), as_batch(values, 2)
    options = CodeOptions(algorithm=algorithm, iterations=iterations, early_stop=False, extrinsic_scale=extrinsic_scale)
    code = TurboCode(Sizes(size, packets.shape[1]), options)
    return from_words(decode_llrs(code, code.blocks[0], packets), len(packets)).reshape(*values.shape[:-2], size)
