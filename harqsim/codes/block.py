"""Where a code block's bits come from, and its share of the coded bits."""

from typing import NamedTuple

from harqsim.base.errors import InputError


class Block(NamedTuple):
    """The layout of one code block.

    `start` and `stop` index the message with any transport block CRC attached. Those bits stand in the code block
    from index `first` on, and any code block CRC follows them.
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
    """Share `g` coded bits among `count` code blocks, and return the length E of each.

    `bits_per_element` is the modulation order times the number of MIMO layers. The rule is that of TS 36.212
    §5.1.4.1.2 and TS 38.212 §5.4.2.1.
    """
    elements, spare = divmod(g // bits_per_element, count)
    if not elements:
        raise InputError(
            f"{g} coded bits leave one of the {count} code blocks with no symbol. "
            f"Send at least {count * bits_per_element}."
        )
    return [bits_per_element * (elements + (r >= count - spare)) for r in range(count)]
