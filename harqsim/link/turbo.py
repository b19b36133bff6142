"""The public link with the turbo code. It has a module of its own, so that using it loads no other code."""

from typing import Any

from harqsim.codes.options import TURBO
from harqsim.link.link import CodedLink
from harqsim.link.signature import spelt_out


@spelt_out(TURBO)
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
