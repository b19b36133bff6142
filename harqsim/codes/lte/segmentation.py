"""Code block segmentation (TS 36.212 §5.1.2)."""

import bisect

from harqsim.codes.block import Block, coded_bits_of_blocks
from harqsim.codes.code import Sizes
from harqsim.codes.lte.encoder import TAIL
from harqsim.codes.lte.qpp import SIZES, check_size

_CRC_BITS = 24


def plain(sizes: Sizes) -> tuple[Block]:
    """Make the message one code block, with no CRC."""
    size = check_size(sizes.message_bits, "--message-bits")
    return (Block(size, 3 * (size + TAIL), range(0), 0, 0, size, size, sizes.coded_bits),)


def segment(sizes: Sizes) -> tuple[Block, ...]:
    """The code blocks of a transport block. The first starts with the fillers."""
    b, largest = sizes.message_bits + _CRC_BITS, SIZES[-1]
    count, crc = (1, 0) if b <= largest else (-(-b // (largest - _CRC_BITS)), _CRC_BITS)
    total = b + count * crc
    index = bisect.bisect_left(SIZES, total / count)
    smaller = (count * SIZES[index] - total) // (SIZES[index] - SIZES[index - 1]) if count > 1 else 0
    lengths = [SIZES[index - 1]] * smaller + [SIZES[index]] * (count - smaller)

    blocks, start = list[Block](), 0
    for size, e in zip(
        lengths, coded_bits_of_blocks(sizes.coded_bits, sizes.bits_per_symbol * sizes.layers, count), strict=True
    ):
        fillers = 0 if blocks else sum(lengths) - total
        stop = start + size - fillers - crc
        payload = min(stop, sizes.message_bits) - start
        blocks.append(Block(size, 3 * (size + TAIL), range(fillers), fillers, start, stop, payload, e))
        start = stop
    return tuple(blocks)
