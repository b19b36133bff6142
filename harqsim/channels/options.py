"""The options of the channel and the receiver."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from harqsim.base.options import TEXT, Choice, Many, Options, Real, Whole, option

MAX_TAPS, MAX_DELAY_NS = 64, 1e5


@dataclass(frozen=True)
class ChannelOptions(Options):
    title = "Channel and receiver"

    channel: str | None = option(
        None,
        TEXT,
        "awgn, rayleigh or rayleigh:N for N fading blocks. With --prbs: TDLA30-10, TDLB100-400, TDLC300-100, "
        "EPA5, EVA70, ETU300, with any Doppler shift; TDL-A to TDL-E; or a file of taps.",
        metavar="NAME",
        shown="awgn",
        usual="awgn",
    )
    delay_spread: float | None = option(None, Real(0, 1e4), "Of TDL-A to TDL-E.", metavar="NS")
    doppler: float | None = option(
        None, Real(0, 1e9), "The greatest Doppler shift; of flat fading, with --round-trip.", metavar="HZ"
    )
    tap_delays: Sequence[float] | None = option(
        None, Many(Real(0, MAX_DELAY_NS), MAX_TAPS), "In ns, of your own Rayleigh taps."
    )
    tap_powers: Sequence[float] | None = option(None, Many(Real(-300, 300), MAX_TAPS), "Their powers in dB.")
    rx_antennas: int | None = option(None, Whole(1, 8), "Receive antennas.", metavar="N", shown="1")
    antenna_correlation: str | None = option(None, Choice(("low", "medium", "high")), "As in TS 38.104.", shown="low")
    estimation: str | None = option(
        None, Choice(("perfect", "lmmse", "ls")), "How the receiver knows the channel.", shown="perfect"
    )

    @property
    def has_taps(self) -> bool:
        """It asks for a multipath channel."""
        is_flat = re.match(r"\s*(awgn|rayleigh(:.*)?)\s*$", str(self.channel or "awgn"), re.IGNORECASE)
        return not is_flat or bool(self.tap_delays or self.tap_powers)


# Those that describe one channel, and so go when another is named.
PROFILE_OPTIONS = ("channel", "delay_spread", "doppler", "tap_delays", "tap_powers")
