"""Power delay profiles by name. profiles.csv holds the ones in TS 38.901 §7.7.2, TS 38.104 §G.2 and TS 36.104 §B.2."""

import csv
import functools
import importlib.resources
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from harqsim.base.errors import InputError, flag, suggestion, warn
from harqsim.base.text import key, tidy
from harqsim.channels.data_file import FileChoice
from harqsim.channels.options import MAX_TAP_DB, TAP_OPTIONS, ChannelOptions
from harqsim.channels.taps_file import OwnTaps, read_taps

OWN_TAPS = "multipath"
_EXAMPLES = (
    "TDLA30-10",
    "TDLB100-400",
    "TDLC300-100",
    "EPA5",
    "EVA70",
    "ETU300",
    *(f"{kind}-{letter}" for kind in ("TDL", "CDL") for letter in "ABCDE"),
)
_GAP, _NUMBER = r"[\s_/:-]*", r"\d{1,9}(?:\.\d{1,9})?"
_DOPPLER = rf"(?:{_GAP}(?P<doppler>{_NUMBER}){_GAP}(?:hz)?)?"
_NAMED = re.compile(rf"(?P<name>tdl{_GAP}(?:a{_GAP}30|b{_GAP}100|c{_GAP}300)(?!0)|epa|eva|etu)(?:{_GAP}ns)?{_DOPPLER}")
_SCALED = re.compile(rf"tdl{_GAP}(?P<letter>[a-e])(?:{_GAP}(?P<spread>{_NUMBER})(?:{_GAP}ns)?{_DOPPLER})?")
_CLUSTERED = re.compile(_SCALED.pattern.replace("tdl", "cdl"))
_LEAST_SPREAD_NS = 0.01


class Tap(NamedTuple):
    delay_ns: float
    power: float  # the tap's share of the whole power
    is_steady: bool = False  # a line of sight


@dataclass(frozen=True)
class Profile:
    taps: tuple[Tap, ...]
    doppler: float  # the greatest shift, in Hz
    described: tuple[tuple[str, Any], ...] = ()  # the options that make the profile, as a `Table` records them

    @property
    def fades(self) -> bool:
        return not all(tap.is_steady for tap in self.taps)


NO_FADING = Profile((Tap(0.0, 1.0, is_steady=True),), 0.0)


def is_clustered(options: ChannelOptions) -> bool:
    """Whether the options name a CDL channel, the only kind whose paths have angles."""
    return isinstance(options.channel, str) and bool(_CLUSTERED.fullmatch(tidy(options.channel)))


def clustered(options: ChannelOptions) -> tuple[str, float, float]:
    """Return the name of a CDL channel, its delay spread in ns, and its Doppler shift in Hz."""
    found = _CLUSTERED.fullmatch(tidy(options.channel))
    assert found
    name = f"CDL-{found['letter'].upper()}"
    return name, *_spread_and_doppler(options, name, found["spread"], found["doppler"])


def profile_of(options: ChannelOptions) -> Profile:
    given = str(options.channel or OWN_TAPS)
    named, scaled = _NAMED.fullmatch(tidy(given)), _SCALED.fullmatch(tidy(given))
    if named:
        return _named(options, key(named["name"]).upper(), named["doppler"])
    if scaled:
        return _scaled(options, f"TDL-{scaled['letter'].upper()}", scaled["spread"], scaled["doppler"])
    if tidy(given) == OWN_TAPS:
        if options.delay_spread is not None:
            raise InputError("--delay-spread does not go with your own taps, whose delays are in ns. Drop it.")
        return _own(options, OwnTaps(options.tap_delays or (), options.tap_powers or (), options.tap_k_factors or ()))
    if re.fullmatch(r"awgn|rayleigh(:.*)?", tidy(given)):
        for name in sorted(options.given().keys() & set(TAP_OPTIONS)):
            raise InputError(
                f"{flag(name)} describes a multipath channel, and --channel {given} is a flat one. Drop one of them."
            )
    if tidy(given).startswith("file:") or Path(FileChoice.parse(given).path).suffix[1:].isalpha():
        _refuse_beside(options, "a file of taps", *TAP_OPTIONS)
        return _own(options, read_taps(re.sub("(?i)^file:", "", given), options.delay_spread))
    hint = suggestion(given.upper(), _EXAMPLES) or suggestion(given.lower(), ("awgn", "rayleigh"))
    raise InputError(
        f"--channel {given!r} is unknown.{hint} Known: awgn, rayleigh, and rayleigh:N for N blocks from 1; "
        f"with --prbs, {', '.join(_EXAMPLES)}, or file:PATH of taps."
    )


