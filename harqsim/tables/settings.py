"""A link's settings as a table stores them. This is the one place that reads them by name."""

import re
import reprlib
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.text import key, printable, tidy
from harqsim.codes.mcs import look_up

_CHANNEL = r"(propagation)?(chan|channel|fading)(model|type|profile|name)?|propagation(conditions?)?|delayprofile"
_FADING = (
    r"rayleigh|ric(e|ian|ean)|nakagami|weibull|lognormal|fading|multipath|jakes|[tc]dl|hiperlan"
    r"|(?<![a-z])(epa|eva|etu|um[ai]|rma|ped|veh|pedestrian|vehicular|scm|itu)[a-e]?(?![a-z])"
)
_NO_FADING = r"(no|non|not|without)fading|unfaded"
_STEADY = r"awgn|gauss|static|^(none|ideal|bsc|bec|false|off|no)$"
# A table records a user's own channel realisations in this form.
RECORDED_CHANNEL = re.compile(
    r"(?P<name>.+) \((?P<count>[1-9]\d{0,14}) realisations, (?P<independent>[1-9]\d{0,14}) independent, "
    r"data (?P<digest>[0-9a-f]{12})\)"
)
_IMPAIRMENTS = {"receiver", "precoder", "evm"}
_MOST_SETTING_BYTES = 4 * 2**20


class LinkFacts(NamedTuple):
    """The facts of a link that other packages may use. Most are None for a link that is not harqsim's own."""

    is_own: bool  # whether this is one of harqsim's coded links, which can be made again from its settings
    code: str | None
    modulation: str | None
    channel: str | None
    mcs_table: str | None
    mcs: int | None
    known_bits: str | None
    message_bits: int | None
    coded_bits: int | None
    is_transport_block: bool
    is_scrambled: bool
    prbs: int | None
    mimo_layers: int
    is_estimated: bool  # whether it has imperfect channel estimation, a user's receiver, a precoder or an EVM
    earlier_snr: tuple[float, ...]
    has_unequal_transmissions: bool  # whether the link's transmissions differ in length

    @property
    def carries_parity(self) -> bool:
        return self.known_bits == "parity"


def facts_of(settings: Mapping[str, Any]) -> LinkFacts:
    """Read a link's `LinkFacts` from its settings.

    A `CustomLink`'s parameters, such as one named "mcs", are not mistaken for harqsim's MCS, sizes or slot settings.
    """
    is_own = "stream" in settings and "coded_bits" in settings and "chunk_packets" not in settings
    own = {} if "chunk_packets" in settings else settings  # a CustomLink
    return LinkFacts(
        is_own=is_own,
        code=settings.get("code"),
        modulation=settings.get("modulation"),
        channel=settings.get("channel"),
        mcs_table=own.get("mcs_table"),
        mcs=own.get("mcs"),
        known_bits=settings.get("known_bits"),
        message_bits=own.get("message_bits") or own.get("transport_block_bits"),
        coded_bits=own.get("coded_bits"),
        is_transport_block="transport_block_bits" in own,
        is_scrambled=bool(own.get("scrambling")),
        prbs=own.get("prbs") if is_own else None,
        mimo_layers=own.get("mimo_layers", 1) if is_own else 1,
        is_estimated=is_own and (own.get("estimation", "perfect") != "perfect" or bool(own.keys() & _IMPAIRMENTS)),
        earlier_snr=tuple(np.atleast_1d(own.get("earlier_snr", ())).tolist()),
        has_unequal_transmissions=is_own and bool(own.keys() & {"retransmission_symbols", "retransmission_prbs"}),
    )


def with_implied(settings: dict[str, Any]) -> dict[str, Any]:
    """Add the settings that old tables imply: a turbo link that does not record its scrambling had none."""
    link = facts_of(settings)
    if link.is_own and link.code == "lte-turbo":
        return settings | {"scrambling": bool(settings.get("scrambling"))}
    return settings


def has_earlier_stream(settings: Mapping[str, Any]) -> bool:
    """Whether some of a table's packets were drawn in a way that has since been replaced.

    The setting "stream" is the version of how packets are drawn from a seed. In stream 2, the `lmmse` estimator drew
    noise of its own, and in stream 3 it reads the received DM-RS. The statistics are the same, so such a table can be
    resumed. It keeps the number 2, to show that it may hold packets of both kinds.
    """
    return facts_of(settings).is_own and settings["stream"] == 2 and settings.get("estimation") == "lmmse"


