"""The public link classes, one for each standard channel code, with every option as a named argument."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from harqsim.base.errors import InputError
from harqsim.base.files import PathLike
from harqsim.base.keywords import bound_arguments, parameters_of, signature_of
from harqsim.base.option_docs import with_options
from harqsim.codes.code import code_class
from harqsim.codes.options import LDPC, TURBO, CodeOptions
from harqsim.formats.store import named
from harqsim.link.config import LINK_OPTIONS
from harqsim.link.link import CodedLink
from harqsim.link.stored import options_from
from harqsim.tables.table import Table, facts

LinkClass = TypeVar("LinkClass", bound=type[CodedLink])


def _spelt_out(code: str) -> Callable[[LinkClass], LinkClass]:
    """Return a decorator that puts the link options into a class's signature and docstring.

    Options that belong only to channel codes other than `code` are left out.
    """
    defaults = code_class(code).defaults
    others = {"code", *CodeOptions.declared()} - defaults.keys()
    parameters = [each for each in parameters_of(LINK_OPTIONS) if each.name not in others]
    link = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = signature_of([link, *parameters], ["self", "rate", "symbols"], defaults)

    def decorate(link_class: LinkClass) -> LinkClass:
        constructor = link_class.__init__

        def __init__(*args: Any, **keywords: Any) -> None:
            constructor(**bound_arguments(link_class.__name__, signature, args, keywords))

        __init__.__signature__ = signature  # type: ignore[attr-defined]
        __init__.__doc__ = "Make the link. The class's help describes the options."
        link_class.__init__ = __init__  # type: ignore[method-assign]
        link_class.__doc__ = with_options(link_class.__doc__, LINK_OPTIONS, signature)
        return link_class

    return decorate


@_spelt_out(TURBO)
class TurboLink(CodedLink):
    """A link with LTE's turbo code, for `measure` or `simulate`.

    Give the message's size as `rate`, `message_bits` or `transport_block_bits`, and the transmission's size as
    `symbols` or `coded_bits`. A `code_rate` stands in for either, and an `mcs` with `prbs` sets both. The default is
    3.75 bits per symbol in 1024 symbols of 16-QAM.

    Attributes
    ----------
    message_bits, coded_bits, symbols : int
        The sizes of a first transmission.
    rate : float
        The message bits per symbol.
    slot_ms : float or None
        The length of a slot in ms, if the link has one.

    Examples
    --------
    >>> link = TurboLink(rate=2.25)
    >>> link.message_bits, link.coded_bits
    (2304, 4096)
    """

    def __init__(self, rate: float | None = None, symbols: int | None = None, **options: Any) -> None:
        super().__init__(code=TURBO, rate=rate, symbols=symbols, **options)


@_spelt_out(LDPC)
class LdpcLink(CodedLink):
    """A link with 5G NR's LDPC code, or with an LDPC code of your own, for `measure` or `simulate`.

    An `mcs` with `prbs` describes an NR slot. Otherwise, give the message's size as `rate`, `message_bits` or
    `transport_block_bits`, and the transmission's size as `symbols` or `coded_bits`. A `code_rate` stands in for
    either. A `rate` or `message_bits` makes one code block with no CRC.

    Attributes
    ----------
    message_bits, coded_bits, symbols : int
        The sizes of a first transmission.
    rate : float
        The message bits per symbol.
    slot_ms : float or None
        The length of a slot in ms, if the link has one.

    Examples
    --------
    >>> LdpcLink(mcs=16, prbs=25, channel="TDLC300-100", rx_antennas=2).coded_bits
    14400
    >>> link = LdpcLink(message_bits=1000, code_rate=1 / 2, modulation="qpsk")
    >>> link.symbols, link.settings()["base_graph"]
    (1000, 2)
    """

    def __init__(self, rate: float | None = None, symbols: int | None = None, **options: Any) -> None:
        super().__init__(code=LDPC, rate=rate, symbols=symbols, **options)


_PUBLIC_LINKS: dict[str, type[CodedLink]] = {TURBO: TurboLink, LDPC: LdpcLink}


def link_of(table: Table | PathLike) -> CodedLink:
    """Rebuild the link on which a table was measured.

    Parameters
    ----------
    table : Table or path
        A table that `measure` made of one of harqsim's own links.

    Returns
    -------
    LdpcLink or TurboLink
        A link with the table's settings.

    Examples
    --------
    >>> from harqsim import measure
    >>> table = measure(TurboLink(rate=1, symbols=40), levels=1, snr=20, max_packets=16)
    >>> link_of(table).message_bits
    40
    """
    (name, given), *others = named(table).items()
    if others or not facts(given).is_own:
        cause = f"{table} holds several tables" if others else f"{name} is not of one of harqsim's own links"
        raise InputError(f"{cause}. Give one table that measure made.")
    options = options_from(given.link)
    public = _PUBLIC_LINKS.get(options["code"])
    if public is None:
        return CodedLink(**options)
    del options["code"]
    return public(**options)
