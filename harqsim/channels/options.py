"""The options of the channel and the receiver."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from harqsim.base.errors import InputError
from harqsim.base.options import TEXT, Choice, Many, Options, Real, Whole, option

MAX_TAPS, MAX_DELAY_NS = 64, 1e5
MAX_TAP_DB = 300.0  # a K-factor this high stands for a pure line of sight, and one this low for a Rayleigh tap
_TAP_LEVELS = Many(Real(-MAX_TAP_DB, MAX_TAP_DB), MAX_TAPS)
CODE_FILE = re.compile(r"(?P<path>.+\.py):(?P<name>\w+)", re.IGNORECASE)
# A `Table` of results records a user's function by its name and hash, from which no code can be run.
RECORDED_FUNCTION = re.compile(r"(?P<name>.+) \(code (?P<digest>[0-9a-f]{12})(?P<truth>, knows the channel)?\)")
MOST_ANTENNAS = {"tx": 32, "rx": 8}
WIDEBAND = "wideband"
FUNCTION_OPTIONS = ("estimation", "receiver")


@dataclass(frozen=True)
class ChoiceOrFunction(Choice):
    """One of the `names`, or a user's function: a callable, FILE.py:NAME, or the name and hash that a `Table` holds."""

    def checked(self, name: str, value: Any) -> Any:
        if callable(value):
            return value
        text = str(value).strip()
        if CODE_FILE.fullmatch(text) or RECORDED_FUNCTION.fullmatch(text):
            return text
        if not self.names or ".py" in text.lower():
            raise InputError(f"{name} is {value!r}. Name a function as FILE.py:NAME, or in Python pass the function.")
        return super().checked(name, value)


@dataclass(frozen=True)
class ChannelOptions(Options):
    title = "Channel and receiver"

    channel: Any = option(
        None,
        TEXT,
        "The channel: awgn, rayleigh, or rayleigh:N (N blocks). With --prbs: TDLA30-10, TDLB100-400, "
        "TDLC300-100, EPA5, EVA70, ETU300, with any Doppler shift; TDL-A to TDL-E; CDL-A to CDL-E; a file of taps, as "
        "FILE or FILE:COLUMN=VALUE; or realisations in a .npy, .npz, .mat or .h5 file.",
        in_python="It may also be an array of frequency responses, or a pair of path gains and delays.",
        metavar="NAME",
        shown="awgn",
        usual="awgn",
    )
    delay_spread: float | None = option(
        None,
        Real(0, 1e4),
        "The rms delay spread of TDL-A to E, CDL-A to E, or a file with normalised delays.",
        metavar="NS",
    )
    doppler: float | None = option(
        None, Real(0, 1e9), "The greatest Doppler shift. Flat fading also needs --round-trip.", metavar="HZ"
    )
    tap_delays: Sequence[float] | None = option(
        None, Many(Real(0, MAX_DELAY_NS), MAX_TAPS), "The delays of your own taps, in ns."
    )
    tap_powers: Sequence[float] | None = option(None, _TAP_LEVELS, "The mean powers of your own taps, in dB.")
    tap_k_factors: Sequence[float] | None = option(
        None, _TAP_LEVELS, "The Rician K-factors of your first taps, in dB. The other taps are Rayleigh."
    )
    rx_antennas: int | None = option(
        None, Whole(1, MOST_ANTENNAS["rx"]), "The number of receive antennas.", metavar="N", shown="1", sets="rx"
    )
    tx_antennas: int | None = option(
        None,
        Whole(1, MOST_ANTENNAS["tx"]),
        "The number of transmit antennas in the downlink.",
        metavar="N",
        shown="one for each layer",
        sets="tx",
    )
    rx_array: Any = option(
        None,
        TEXT,
        "The receive antenna panel on a CDL channel, as rows x columns x polarisations, such as 1x2x2.",
        metavar="RxCxP",
        shown="one row",
        sets="rx",
    )
    tx_array: Any = option(
        None,
        TEXT,
        "The transmit antenna panel on a CDL channel, as rows x columns x polarisations, such as 2x4x2.",
        metavar="RxCxP",
        shown="one row",
        sets="tx",
    )
    precoder: str | None = option(
        None,
        Choice(("random", "pmi", "svd")),
        "The downlink's precoder: drawn from the Type I codebook, reported from it, or the singular vectors.",
        shown="random, with more antennas than layers",
    )
    prb_bundle: int | str | None = option(
        None,
        Whole(2, 4, (WIDEBAND,)),
        "The PRBs that share a precoder in the downlink, and within which an estimator may smooth.",
        metavar="2|4|wideband",
        shown="2 for random and svd",
    )
    evm: float | None = option(
        None,
        Real(0, 100, unit="%"),
        "The error vector magnitude of each transmit antenna.",
        metavar="PERCENT",
        shown="0",
    )
    antenna_correlation: str | None = option(
        None,
        Choice(("low", "medium", "medium-a", "high")),
        "The correlation between antennas, as TS 38.104 and TS 38.101-4 define it.",
        shown="low",
    )
    estimation: Any = option(
        None,
        ChoiceOrFunction(("perfect", "lmmse", "ls", "practical")),
        "The channel estimator: perfect, lmmse, ls, practical, or your own as FILE.py:NAME.",
        in_python="A function takes a `SlotBatch`, and returns the channel and the variance of its error.",
        metavar="NAME",
        shown="perfect",
        sets="receiver",
    )
    receiver: Any = option(
        None,
        ChoiceOrFunction(()),
        "Run your own receiver, from the received grid to LLRs.",
        in_python="A function takes a `SlotBatch`, and returns LLRs of shape (slots, coded bits).",
        metavar="FILE.py:NAME",
        sets="receiver",
    )
    channel_normalisation: str | None = option(
        None,
        Choice(("set", "each", "none")),
        "Scale your own channel realisations to a mean power of 1: the whole set, each one, or none.",
        shown="set",
    )

    @property
    def has_taps(self) -> bool:
        """Whether the options ask for a multipath channel."""
        name = "awgn" if self.channel is None else str(self.channel) or "awgn"
        is_flat = re.match(r"\s*(awgn|rayleigh(:.*)?)\s*$", name, re.IGNORECASE)
        return not is_flat or bool(self.tap_delays or self.tap_powers or self.tap_k_factors)


TAP_OPTIONS = ("tap_delays", "tap_powers", "tap_k_factors")
# The options that describe one channel. They are dropped together when another channel is named.
PROFILE_OPTIONS = ("channel", "delay_spread", "doppler", *TAP_OPTIONS, "channel_normalisation")


def is_channel_array(value: Any) -> bool:
    """Whether a `channel` is given as frequency responses, or as a pair of path gains and delays."""
    if isinstance(value, tuple | list):
        return len(value) == 2 and getattr(value[0], "ndim", 0) > 1 and getattr(value[1], "ndim", 1) < value[0].ndim
    return hasattr(value, "ndim") and getattr(getattr(value, "dtype", None), "kind", "c") not in "USO"
