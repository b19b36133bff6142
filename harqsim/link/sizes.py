"""From a user's way of giving a block's sizes to its message bits and coded bits."""

import math

from harqsim.codes.lte.qpp import SIZES, check_size, nearest_sizes
from harqsim.codes.lte.rate_matching import MAX_CODED_BITS
from harqsim.codes.lte.segmentation import MAX_PAYLOAD_BITS
from harqsim.errors import InputError, number, whole
from harqsim.radio.modem import check_whole_symbols

_DEFAULT_RATE, _DEFAULT_SYMBOLS = 3.75, 1024
_TYPED_DIGITS = 0.05  # in bits: a rate such as 1/3 cannot be typed exactly


def symbol_count(symbols: int | None, coded_bits: int | None, bits_per_symbol: int) -> int:
    _at_most_one({"--symbols": symbols, "--coded-bits": coded_bits})
    if coded_bits is None:
        given = _DEFAULT_SYMBOLS if symbols is None else symbols
        return whole("--symbols", given, 1, MAX_CODED_BITS // bits_per_symbol)
    coded_bits = whole("--coded-bits", coded_bits, 1, MAX_CODED_BITS)
    check_whole_symbols("--coded-bits", coded_bits, bits_per_symbol)
    return coded_bits // bits_per_symbol


def message_bit_count(rate: float | None, message_bits: int | None, payload_bits: int | None, symbols: int) -> int:
    _at_most_one({"--rate": rate, "--message-bits": message_bits, "--transport-block-bits": payload_bits})
    if payload_bits is not None:
        return whole("--transport-block-bits", payload_bits, 1, MAX_PAYLOAD_BITS)
    if message_bits is not None:
        return check_size(whole("--message-bits", message_bits, 1, 10**9), "--message-bits")
    rate = number("--rate", _DEFAULT_RATE if rate is None else rate, 0, SIZES[-1])
    bits = rate * symbols
    if round(bits) in SIZES and math.isclose(bits, round(bits), abs_tol=_TYPED_DIGITS):
        return round(bits)
    nearest = [f"{size / symbols:.8g}" for size in nearest_sizes(bits)]
    way_out = f"rates are {nearest[0]} and {nearest[1]}" if len(nearest) > 1 else f"rate is {nearest[0]}"
    raise InputError(
        f"--rate {rate:.8g} with {symbols} symbols is {bits:.8g} message bits, which is no turbo block size. "
        f"The nearest {way_out}. --transport-block-bits takes any size."
    )


def _at_most_one(options: dict[str, float | None]) -> None:
    given = [f"{name} {value}" for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} set the same size. Give one of them.")
