"""Builds a link's channel and receiver from its options."""

from collections.abc import Mapping
from typing import Any

from harqsim.base.errors import InputError, flag
from harqsim.channels.cdl.channel import ClusteredDelayLine
from harqsim.channels.cdl.panel import Panel
from harqsim.channels.channel import GridChannel
from harqsim.channels.flat import FlatChannel
from harqsim.channels.options import FUNCTION_OPTIONS, ChannelOptions
from harqsim.channels.profiles import clustered, is_clustered, profile_of
from harqsim.channels.realisations import Realisations
from harqsim.channels.replayed import ReplayedChannel
from harqsim.channels.tdl import TappedDelayLine
from harqsim.link.config import LinkConfig
from harqsim.link.flat import FlatPropagation
from harqsim.link.passage import Propagation
from harqsim.link.sizes import LinkSizes
from harqsim.link.slot.opened import OpenPropagation
from harqsim.link.slot.passage import SlotPropagation
from harqsim.link.slot.transmitter import Transmitter
from harqsim.radio.grid import Grid
from harqsim.receivers.estimators import ESTIMATORS, PERFECT
from harqsim.receivers.user import UserFunction

_PLAIN_RECEIVER = {
    "rx_antennas": 1,
    "estimation": "perfect",
    "antenna_correlation": "low",
    "receiver": None,
    "tx_antennas": 1,
    "precoder": None,
    "prb_bundle": None,
    "evm": 0,
}


