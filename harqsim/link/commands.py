"""Builds the `harqsim measure` command line that reproduces a stored table, for messages and for `show`."""

import contextlib
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harqsim.base.errors import InputError, flag
from harqsim.channels.options import ChannelOptions
from harqsim.link.stored import link_from_settings
from harqsim.tables.table import Table

# These options are kept in preference to those that they imply.
_TELLING = ("mcs", "mcs_table", "prbs", "modulation", "message_bits")


def fewest_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Find the fewest options that make the link of these settings."""
    wanted = link_from_settings(settings).settings()
    options = {name: value for name, value in wanted.items() if name != "stream"}
    kept = {"packed_matrix", "parity_check", "base_graph", "lifting"} if "packed_matrix" in options else set()
    for name in sorted(
        (name for name in options if name not in kept), key=lambda name: (name in _TELLING, name == "code")
    ):
        fewer = {other: value for other, value in options.items() if other != name}
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            if link_from_settings(fewer).settings() == wanted:
                options = fewer
    return options


def measure_command(settings: Mapping[str, Any], *others: str) -> str:
    words = []
    for name, value in fewest_options(settings).items():
        if name == "constellation":
            return ""  # only Python can give a constellation
        if name == "packed_matrix":  # the command names the matrix's file
            continue
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), _spelt(value)]
    return shlex.join(["harqsim", "measure", *words, *others])


def _spelt(value: Any) -> str:
    """Write an option's value with every digit, so that reading it back gives the same link."""
    if isinstance(value, tuple):
        return ",".join(map(_spelt, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def command_for(table: Table) -> str:
    """Return the command that would measure a built-in link's table again, or an empty string if there is none."""
    options = ["--levels", str(table.levels or 1)]
    options += ["--rounds", str(table.rounds)] if table.rounds > 1 else []
    options += ["--seed", str(table.seeds[0])] if any(table.seeds[:1]) else []
    try:
        return measure_command(table.link, *options, "-o", "again.h5")
    except InputError:  # a later harqsim measured it
        return ""


def command_over_awgn(settings: Mapping[str, Any], path: str) -> str:
    """Return the command that measures the link of these settings over AWGN. The output is named after `path`."""
    plain = {name: value for name, value in settings.items() if name not in ChannelOptions.declared()}
    if (layers := settings.get("mimo_layers", 1)) > 1:
        plain["rx_antennas"] = layers
    stem = Path(path or "table").stem
    return measure_command(plain, "--rounds", "4", "-o", f"{stem}_awgn.h5")
