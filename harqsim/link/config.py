"""A link's options. To add one, add a field to an `Options` class, or add a new class to `LINK_OPTIONS`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

from harqsim.base.errors import InputError, suggestion
from harqsim.base.limits import MAX_CODED_BITS
from harqsim.base.options import DECIBELS, TEXT, Choice, Many, Options, Real, Whole, option, with_alternatives
from harqsim.channels.options import PROFILE_OPTIONS, ChannelOptions
from harqsim.codes.options import CodeOptions
from harqsim.radio.options import MAX_PRBS, GridOptions

if TYPE_CHECKING:
    from harqsim.radio.constellations import Constellation

Group = TypeVar("Group", bound=Options)


@dataclass(frozen=True)
class SizeOptions(Options):
    title = "Code, modulation and sizes"

    code: str | None = option(
        None, TEXT, "The channel code: lte-turbo or nr-ldpc.", metavar="NAME", shown="lte-turbo; with --prbs nr-ldpc"
    )
    mcs_table: str | None = option(
        None,
        TEXT,
        "The MCS table: nr-1 to nr-4, nr-tp-1 or nr-tp-2 (transform precoding), lte, nr-cqi-1 to nr-cqi-4, or lte-cqi.",
        shown="with --prbs nr-1",
        metavar="NAME",
    )
    mcs: int | None = option(None, Whole(0, 10**6), "The MCS index, which fixes the code, modulation and code rate.")
    modulation: "Constellation | None" = option(
        None,
        TEXT,
        "The modulation: bpsk, qpsk, 16qam to 1024qam, or 8psk to 256psk.",
        metavar="NAME",
        shown="16qam",
        in_python="It may also be a `commpy.Modem`, or an array of points in the order of their labels.",
    )
    labelling: str = option(
        "lte",
        Choice(("lte", "per-axis")),
        "The order of a QAM symbol's bits: I and Q in turn, as in LTE and NR, or by axis.",
    )
    rate: float | None = option(
        None, Real(0, 10**5), "The message bits per symbol, R. This is not the code rate.", shown="3.75", sets="message"
    )
    code_rate: float | None = option(None, Real(1e-6, 100), "The code rate, such as 1/2.")
    message_bits: int | None = option(None, Whole(1, 10**9), "The bits of one code block, with no CRC.", sets="message")
    transport_block_bits: int | None = option(
        None, Whole(1, 10**9), "Send a transport block of this many bits, and add its CRCs.", sets="message"
    )
    symbols: int | None = option(
        None, Whole(1, MAX_CODED_BITS), "The modulation symbols in a transmission.", shown="1024", sets="length"
    )
    coded_bits: int | None = option(
        None, Whole(1, MAX_CODED_BITS), "The coded bits in a transmission, in place of --symbols.", sets="length"
    )


@dataclass(frozen=True)
class RetransmissionOptions(Options):
    title = "Retransmissions"

    earlier_snr: Sequence[float] | None = option(
        None, Many(DECIBELS, 15), "Measure a retransmission, combined with earlier transmissions at these SNRs in dB."
    )
    retransmission_modulation: str | None = option(
        None,
        TEXT,
        "The modulation of retransmissions, as NR's reserved MCS indices allow.",
        metavar="NAME",
        shown="as the first",
    )
    retransmission_symbols: int | None = option(
        None, Whole(1, MAX_CODED_BITS), "The modulation symbols of a retransmission.", shown="as the first"
    )
    retransmission_prbs: int | None = option(
        None, Whole(1, MAX_PRBS), "The resource blocks of a retransmission.", shown="as the first"
    )
    known_bits: str = option(
        "first",
        Choice(("first", "last", "parity")),
        "The bits of a failed packet that the next packet carries, in a layered scheme.",
    )


LINK_OPTIONS: list[type[Options]] = [SizeOptions, GridOptions, ChannelOptions, CodeOptions, RetransmissionOptions]


def link_option_names() -> list[str]:
    return [name for group in LINK_OPTIONS for name in group.declared()]


def replaced_options(options: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the link options with `changes` applied. A change also removes the options that set the same thing."""
    dropped = with_alternatives(changes, LINK_OPTIONS)
    if "code_rate" in changes:
        dropped.add("coded_bits")
    if changes.keys() & {"channel", "tap_delays"}:
        dropped.update(PROFILE_OPTIONS)
    return {name: value for name, value in options.items() if name not in dropped} | dict(changes)


class LinkConfig:
    """All of a link's options, looked up by their `Options` class: `config[SizeOptions].mcs`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        for name in values.keys() - set(link_option_names()):
            nearest = suggestion(name, link_option_names())
            way_out = f"{nearest} If a newer harqsim made the link, upgrade." if nearest else " Upgrade."
            raise InputError(f"The link has the setting {name}, which this harqsim lacks.{way_out}")
        self._groups = {group: group.of(values) for group in LINK_OPTIONS}

    @classmethod
    def groups(cls) -> Sequence[type[Options]]:
        return LINK_OPTIONS

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Make the config from the entries of `values` that are link options."""
        return cls({name: values[name] for group in cls.groups() for name in group.declared() if name in values})

    def __getitem__(self, group: type[Group]) -> Group:
        found = self._groups[group]
        assert isinstance(found, group)
        return found

    def given(self) -> dict[str, Any]:
        """Return the options that are not at their default."""
        return {name: value for options in self._groups.values() for name, value in options.given().items()}


class OtherChannel(LinkConfig):
    """The slot and channel options, with which a measured table's link can be moved to another channel."""

    @classmethod
    def groups(cls) -> Sequence[type[Options]]:
        return [GridOptions, ChannelOptions]


class LinkValues(dict[str, Any]):
    """The link options that were given, unchecked, since each may have several values."""

    @classmethod
    def groups(cls) -> Sequence[type[Options]]:
        return LINK_OPTIONS

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls({name: values[name] for name in link_option_names() if values.get(name) is not None})