def _named(options: ChannelOptions, name: str, in_name: str | None) -> Profile:
    if options.delay_spread is not None:
        letter = name[3] if name.startswith("TDL") else "C"
        raise InputError(
            f"--delay-spread {options.delay_spread:g} cannot change {name}, whose delays are fixed. "
            f"Drop it, or use --channel TDL-{letter} with --delay-spread and --doppler."
        )
    _refuse_beside(options, name, *TAP_OPTIONS)
    doppler, joint = options.doppler if in_name is None else float(in_name), "-" if name.startswith("TDL") else ""
    if doppler is None:
        raise InputError(f"--channel {name} needs its Doppler shift in Hz: write {name}{joint}100, or add --doppler.")
    if options.doppler not in (None, doppler):
        meant = f"{name}{joint}{options.doppler:g}"
        raise InputError(f"--doppler {options.doppler:g} contradicts {options.channel}. Write --channel {meant}.")
    written = f"{doppler:.9f}".rstrip("0").rstrip(".")
    return Profile(_standard(name, 1.0), float(written), (("channel", f"{name}{joint}{written}"),))


def _scaled(options: ChannelOptions, name: str, spread_in_name: str | None, doppler_in_name: str | None) -> Profile:
    spread, doppler = _spread_and_doppler(options, name, spread_in_name, doppler_in_name)
    described = ("channel", name), ("delay_spread", spread), ("doppler", doppler)
    return Profile(_standard(name, spread), doppler, described)


def _spread_and_doppler(
    options: ChannelOptions, name: str, spread_in_name: str | None, doppler_in_name: str | None
) -> tuple[float, float]:
    _refuse_beside(options, name, *TAP_OPTIONS)
    spread, doppler = options.delay_spread, options.doppler
    if spread_in_name or spread is None or doppler is None:
        example = f"--channel {name} --delay-spread {spread_in_name or f'{spread or 100:g}'} "
        example += f"--doppler {doppler_in_name or f'{doppler or 100:g}'}"
        if spread_in_name:
            cause = "is not one of the three of TS 38.104" if name[0] == "T" else "has numbers in its name"
            raise InputError(f"--channel {options.channel} {cause}. Write {example}.")
        raise InputError(f"--channel {name} needs --delay-spread in ns and --doppler in Hz, as in {example}.")
    if 0 < spread < _LEAST_SPREAD_NS:
        raise InputError(f"--delay-spread is {spread:g}, and is in ns, not seconds. Write {spread * 1e9:.6g}.")
    return spread, doppler


def _own(options: ChannelOptions, given: OwnTaps) -> Profile:
    delays_ns, powers_db, k_factors_db = given
    if not 0 < len(delays_ns) == len(powers_db):
        raise InputError(
            f"--tap-delays has {len(delays_ns)} values and --tap-powers {len(powers_db)}. Give both for each tap."
        )
    if len(k_factors_db) > len(delays_ns):
        raise InputError(f"--tap-k-factors has {len(k_factors_db)} values for {len(delays_ns)} taps. Give fewer.")
    if 0 < max(delays_ns) < _LEAST_SPREAD_NS:
        raise InputError(f"--tap-delays ends at {max(delays_ns):g}, and is in ns, not seconds. Multiply by 1e9.")
    if options.doppler is None:
        raise InputError("Your own taps need their greatest Doppler shift. Add --doppler in Hz, such as --doppler 100.")
    if min(delays_ns) > 0:
        warn(
            f"--tap-delays starts at {min(delays_ns):g} ns, which acts as a timing offset that the receiver does not "
            "correct. For a synchronised receiver, count the delays from the first tap."
        )
    rician = list(k_factors_db)
    while rician and rician[-1] == -MAX_TAP_DB:
        rician.pop()
    taps = []
    for delay, power_db, k_factor_db in itertools.zip_longest(delays_ns, powers_db, rician, fillvalue=-MAX_TAP_DB):
        taps += _steady_and_fading_parts(delay, 10 ** (power_db / 10), k_factor_db)
    described = {"channel": OWN_TAPS, "doppler": options.doppler}
    described |= {"tap_delays": tuple(delays_ns), "tap_powers": tuple(powers_db)}
    described |= {"tap_k_factors": tuple(rician)} if rician else {}
    return Profile(_normalised(taps), options.doppler, tuple(described.items()))


def _steady_and_fading_parts(delay_ns: float, power: float, k_factor_db: float) -> list[Tap]:
    if abs(k_factor_db) == MAX_TAP_DB:
        return [Tap(delay_ns, power, is_steady=k_factor_db > 0)]
    k_factor = 10 ** (k_factor_db / 10)
    return [Tap(delay_ns, power * k_factor / (k_factor + 1), is_steady=True), Tap(delay_ns, power / (k_factor + 1))]


def _refuse_beside(options: ChannelOptions, channel: str, *names: str) -> None:
    for name in options.given().keys() & set(names):
        raise InputError(f"{flag(name)} does not go with {channel}, whose taps are given already. Drop one of them.")


@functools.lru_cache(64)
def _standard(name: str, unit_ns: float) -> tuple[Tap, ...]:
    lines = importlib.resources.files(__package__).joinpath("profiles.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["profile"] == name]
    return _normalised(
        [
            Tap(unit_ns * float(row["delay"]), 10 ** (float(row["power_db"]) / 10), row["fading"] == "LOS")
            for row in rows
        ]
    )


def _normalised(taps: Sequence[Tap]) -> tuple[Tap, ...]:
    total = sum(tap.power for tap in taps)
    return tuple(tap._replace(power=tap.power / total) for tap in taps)
