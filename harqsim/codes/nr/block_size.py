"""The transport block size (TS 38.214 §5.1.3.2), in exact arithmetic."""

import math
from fractions import Fraction

from harqsim.base.errors import number, whole

# Table 5.1.3.2-1.
# fmt: off
SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224,
    240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704,
    736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480,
    1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728,
    2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def transport_block_size(resource_elements: int, bits_per_symbol: int, code_rate: float, layers: int = 1) -> int:
    """Return the size of an NR transport block (TS 38.214 §5.1.3.2).

    Parameters
    ----------
    resource_elements : int
        The data elements of one layer, over all resource blocks. Cap them at 156 for each resource block first.
    bits_per_symbol : int
        The modulation order, such as 4 for 16-QAM.
    code_rate : float
        The code rate of the MCS, such as 490 / 1024.
    layers : int, default 1
        The number of MIMO layers.

    Returns
    -------
    int
        The payload bits, without CRCs.

    Examples
    --------
    >>> transport_block_size(3072, 4, 434 / 1024)
    5248
    """
    rate = Fraction(number("code_rate", code_rate, 1e-6, 1)).limit_denominator(10**6)
    symbols = whole("resource_elements", resource_elements, 1, 10**7) * whole("layers", layers, 1, 8)
    information = symbols * whole("bits_per_symbol", bits_per_symbol, 1, 10) * rate
    return _small(information) if information <= SMALL_SIZES[-1] else _large(information, rate)


def _small(information: Fraction) -> int:
    """Step 3 of the clause, for the sizes in the table."""
    step = 1 << max(3, int(information).bit_length() - 7)
    return next(size for size in SMALL_SIZES if size >= information // step * step)


def _large(information: Fraction, rate: Fraction) -> int:
    """Step 4 of the clause, for larger sizes. Its ties round up, where Python's own go to even."""
    step = 1 << int(information - 24).bit_length() - 6
    quantized = max(3840, step * math.floor((information - 24) / step + Fraction(1, 2)))
    blocks = (
        -(-(quantized + 24) // (3816 if rate <= Fraction(1, 4) else 8424))
        if rate <= Fraction(1, 4) or quantized > 8424
        else 1
    )
    return 8 * blocks * -(-(quantized + 24) // (8 * blocks)) - 24
