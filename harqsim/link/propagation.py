"""From a link's options to its channel. To add a kind of channel, name its maker in `CHANNELS`."""

from collections.abc import Callable

from harqsim.base.errors import InputError, flag
from harqsim.channels.channel import Channel
from harqsim.channels.flat import FlatChannel
from harqsim.channels.options import ChannelOptions
from harqsim.link.config import LinkConfig
from harqsim.link.sizes import LinkSizes

_PLAIN_RECEIVER = {"rx_antennas": 1, "estimation": "perfect", "antenna_correlation": "low"}


def _flat(config: LinkConfig, link: LinkSizes) -> Channel | None:
    """For one antenna that knows the channel, a grid changes nothing."""
    options = config[ChannelOptions]
    if options.has_taps:
        return None
    for name in options.given().keys() & {"delay_spread", "doppler"}:
        raise InputError(f"{flag(name)} is for a TDL channel. Name one with --channel and --prbs, or drop the option.")
    channel = FlatChannel.named(str(options.channel or "awgn"), link.symbols)
    if channel is None:
        raise InputError(f"--channel {options.channel!r} is unknown. Write rayleigh:N, for N fading blocks from 1.")
    needs_grid = [flag(name) for name, value in options.given().items() if _PLAIN_RECEIVER.get(name, value) != value]
    needs_grid += ["--mimo-layers"] if link.sizes.layers > 1 else []
    if needs_grid and channel.blocks:
        raise InputError(
            f"{needs_grid[0]} is for awgn or a TDL channel, not {options.channel}. "
            "Use --prbs with a channel such as TDLA30-10, or --tap-delays 0 --tap-powers 0 --doppler 0 for flat fading."
        )
    if needs_grid and link.grid is None:
        raise InputError(f"{needs_grid[0]} needs a slot. Add its size, such as --prbs 25.")
    return None if needs_grid else channel


def _ofdm(config: LinkConfig, link: LinkSizes) -> Channel:
    from harqsim.channels.ofdm import OfdmChannel
    from harqsim.channels.profiles import profile_of

    options = config[ChannelOptions]
    if link.grid is None:
        name = dict(profile_of(options).described)["channel"]
        raise InputError(
            f"--channel {name} varies over time and frequency, so it needs a slot. Add its size, such as --prbs 25; "
            f"{link.symbols} symbols need --prbs {-(-link.symbols // 144)} or more."
        )
    if len(link.modulation.bits) * len(link.modulation.points[0]) != 2:
        raise InputError(f"{link.modulation.name} has no quadrature part, and a slot needs one here. Use qpsk.")
    return OfdmChannel.of(options, link.grid, link.symbols)


# Each gives None if the channel is not of its kind. The last takes what is left, or says what is known.
CHANNELS: list[Callable[[LinkConfig, LinkSizes], Channel | None]] = [_flat, _ofdm]


def channel_of(config: LinkConfig, link: LinkSizes) -> Channel:
    return next(channel for make in CHANNELS if (channel := make(config, link)))