def with_user_parts(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with the user's functions and channel realisations loaded.

    Links that are made from the result share these objects, and do not load them again.
    """
    loaded, checked = dict(options), ChannelOptions.of(options)
    if checked.estimation and checked.receiver:
        raise InputError("--receiver makes its own estimate, so --estimation would change nothing. Give one of them.")
    for name in FUNCTION_OPTIONS:
        if (value := getattr(checked, name)) is not None and value not in (PERFECT, *ESTIMATORS):
            loaded[name] = UserFunction.of(name, value)
    if realisations := Realisations.of(checked.channel):
        loaded["channel"] = realisations
    elif checked.channel_normalisation:
        raise InputError("--channel-normalisation is for your own realisations. Give them with --channel, or drop it.")
    return loaded


def propagation_of(config: LinkConfig, link: LinkSizes) -> Propagation:
    """Return the link's channel with its receiver. The options in `config` must come from `with_user_parts`."""
    options = config[ChannelOptions]
    _check_antenna_options(options, link.grid)
    if flat := _flat_channel(options, link):
        return FlatPropagation(flat)
    slot, function = slot_propagation(options, link), options.receiver or options.estimation
    if not isinstance(function, UserFunction):
        return slot
    opened = OpenPropagation(slot, function)
    opened.try_function(link.modulation)
    return opened


def slot_propagation(options: ChannelOptions, link: LinkSizes) -> SlotPropagation:
    """Return the channel and the built-in receiver on a resource grid, even over AWGN. Ignore any user's function."""
    channel = _grid_channel(options, link)
    estimation = options.estimation if isinstance(options.estimation, str) else PERFECT
    grid = channel.grid
    if len(link.modulation.axes) != 2:
        raise InputError(f"{link.modulation.name} has no quadrature part, and a slot needs one here. Use qpsk.")
    if grid.layers > channel.antennas:
        raise InputError(
            f"--mimo-layers {grid.layers} needs as many receive antennas, and there are {channel.antennas}. "
            f"Give --rx-antennas {grid.layers} or more."
        )
    if grid.layers > channel.transmitters:
        raise InputError(
            f"--mimo-layers {grid.layers} needs as many transmit antennas, and there are {channel.transmitters}. "
            f"Give --tx-antennas {grid.layers} or more, or fewer layers."
        )
    if estimation != PERFECT and not grid.dmrs_symbols:
        raise InputError(f"--estimation {estimation} reads the DM-RS, and there are none. Give --dmrs-symbols.")
    return SlotPropagation(channel, estimation, link.symbols, Transmitter.of(options, channel))


def _check_antenna_options(options: ChannelOptions, grid: Grid | None) -> None:
    given = options.given()
    for name in [] if is_clustered(options) else sorted(given.keys() & {"tx_array", "rx_array"}):
        raise InputError(
            f"{flag(name)} needs the angles of a channel's rays, which only CDL-A to CDL-E have. "
            f"Use one of those, or give {flag(name.replace('array', 'antennas'))} in its place."
        )
    if grid and grid.is_downlink:
        return
    for name in sorted(given.keys() & {"precoder", "prb_bundle"}):
        raise InputError(
            f"{flag(name)} is for the downlink. Add --downlink{'' if grid else ' and --prbs'}, or drop it."
        )
    if grid and (count := _transmitters(options, grid)) != grid.layers:
        raise InputError(
            f"The uplink has a transmit antenna for each of its {grid.layers} layer(s), not {count}. "
            f"Add --downlink, or drop {'--tx-array' if options.tx_array else '--tx-antennas'}."
        )


def _transmitters(options: ChannelOptions, grid: Grid) -> int:
    if options.tx_array is None:
        return options.tx_antennas or grid.layers
    return Panel.of("tx", options.tx_array, options.tx_antennas).antennas


def _flat_channel(options: ChannelOptions, link: LinkSizes) -> FlatChannel | None:
    """Return the link's flat channel, or None if the link must be simulated on a resource grid.

    A flat channel needs no grid if there is one antenna at each end and the receiver knows the channel.
    """
    if isinstance(options.channel, GridChannel | Realisations) or options.has_taps:
        return None
    for name in options.given().keys() & {"delay_spread", "doppler"}:
        raise InputError(
            f"{flag(name)} is for a CDL or TDL channel. Name one with --channel and --prbs, or drop the option."
        )
    channel = FlatChannel.named(str(options.channel or "awgn"), link.symbols)
    if channel is None:
        raise InputError(f"--channel {options.channel!r} is unknown. Write rayleigh:N, for N fading blocks from 1.")
    given = options.given()
    needs_grid = [flag(name) for name, plain in _PLAIN_RECEIVER.items() if given.get(name, plain) != plain]
    needs_grid += ["--mimo-layers"] if link.sizes.layers > 1 else []
    if needs_grid and channel.blocks:
        raise InputError(
            f"{needs_grid[0]} is for awgn or a TDL channel, not {options.channel}. "
            "Use --prbs with a channel such as TDLA30-10, or --tap-delays 0 --tap-powers 0 --doppler 0 for flat fading."
        )
    if needs_grid and link.grid is None:
        raise InputError(f"{needs_grid[0]} needs a slot. Add its size, such as --prbs 25.")
    return None if needs_grid else channel


def _grid_channel(options: ChannelOptions, link: LinkSizes) -> GridChannel:
    if isinstance(options.channel, GridChannel):
        if options.channel.grid != link.grid:
            raise InputError(f"The channel is made for the slot {options.channel.grid}. Give the link that slot.")
        return options.channel
    is_replayed = isinstance(options.channel, Realisations)
    if link.grid is None:
        if is_replayed:
            name = options.channel.name
        else:
            name = clustered(options)[0] if is_clustered(options) else dict(profile_of(options).described)["channel"]
        raise InputError(
            f"--channel {name} varies over time and frequency, so it needs a slot. Add its size, such as --prbs 25; "
            f"{link.symbols} symbols need --prbs {-(-link.symbols // 144)} or more."
        )
    transmitters = _transmitters(options, link.grid)
    if is_replayed:
        return ReplayedChannel.of(options, link.grid, transmitters)
    return (ClusteredDelayLine if is_clustered(options) else TappedDelayLine).of(options, link.grid, transmitters)
