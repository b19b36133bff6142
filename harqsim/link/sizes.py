"""Works out a block's message bits and coded bits from whichever sizes the user gave."""

import math
from dataclasses import replace
from typing import NamedTuple

from harqsim.base.arrays import check_whole_symbols
from harqsim.base.errors import InputError, flag, warn, whole
from harqsim.base.limits import MAX_CODED_BITS
from harqsim.codes import SLOT_CODE
from harqsim.codes.code import Code, Sizes, code_class
from harqsim.codes.mcs import LTE_PRBS, Mcs, look_up, lte_transport_block_size
from harqsim.codes.options import CodeOptions
from harqsim.link.config import LinkConfig, RetransmissionOptions, SizeOptions
from harqsim.radio.constellations import Modulation, get_modulation
from harqsim.radio.grid import Grid
from harqsim.radio.options import GridOptions

_DEFAULT_RATE, _DEFAULT_SYMBOLS = 3.75, 1024
_TYPED_DIGITS = 0.05  # in bits: a rate such as 0.3333 is meant as 1/3


class LinkSizes(NamedTuple):
    code: type[Code]
    modulation: Modulation
    sizes: Sizes
    mcs: Mcs | None
    grid: Grid | None

    @property
    def symbols(self) -> int:
        return self.sizes.coded_bits // self.sizes.bits_per_symbol


def mcs_table_of(given: SizeOptions, grid: GridOptions) -> str | None:
    """Return the name of the link's MCS table, or None if it has none.

    With `--prbs`, the default is the channel code's own MCS table, unless a rate or a size is given and no MCS.
    """
    sizes = given.rate, given.code_rate, given.message_bits, given.transport_block_bits
    if given.mcs_table or not grid.prbs or (given.mcs is None and any(sizes)):
        return given.mcs_table
    code = code_class(given.code or SLOT_CODE)
    if code.mcs_table is None:
        raise InputError(f"{code.name} has no MCS table. Size its packets with --code-rate or --message-bits.")
    return code.mcs_table


def of_link(config: LinkConfig) -> LinkSizes:
    given, grid, options = config[SizeOptions], config[GridOptions], config[CodeOptions]
    given = replace(given, mcs_table=mcs_table_of(given, grid))
    modulation = get_modulation("16qam" if given.modulation is None else given.modulation, given.labelling)
    if given.mcs_table is None and given.mcs is None:
        code = code_class(given.code or (SLOT_CODE if grid.prbs else options.implied_code))
        own = None if grid.prbs else code.own_sizes(options)
        return _sized(code, modulation, _with_own_sizes(given, own, modulation.bits_per_symbol), None, Grid.of(grid))
    mcs = look_up(given.mcs_table, given.mcs)
    _refuse_beside(mcs, "--code", given.code and code_class(given.code).name, mcs.code)
    if given.modulation is not None:
        _refuse_beside(mcs, "--modulation", modulation.name, mcs.modulation)
    if mcs.is_lte:
        grid = _lte_subframe(grid)
    return _sized(code_class(mcs.code), get_modulation(mcs.modulation, given.labelling), given, mcs, Grid.of(grid))


def of_retransmissions(config: LinkConfig, first: LinkSizes) -> LinkSizes:
    """Size a retransmission. It keeps the code blocks of `first`, but may have another length and modulation."""
    given, grid, modulation = config[RetransmissionOptions], first.grid, first.modulation
    if given.retransmission_modulation:
        modulation = get_modulation(given.retransmission_modulation, config[SizeOptions].labelling)
    if given.retransmission_symbols if grid else given.retransmission_prbs:
        raise InputError("Give --retransmission-prbs with --prbs, and --retransmission-symbols without.")
    symbols = given.retransmission_symbols or first.symbols
    if grid and given.retransmission_prbs not in (None, grid.prbs):
        grid = replace(grid, prbs=given.retransmission_prbs)
        symbols = grid.symbols
    bits, sizes = modulation.bits_per_symbol, first.sizes
    if len(modulation.axes) != len(first.modulation.axes):
        raise InputError("--retransmission-modulation cannot change to or from bpsk. Use qpsk.")
    if (symbols, modulation) == (first.symbols, first.modulation):
        return first
    first.code.check_other_lengths(config[CodeOptions])
    coded = whole("A retransmission's coded bits", symbols * bits, 1, MAX_CODED_BITS)
    rate = sizes.target_rate or sizes.message_bits / sizes.coded_bits  # which picks the base graph
    sizes = sizes._replace(coded_bits=coded, bits_per_symbol=bits, target_rate=rate)
    return first._replace(modulation=modulation, sizes=sizes, grid=grid)


