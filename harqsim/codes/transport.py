"""Whole transport blocks (TS 36.212 §5.1.1 to §5.1.5), both ways, on plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.arrays import Bits, Reals, as_batch, as_bits, as_llrs
from harqsim.codes.crc import CRC24A, CRC24B, CRC_BITS, crc_errors
from harqsim.codes.lte.decoder import Decoding, turbo_decode
from harqsim.codes.lte.encoder import TAIL, encode_words
from harqsim.codes.lte.rate_matching import MAX_CODED_BITS, add_llrs, check_soft_buffer, selection, version_start
from harqsim.codes.lte.segmentation import MAX_PAYLOAD_BITS, Segment, join, segment, split
from harqsim.errors import InputError, whole
from harqsim.radio.modem import check_whole_symbols
from harqsim.simd.layout import Indices, from_words, to_words


def encode_transport_block(
    payload: ArrayLike, g: int, bits_per_symbol: int, rv: int = 0, *, soft_buffer: int | None = None
) -> Bits:
    """Turn payloads of shape (..., a) into (..., g) coded bits, for one layer.

    This attaches the CRCs, segments, encodes, rate matches and concatenates. `soft_buffer` is N_cb for
    each code block.

    >>> encode_transport_block(np.ones(100, int), 400, 4).shape
    (400,)
    """
    bits = as_bits("payload", payload)
    segments = _checked_segments(bits.shape[-1], g, bits_per_symbol)
    batch = as_batch(bits)
    coded = [
        encode_words(block)[:, _selection(s, rv, soft_buffer)]
        for block, s in zip(split(to_words(batch), segments), segments, strict=True)
    ]
    return from_words(np.concatenate(coded, axis=1), len(batch)).reshape(*bits.shape[:-1], int(g))


class Decoded(NamedTuple):
    """`payload` has shape (..., a). `crc_ok`, of shape (...), says whether all its CRCs hold."""

    payload: Bits
    crc_ok: NDArray[np.bool_]


class TransportBlockDecoder:
    """The receiver of one HARQ process, or of a batch of them: it keeps soft bits between transmissions.

    >>> payload = np.random.default_rng(0).integers(0, 2, 1000)
    >>> decoder = TransportBlockDecoder(1000, bits_per_symbol=2)
    >>> for rv in 0, 2:
    ...     llr = 5.0 - 10.0 * encode_transport_block(payload, 900, 2, rv)
    ...     print(decoder.decode(llr, rv, new_data=rv == 0).crc_ok)
    False
    True
    """

    def __init__(
        self,
        payload_bits: int,
        bits_per_symbol: int,
        *,
        soft_buffer: int | None = None,
        iterations: int = 8,
        algorithm: str = "map",
        extrinsic_scale: float = 1.0,
    ) -> None:
        self._payload_bits = whole("payload_bits", payload_bits, 1, MAX_PAYLOAD_BITS)
        self._bits_per_symbol = whole("bits_per_symbol", bits_per_symbol, 1, 10)
        self._soft_buffer = check_soft_buffer("soft_buffer", soft_buffer)
        self._decoding = Decoding.checked(algorithm, iterations, False, extrinsic_scale)
        self._stored: list[Reals] = []

    def decode(self, llr: ArrayLike, rv: int = 0, *, new_data: ArrayLike) -> Decoded:
        """Add one transmission's LLRs, of shape (..., g), to the soft buffer, and decode.

        `new_data` is LTE's new data indicator: one flag, or one for each block of the batch. Where it is
        true, the soft buffer is emptied first. It has no default, since a wrong one would silently mix
        two blocks.
        """
        values = as_llrs("llr", llr)
        segments = _checked_segments(self._payload_bits, values.shape[-1], self._bits_per_symbol)
        shape = values.shape[:-1]
        stored = self._kept(np.asarray(new_data), shape, segments)
        parts = np.split(values, np.cumsum([s.coded_bits for s in segments])[:-1], axis=-1)
        blocks, how = [], self._decoding
        for streams, part, s in zip(stored, parts, segments, strict=True):
            add_llrs(streams, _selection(s, rv, self._soft_buffer), part)
            streams[..., : s.fillers] = np.inf
            bits = turbo_decode(
                streams.reshape(-1, 3, s.size + TAIL),
                how.iterations,
                algorithm=how.algorithm,
                extrinsic_scale=how.extrinsic_scale,
            )
            blocks.append(to_words(bits))
        self._stored = stored

        joined = join(blocks, segments)
        errors = crc_errors(joined, CRC24A)
        for block in blocks if len(blocks) > 1 else []:
            errors |= crc_errors(block, CRC24B)
        count = len(as_batch(values))
        payload = from_words(joined[:, :-CRC_BITS], count).reshape(*shape, self._payload_bits)
        return Decoded(payload, from_words(errors, count).reshape(shape) == 0)

    def _kept(self, new: NDArray[np.bool_], shape: tuple[int, ...], segments: tuple[Segment, ...]) -> list[Reals]:
        """A copy of the soft buffer, emptied where a new block starts."""
        if new.shape not in ((), shape):
            raise InputError(f"new_data has shape {new.shape}; it must be one flag, or have the shape {shape}.")
        if new.all():
            return [np.zeros((*shape, 3 * (s.size + TAIL)), np.float32) for s in segments]
        if not self._stored or self._stored[0].shape[:-1] != shape:
            raise InputError(
                f"No earlier transmission of a batch of shape {shape} is stored. Start with new_data=True."
            )
        return [np.where(new[..., None], np.float32(0), streams) for streams in self._stored]


def _checked_segments(payload_bits: int, g: int, bits_per_symbol: int) -> tuple[Segment, ...]:
    payload_bits = whole("The payload's size in bits", payload_bits, 1, MAX_PAYLOAD_BITS)
    g, bits_per_symbol = whole("g", g, 1, MAX_CODED_BITS), whole("bits_per_symbol", bits_per_symbol, 1, 10)
    check_whole_symbols("g", g, bits_per_symbol)
    return segment(payload_bits, g, bits_per_symbol)


def _selection(s: Segment, rv: int, soft_buffer: int | None) -> Indices:
    soft_buffer = check_soft_buffer("soft_buffer", soft_buffer)
    start = version_start(s.size, whole("rv", rv, 0, 3), soft_buffer)
    return selection(s.size, s.coded_bits, start, soft_buffer, fillers=s.fillers)
