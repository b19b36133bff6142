"""Code block segmentation (TS 36.212 §5.1.2), and each block's share of the coded bits (§5.1.4.1.2)."""

import bisect
from typing import NamedTuple

import numpy as np

from harqsim.codes.crc import CRC24A, CRC24B, CRC_BITS, attach_crc
from harqsim.codes.lte.qpp import SIZES
from harqsim.errors import InputError
from harqsim.simd.layout import Words

MAX_PAYLOAD_BITS = 400_000  # LTE's largest transport block has 391,656


class Segment(NamedTuple):
    """A code block: `fillers` zeros, then bits `start` to `stop` of the payload and its CRC, then any CRC."""

    size: int
    fillers: int
    start: int
    stop: int
    coded_bits: int


def segment(payload_bits: int, g: int, bits_per_symbol: int) -> tuple[Segment, ...]:
    """The code blocks of a transport block that is sent, on one layer, in `g` coded bits."""
    b, largest = payload_bits + CRC_BITS, SIZES[-1]
    count, crc = (1, 0) if b <= largest else (-(-b // (largest - CRC_BITS)), CRC_BITS)
    total = b + count * crc
    index = bisect.bisect_left(SIZES, total / count)
    smaller = (count * SIZES[index] - total) // (SIZES[index] - SIZES[index - 1]) if count > 1 else 0
    sizes = [SIZES[index - 1]] * smaller + [SIZES[index]] * (count - smaller)

    symbols, spare = divmod(g // bits_per_symbol, count)
    if not symbols:
        raise InputError(
            f"{g} coded bits leave one of the {count} code blocks with no symbol. "
            f"Send at least {count * bits_per_symbol}."
        )
    segments, start = [], 0
    for r, size in enumerate(sizes):
        fillers = sum(sizes) - total if r == 0 else 0
        stop = start + size - fillers - crc
        segments.append(Segment(size, fillers, start, stop, bits_per_symbol * (symbols + (r >= count - spare))))
        start = stop
    return tuple(segments)


def split(payload: Words, segments: tuple[Segment, ...]) -> list[Words]:
    """The code blocks of (groups, payload bits) words, with their CRCs and fillers."""
    checked = attach_crc(payload, CRC24A)
    blocks = [np.pad(checked[:, s.start : s.stop], ((0, 0), (s.fillers, 0))) for s in segments]
    return blocks if len(blocks) == 1 else [attach_crc(block, CRC24B) for block in blocks]


def join(blocks: list[Words], segments: tuple[Segment, ...]) -> Words:
    """Undo `split`, leaving the transport block's own CRC on the end."""
    parts = [block[:, s.fillers : s.fillers + s.stop - s.start] for block, s in zip(blocks, segments, strict=True)]
    return np.concatenate(parts, axis=1)