def _with_own_sizes(given: SizeOptions, own: Sizes | None, bits_per_symbol: int) -> SizeOptions:
    """Fill in the sizes that the user left out from `own`, the sizes of a channel code with a fixed length.

    If the message is shorter than that code's, the transmission is shortened by as many bits.
    """
    if own is None:
        return given
    has_length = bool(given.symbols or given.coded_bits)
    if not (given.rate or given.message_bits or given.transport_block_bits or (given.code_rate and has_length)):
        given = replace(given, message_bits=own.message_bits)
    if has_length or given.code_rate:
        return given
    if given.transport_block_bits:
        return replace(given, code_rate=own.message_bits / own.coded_bits)
    if given.rate:
        return replace(given, symbols=max(1, int(own.message_bits / given.rate)))
    shortened = max(own.message_bits - (given.message_bits or 0), 0)
    return replace(given, symbols=max(1, -(-(own.coded_bits - shortened) // bits_per_symbol)))


def _lte_subframe(grid: GridOptions) -> GridOptions:
    """Shape the grid as the subframe that LTE's transport block sizes assume, with 120 data elements in each PRB.

    Three OFDM symbols are left to control, and one stands for the reference signals.
    """
    if not 0 < (grid.prbs or 0) <= LTE_PRBS or grid.scs not in (None, 15) or grid.mimo_layers not in (None, 1):
        raise InputError(
            f"--mcs-table lte has sizes for 1 to {LTE_PRBS} PRBs at 15 kHz, on one MIMO layer. "
            "Give such a slot, as --prbs 25 is."
        )
    if grid.first_symbol is None and grid.slot_symbols is None:
        cdm_groups = grid.dmrs_cdm_groups or (None if grid.dmrs_symbols else 2)
        return replace(grid, first_symbol=3, dmrs_symbols=grid.dmrs_symbols or (7,), dmrs_cdm_groups=cdm_groups)
    return grid


def _sized(
    code: type[Code], modulation: Modulation, given: SizeOptions, mcs: Mcs | None, grid: Grid | None
) -> LinkSizes:
    bits = modulation.bits_per_symbol
    if grid is None:
        return LinkSizes(
            code, modulation, _scheduled(code, mcs, given) if mcs else _resolve(code, bits, given), mcs, None
        )
    symbols = (_coded_bits(given, bits) or grid.symbols * bits) // bits
    if symbols > grid.symbols or symbols % grid.layers:
        raise InputError(
            f"The link's {symbols} symbols do not fit --prbs {grid.prbs}, which holds {grid.symbols}, or do not divide "
            f"among its {grid.layers} MIMO layer(s). Give --prbs {-(-symbols * grid.prbs // grid.symbols)} or more, "
            "or leave the length to the slot."
        )
    given = replace(given, symbols=None, coded_bits=symbols * bits)
    if not mcs and given.code_rate and not (given.rate or given.message_bits or given.transport_block_bits):
        payload = code.scheduled_payload(min(symbols, grid.counted_symbols), bits, given.code_rate)
        payload = whole("The transport block's size", payload, 1, code.max_payload_bits)
        sizes = Sizes(payload, symbols * bits, bits, True, given.code_rate)
    else:
        sizes = _scheduled(code, mcs, given, grid) if mcs else _resolve(code, bits, given)
    return LinkSizes(code, modulation, sizes._replace(layers=grid.layers), mcs, grid)


def without_crc(mcs: Mcs, symbols: int) -> int | None:
    """Return a CQI entry's payload if its code rate does not count the CRC, as in older measurements.

    Return None if `mcs` is not a CQI entry.
    """
    if not mcs.is_cqi:
        return None
    return code_class(mcs.code).scheduled_payload(symbols, mcs.bits_per_symbol, mcs.code_rate)


def _resolve(code: type[Code], bits_per_symbol: int, given: SizeOptions) -> Sizes:
    """Size a link that has no MCS. A code rate together with the message bits or the coded bits fixes the other."""
    _at_most_one(given, "rate", "message_bits", "transport_block_bits")
    _at_most_one(given, "rate", "code_rate")
    target, is_transport = given.code_rate, given.transport_block_bits is not None
    bits, coded = given.message_bits, _coded_bits(given, bits_per_symbol)
    if is_transport:
        bits = whole("--transport-block-bits", given.transport_block_bits, 1, code.max_payload_bits)
    if bits is not None and target is not None:
        implied = max(1, round(bits / target / bits_per_symbol))
        is_off = coded is not None and abs(bits - target * coded) > max(1, target * bits_per_symbol / 2)
        if coded is not None and is_off and is_transport and code.needs_target_rate:
            if bits != code.scheduled_payload(coded // bits_per_symbol, bits_per_symbol, min(target, 1)):
                warn(
                    f"--code-rate {target:.6g} only picks the base graph: the sizes have a rate of {bits / coded:.6g}."
                )
        elif coded is not None and is_off:
            raise InputError(
                f"--code-rate {target:.6g} contradicts the sizes: {bits} bits in {coded} are a rate of "
                f"{bits / coded:.6g}. Drop one of the three; at that code rate they take {implied} symbols."
            )
        coded = coded or whole("The number of coded bits", implied * bits_per_symbol, 1, MAX_CODED_BITS)
    coded = coded or _DEFAULT_SYMBOLS * bits_per_symbol
    if bits is None and target is not None:
        bits = _fitting(code, "--code-rate", target, coded, "coded bits", 0.5)
    elif bits is None:
        rate = _DEFAULT_RATE if given.rate is None else given.rate
        bits = _fitting(code, "--rate", rate, coded // bits_per_symbol, "symbols", _TYPED_DIGITS)
    return Sizes(bits, coded, bits_per_symbol, is_transport, target)


def _scheduled(code: type[Code], mcs: Mcs, given: SizeOptions, grid: Grid | None = None) -> Sizes:
    """Size the transport block of an MCS, for the number of symbols that the options or the grid give."""
    _refuse_beside(mcs, "--rate", given.rate)
    _refuse_beside(mcs, "--code-rate", given.code_rate)
    if given.message_bits:
        return _code_block(mcs, given)
    coded = _coded_bits(given, mcs.bits_per_symbol) or _DEFAULT_SYMBOLS * mcs.bits_per_symbol
    symbols = coded // mcs.bits_per_symbol
    payload = code.reported_payload if mcs.is_cqi else code.scheduled_payload
    bits = payload(min(symbols, grid.counted_symbols) if grid else symbols, mcs.bits_per_symbol, mcs.code_rate)
    if mcs.is_lte and grid:
        bits = lte_transport_block_size(mcs.number, grid.prbs)
    if given.transport_block_bits and given.transport_block_bits == without_crc(mcs, symbols):
        bits = given.transport_block_bits
    _refuse_beside(mcs, "--transport-block-bits", given.transport_block_bits, bits)
    bits = whole("The transport block's size", bits, 1, code.max_payload_bits)
    return Sizes(bits, coded, mcs.bits_per_symbol, True, mcs.code_rate)


def _code_block(mcs: Mcs, given: SizeOptions) -> Sizes:
    """Size one code block of any length at no more than the MCS's code rate, as system-level simulators need."""
    _at_most_one(given, "message_bits", "transport_block_bits")
    bits = given.message_bits or 0
    coded = mcs.bits_per_symbol * math.ceil(round(bits / mcs.efficiency, 9))
    if mcs.is_lte or _coded_bits(given, mcs.bits_per_symbol) not in (None, coded):
        raise InputError(
            f"--message-bits {bits} contradicts MCS {mcs.number} of {mcs.table} in that length. "
            "Drop it for the standard's transport block, or drop the length for one code block of that size."
        )
    return Sizes(
        bits, whole("The number of coded bits", coded, 1, MAX_CODED_BITS), mcs.bits_per_symbol, False, mcs.code_rate
    )


def _refuse_beside(mcs: Mcs, option: str, given: object, own: object = None) -> None:
    if given is not None and given != own:
        fixed = "which fixes that" if own is None else f"which has {own}"
        raise InputError(f"{option} {given} contradicts MCS {mcs.number} of {mcs.table}, {fixed}. Drop it.")


def _coded_bits(given: SizeOptions, bits_per_symbol: int) -> int | None:
    _at_most_one(given, "symbols", "coded_bits")
    if given.symbols is not None:
        return bits_per_symbol * whole("--symbols", given.symbols, 1, MAX_CODED_BITS // bits_per_symbol)
    if given.coded_bits is not None:
        check_whole_symbols("--coded-bits", given.coded_bits, bits_per_symbol)
    return given.coded_bits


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


def _at_most_one(options: SizeOptions, *names: str) -> None:
    given = [f"{flag(name)} {value:.10g}" for name, value in options.given().items() if name in names]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} set the same size. Give one of them.")
