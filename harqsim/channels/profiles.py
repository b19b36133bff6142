"""Power delay profiles by name. profiles.csv holds those of TS 38.901 §7.7.2, TS 38.104 §G.2 and TS 36.104 §B.2."""

import csv
import functools
import importlib.resources
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from harqsim.base.errors import InputError, flag, suggestion
from harqsim.base.text import key, tidy
from harqsim.channels.options import ChannelOptions
from harqsim.channels.taps_file import read_taps

OWN_TAPS = "multipath"
_EXAMPLES = ("TDLA30-10", "TDLB100-400", "TDLC300-100", "EPA5", "EVA70", "ETU300", *(f"TDL-{c}" for c in "ABCDE"))
_GAP, _NUMBER = r"[\s_/:-]*", r"\d{1,9}(?:\.\d{1,9})?"
_DOPPLER = rf"(?:{_GAP}(?P<doppler>{_NUMBER}){_GAP}(?:hz)?)?"
_NAMED = re.compile(rf"(?P<name>tdl{_GAP}(?:a{_GAP}30|b{_GAP}100|c{_GAP}300)(?!0)|epa|eva|etu)(?:{_GAP}ns)?{_DOPPLER}")
_SCALED = re.compile(rf"tdl{_GAP}(?P<letter>[a-e])(?:{_GAP}(?P<spread>{_NUMBER})(?:{_GAP}ns)?{_DOPPLER})?")
_LEAST_SPREAD_NS = 0.01


class Tap(NamedTuple):
    delay_ns: float
    power: float  # its share of the whole
    is_steady: bool = False  # a line of sight


@dataclass(frozen=True)
class Profile:
    taps: tuple[Tap, ...]
    doppler: float  # the greatest shift, in Hz
    described: tuple[tuple[str, Any], ...] = ()  # by its options, as a table records them

    @property
    def fades(self) -> bool:
        return not all(tap.is_steady for tap in self.taps)


NO_FADING = Profile((Tap(0.0, 1.0, is_steady=True),), 0.0)


def profile_of(options: ChannelOptions) -> Profile:
    given = str(options.channel or OWN_TAPS)
    named, scaled = _NAMED.fullmatch(tidy(given)), _SCALED.fullmatch(tidy(given))
    if named:
        return _named(options, key(named["name"]).upper(), named["doppler"])
    if scaled:
        return _scaled(options, f"TDL-{scaled['letter'].upper()}", scaled["spread"], scaled["doppler"])
    if tidy(given) == OWN_TAPS:
        return _own(options, options.tap_delays or (), options.tap_powers or ())
    if tidy(given).startswith("file:") or Path(given).suffix[1:].isalpha():
        _refuse_beside(options, "a file of taps", "tap_delays", "tap_powers")
        return _own(options, *read_taps(re.sub("(?i)^file:", "", given)))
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
    _refuse_beside(options, name, "tap_delays", "tap_powers")
    doppler, joint = options.doppler if in_name is None else float(in_name), "-" if name.startswith("TDL") else ""
    if doppler is None:
        raise InputError(f"--channel {name} needs its Doppler shift in Hz: write {name}{joint}100, or add --doppler.")
    if options.doppler not in (None, doppler):
        meant = f"{name}{joint}{options.doppler:g}"
        raise InputError(f"--doppler {options.doppler:g} contradicts {options.channel}. Write --channel {meant}.")
    written = f"{doppler:.9f}".rstrip("0").rstrip(".")
    return Profile(_standard(name, 1.0), float(written), (("channel", f"{name}{joint}{written}"),))


def _scaled(options: ChannelOptions, name: str, spread_in_name: str | None, doppler_in_name: str | None) -> Profile:
    _refuse_beside(options, name, "tap_delays", "tap_powers")
    spread, doppler = options.delay_spread, options.doppler
    if spread_in_name or spread is None or doppler is None:
        example = f"--channel {name} --delay-spread {spread_in_name or f'{spread or 100:g}'} "
        example += f"--doppler {doppler_in_name or f'{doppler or 100:g}'}"
        if spread_in_name:
            raise InputError(f"--channel {options.channel} is not one of the three of TS 38.104. Write {example}.")
        raise InputError(f"--channel {name} needs --delay-spread in ns and --doppler in Hz, as in {example}.")
    if 0 < spread < _LEAST_SPREAD_NS:
        raise InputError(f"--delay-spread is {spread:g}, and is in ns, not seconds. Write {spread * 1e9:.6g}.")
    described = ("channel", name), ("delay_spread", spread), ("doppler", doppler)
    return Profile(_standard(name, spread), doppler, described)


def _own(options: ChannelOptions, delays_ns: Sequence[float], powers_db: Sequence[float]) -> Profile:
    _refuse_beside(options, "your own taps", "delay_spread")
    if not 0 < len(delays_ns) == len(powers_db):
        raise InputError(
            f"--tap-delays has {len(delays_ns)} values and --tap-powers {len(powers_db)}. Give both for each tap."
        )
    if 0 < max(delays_ns) < _LEAST_SPREAD_NS:
        raise InputError(f"--tap-delays ends at {max(delays_ns):g}, and is in ns, not seconds. Multiply by 1e9.")
    if options.doppler is None:
        raise InputError("Your own taps need their greatest Doppler shift. Add --doppler in Hz, such as --doppler 100.")
    taps = _normalised([Tap(delay, 10 ** (power / 10)) for delay, power in zip(delays_ns, powers_db, strict=True)])
    described = {"channel": OWN_TAPS, "doppler": options.doppler}
    described |= {"tap_delays": tuple(delays_ns), "tap_powers": tuple(powers_db)}
    return Profile(taps, options.doppler, tuple(described.items()))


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