def with_current_stream(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {**settings, "stream": 3} if has_earlier_stream(settings) else dict(settings)


def of_first_transmission(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that decide a first transmission's BLER. Scrambling matters only to retransmissions."""
    is_own, settings = facts_of(settings).is_own, with_current_stream(settings)
    return {name: value for name, value in settings.items() if not (is_own and name == "scrambling")}


def allocation_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that must be equal in links that differ only in their MCS, and their number of symbols."""
    own = {"mcs", "transport_block_bits", "message_bits", "coded_bits", "modulation", "base_graph", "stream"}
    shared = {name: value for name, value in settings.items() if name not in own}
    bits_per_symbol = look_up(settings["mcs_table"], settings["mcs"]).bits_per_symbol
    return shared | {"symbols": settings["coded_bits"] // bits_per_symbol}


def decoder_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that all curves of one MCS table share, whatever their sizes."""
    names = "code", "mcs_table", "labelling", "algorithm", "schedule", "iterations", "extrinsic_scale", "llr_bits"
    shared = {name: settings.get(name) for name in (*names, "min_sum_offset", "offset")}
    return shared | {"first rv": settings.get("rv_sequence", [0])[0]}


def channel_name(*settings: Mapping[str, Any]) -> str | None:
    """Find the channel's name in a link's settings or in a curve's labels."""
    found = (str(value) for each in settings for name, value in each.items() if re.fullmatch(_CHANNEL, key(name)))
    return next(found, None)


def fades(channel: str | None) -> bool | None:
    """Whether a channel of this name fades; None if the name does not tell."""
    if RECORDED_CHANNEL.fullmatch(channel or ""):
        return True
    if channel is None or re.search(_NO_FADING, key(channel)):
        return False
    if re.search(_FADING, tidy(channel)):
        return True
    return False if re.search(_STEADY, key(channel)) else None


def independent_slots(settings: Mapping[str, Any]) -> float:
    """Return the number of independent realisations of a link's channel. It is infinite unless a user gave them."""
    recorded = RECORDED_CHANNEL.fullmatch(str(settings.get("channel")))
    return int(recorded["independent"]) if recorded else np.inf


def is_faded(link: Mapping[str, Any], labels: Mapping[str, str]) -> bool:
    """Tell whether a table's channel fades, from the channel's name in the `link` settings or in the `labels`.

    A name that is not recognised counts as fading only if `link` has a setting "channel".
    """
    known = fades(channel_name(link, labels))
    return "channel" in link if known is None else known


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a link's settings to the types that every format keeps: text, flags, numbers, lists of numbers."""
    plain: dict[str, Any] = {}
    for name, value in settings.items():
        try:
            array = np.asarray(value)
        except ValueError:  # lists of unequal lengths
            array = np.asarray(None)
        numeric = array.dtype.kind in "biuf" and array.ndim <= 1 and array.size and not np.isnan(array).any()
        if not (isinstance(name, str) and 0 < len(name) <= 1000 and (isinstance(value, str) or numeric)):
            shown = f"{reprlib.repr(name)} is {reprlib.repr(value)}"
            raise InputError(
                f"The link setting {shown}; it needs a short name, and text, a number or a list of numbers."
            )
        if array.nbytes > _MOST_SETTING_BYTES and name != "packed_matrix":  # a matrix has its own limit
            raise InputError(f"The link setting {name} has over 4 MB, which is the limit. Give a digest in its place.")
        item = tuple(array.tolist()) if array.ndim else array.item()
        plain[printable(name)] = printable(item) if isinstance(item, str) else item
    return plain


def unlike_settings(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[str]:
    """List the settings that differ, each as "NAME VALUE_IN_A, not VALUE_IN_B"."""

    def shown(settings: Mapping[str, Any], name: str) -> str:
        return textwrap.shorten(str(settings.get(name, "unset"))[:200], 80) or "empty"

    return [f"{name} {shown(a, name)}, not {shown(b, name)}" for name in {**a, **b} if a.get(name) != b.get(name)]
