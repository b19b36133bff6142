"""The public links: one class for each standard code, with its options spelt out. No other module here names a code."""

import inspect
from collections.abc import Callable
from typing import Any

from harqsim.base.errors import InputError
from harqsim.base.files import PathLike
from harqsim.base.options import parameters_of, signature_of
from harqsim.codes.code import code_class
from harqsim.codes.options import LDPC, TURBO, CodeOptions
from harqsim.formats.store import named
from harqsim.link.config import LINK_OPTIONS
from harqsim.link.link import CodedLink
from harqsim.link.stored import options_from
from harqsim.tables.table import Table, facts


def _spelt_out(code: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a constructor the link options as its arguments, less those of other codes."""
    defaults = code_class(code).defaults
    others = {"code", *CodeOptions.declared()} - defaults.keys()
    parameters = [each for each in parameters_of(LINK_OPTIONS) if each.name not in others]
    link = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = signature_of([link, *parameters], ["self", "rate", "symbols"], defaults)

    def decorate(constructor: Callable[..., None]) -> Callable[..., None]:
        def public(*args: Any, **keywords: Any) -> None:
            constructor(**signature.bind(*args, **keywords).arguments)

        public.__signature__ = signature  # type: ignore[attr-defined]
        return public

    return decorate


class TurboLink(CodedLink):
    """LTE's turbo link. Its arguments are the link options of `harqsim measure`.

    Give the message as `rate` (bits per symbol), `message_bits` or `transport_block_bits`, and the block
    as `symbols` or `coded_bits`; a `code_rate` stands in for either. The default is R = 3.75 in 1024 symbols
    of 16-QAM. `modulation` may be a `commpy.Modem`. `earlier_snr` lists the Es/N0, in dB, of rounds that are
    combined with the measured one.

    >>> link = TurboLink(rate=2.25)
    >>> link.message_bits, link.coded_bits
    (2304, 4096)
    """

    @_spelt_out(TURBO)
    def __init__(self, **options: Any) -> None:
        super().__init__(code=TURBO, **options)


class LdpcLink(CodedLink):
    """5G NR's LDPC link. It is sized as a `TurboLink` is, except that any size is valid.

    A `rate` or `message_bits` is one code block with no CRC. The `base_graph` follows from the standard
    unless it is given.

    >>> link = LdpcLink(message_bits=1000, code_rate=1 / 2, modulation="qpsk")
    >>> link.symbols, link.settings()["base_graph"]
    (1000, 2)
    """

    @_spelt_out(LDPC)
    def __init__(self, **options: Any) -> None:
        super().__init__(code=LDPC, **options)


_PUBLIC_LINKS: dict[str, type[CodedLink]] = {TURBO: TurboLink, LDPC: LdpcLink}


def link_of(table: Table | PathLike) -> CodedLink:
    """The link that a table of harqsim's own was measured on."""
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
