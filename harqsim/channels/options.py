"""The options of the channel and the receiver."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from harqsim.base.options import TEXT, Choice, Many, Options, Real, Whole, option

MAX_TAPS, MAX_DELAY_NS = 64, 1e5
MAX_TAP_DB = 300.0  # a K-factor this high stands for a pure line of sight, and one this low for a Rayleigh tap
_TAP_LEVELS = Many(Real(-MAX_TAP_DB, MAX_TAP_DB), MAX_TAPS)


@dataclass(frozen=True)
class ChannelOptions(Options):
    title = "Channel and receiver"

    channel: str | None = option(
        None,
        TEXT,
        "awgn, rayleigh or rayleigh:N for N fading blocks. With --prbs: TDLA30-10, TDLB100-400, TDLC300-100, "
        "EPA5, EVA70, ETU300, with any Doppler shift; TDL-A to TDL-E; or a file of taps, as FILE or FILE:COLUMN=VALUE.",
        metavar="NAME",
        shown="awgn",
        usual="awgn",
    )
    delay_spread: float | None = option(
        None, Real(0, 1e4), "The rms delay spread of TDL-A to TDL-E, or of a file with normalised delays.", metavar="NS"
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
    rx_antennas: int | None = option(None, Whole(1, 8), "The number of receive antennas.", metavar="N", shown="1")
    antenna_correlation: str | None = option(
        None,
        Choice(("low", "medium", "high")),
        "The correlation between antennas, as TS 38.104 defines it.",
        shown="low",
    )
    estimation: str | None = option(
        None, Choice(("perfect", "lmmse", "ls")), "How the receiver knows the channel.", shown="perfect"
    )

    @property
    def has_taps(self) -> bool:
        """Whether the options ask for a multipath channel."""
        is_flat = re.match(r"\s*(awgn|rayleigh(:.*)?)\s*$", str(self.channel or "awgn"), re.IGNORECASE)
        return not is_flat or bool(self.tap_delays or self.tap_powers or self.tap_k_factors)


TAP_OPTIONS = ("tap_delays", "tap_powers", "tap_k_factors")
# The options that describe one channel. They are dropped together when another channel is named.
PROFILE_OPTIONS = ("channel", "delay_spread", "doppler", *TAP_OPTIONS)
