"""The public link with an LDPC code. It has a module of its own, so that using it loads no other code."""

from typing import Any

from harqsim.codes.options import LDPC
from harqsim.link.link import CodedLink
from harqsim.link.signature import spelt_out


@spelt_out(LDPC)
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
