"""Where a code block's bits come from, and its share of the coded bits."""

from typing import NamedTuple

from harqsim.base.errors import InputError


class Block(NamedTuple):
    """A code block.

    From its bit `first` on, it holds bits `start` to `stop` of the message and its CRC, then any CRC of its own.
    """

    size: int  # the bits that enter the encoder
    length: int  # the bits of its whole codeword
    fillers: range
    first: int
    start: int
    stop: int
    payload: int  # how many of the bits from `start` to `stop` are the message's
    coded_bits: int  # the bits that one transmission sends


def coded_bits_of_blocks(g: int, bits_per_element: int, count: int) -> list[int]:
    """The length E of each code block (TS 36.212 §5.1.4.1.2; TS 38.212 §5.4.2.1).

    An element has a symbol on each MIMO layer.
    """
    elements, spare = divmod(g // bits_per_element, count)
    if not elements:
        raise InputError(
            f"{g} coded bits leave one of the {count} code blocks with no symbol. "
            f"Send at least {count * bits_per_element}."
        )
    return [bits_per_element * (elements + (r >= count - spare)) for r in range(count)]
