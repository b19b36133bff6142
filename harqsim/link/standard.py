"""Rebuilds the public link on which a table was measured."""

import pkgutil

from harqsim.base.errors import InputError
from harqsim.base.files import PathLike
from harqsim.codes.options import LDPC, TURBO
from harqsim.formats.store import named
from harqsim.link.link import CodedLink
from harqsim.link.stored import options_from
from harqsim.tables.table import Table, facts

_PUBLIC_LINKS = {TURBO: "harqsim.link.turbo:TurboLink", LDPC: "harqsim.link.ldpc:LdpcLink"}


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
    >>> from harqsim import TurboLink, measure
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
    link_class: type[CodedLink] = pkgutil.resolve_name(public)
    return link_class(**options)
