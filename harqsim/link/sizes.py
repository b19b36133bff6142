"""From a user's way of giving a block's sizes to its message bits and coded bits."""

import math

from harqsim.arrays import check_whole_symbols
from harqsim.codes.code import MAX_CODED_BITS, Code, Sizes
from harqsim.errors import InputError, number, whole
from harqsim.mcs import Mcs

_DEFAULT_RATE, _DEFAULT_SYMBOLS = 3.75, 1024
_TYPED_DIGITS = 0.05  # in bits: a rate such as 0.3333 is meant as 1/3


def resolve(
    code: type[Code],
    bits_per_symbol: int,
    rate: float | None,
    code_rate: float | None,
    message_bits: int | None,
    payload_bits: int | None,
    symbols: int | None,
    coded_bits: int | None,
) -> Sizes:
    """A code rate is message bits over coded bits. With one of those sizes, it fixes the other."""
    _at_most_one({"--rate": rate, "--message-bits": message_bits, "--transport-block-bits": payload_bits})
    _at_most_one({"--symbols": symbols, "--coded-bits": coded_bits})
    _at_most_one({"--rate": rate, "--code-rate": code_rate})
    target = None if code_rate is None else number("--code-rate", code_rate, 1e-6, 100)
    bits, coded = None, _coded_bits(symbols, coded_bits, bits_per_symbol)
    if payload_bits is not None:
        bits = whole("--transport-block-bits", payload_bits, 1, code.max_payload_bits)
    elif message_bits is not None:
        bits = whole("--message-bits", message_bits, 1, 10**9)

    if bits is not None and target is not None:
        implied = max(1, round(bits / target / bits_per_symbol))
        if coded is not None and abs(bits - target * coded) > max(1, target * bits_per_symbol / 2):
            raise InputError(
                f"--code-rate {target:.6g} contradicts the sizes: {bits} bits in {coded} are a rate of "
                f"{bits / coded:.6g}. Drop one of the three; at that code rate they take {implied} symbols."
            )
        coded = coded or whole("The number of coded bits", implied * bits_per_symbol, 1, MAX_CODED_BITS)
    coded = coded or _DEFAULT_SYMBOLS * bits_per_symbol
    if bits is None and target is not None:
        bits = _fitting(code, "--code-rate", target, coded, "coded bits", 0.5)
    elif bits is None:
        given = number("--rate", _DEFAULT_RATE if rate is None else rate, 0, 10**5)
        bits = _fitting(code, "--rate", given, coded // bits_per_symbol, "symbols", _TYPED_DIGITS)
    return Sizes(bits, coded, bits_per_symbol, payload_bits is not None, target)


def scheduled(
    code: type[Code], mcs: Mcs, symbols: int | None, coded_bits: int | None, payload_bits: int | None
) -> Sizes:
    """An MCS leaves the symbols to choose."""
    _at_most_one({"--symbols": symbols, "--coded-bits": coded_bits})
    coded = _coded_bits(symbols, coded_bits, mcs.bits_per_symbol) or _DEFAULT_SYMBOLS * mcs.bits_per_symbol
    bits = code.scheduled_payload(coded // mcs.bits_per_symbol, mcs.bits_per_symbol, mcs.code_rate)
    refuse_beside(mcs, "--transport-block-bits", payload_bits, bits)
    bits = whole("The transport block's size", bits, 1, code.max_payload_bits)
    return Sizes(bits, coded, mcs.bits_per_symbol, True, mcs.code_rate)


def refuse_beside(mcs: Mcs, option: str, given: object, own: object = None) -> None:
    if given is not None and given != own:
        fixed = "which fixes that" if own is None else f"which has {own}"
        raise InputError(f"{option} {given} contradicts MCS {mcs.number} of {mcs.table}, {fixed}. Drop it.")


def _coded_bits(symbols: int | None, coded_bits: int | None, bits_per_symbol: int) -> int | None:
    if symbols is not None:
        return bits_per_symbol * whole("--symbols", symbols, 1, MAX_CODED_BITS // bits_per_symbol)
    if coded_bits is not None:
        coded_bits = whole("--coded-bits", coded_bits, 1, MAX_CODED_BITS)
        check_whole_symbols("--coded-bits", coded_bits, bits_per_symbol)
    return coded_bits


def _fitting(code: type[Code], option: str, rate: float, count: int, unit: str, tolerance: float) -> int:
    bits = rate * count
    if round(bits) in code.nearest_sizes(bits) and math.isclose(bits, round(bits), abs_tol=tolerance):
        return round(bits)
    nearest = [f"{size / count:.8g}" for size in code.nearest_sizes(bits)]
    way_out = f"rates are {nearest[0]} and {nearest[1]}" if len(nearest) > 1 else f"rate is {nearest[0]}"
    raise InputError(
        f"{option} {rate:.8g} with {count} {unit} is {bits:.8g} message bits, which is no {code.kind} block size. "
        f"The nearest {way_out}. --transport-block-bits takes any size."
    )


def _at_most_one(options: dict[str, float | None]) -> None:
    given = [
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in options.items()
        if value is not None
    ]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} set the same size. Give one of them.")
