"""Config files: TOML whose keys are a command's options."""

import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any

import click
from click.core import ParameterSource

from harqsim.base.errors import InputError, suggestion
from harqsim.base.files import read_bytes
from harqsim.base.options import with_alternatives
from harqsim.base.text import decode, key, tidy
from harqsim.cli.terminal import say
from harqsim.cli.values import Numbers
from harqsim.execution.cluster import Cluster
from harqsim.execution.pool import WorkerPool
from harqsim.harq.options import RunOptions
from harqsim.link.batch import Axis
from harqsim.link.config import LINK_OPTIONS

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "\u00a0": " "})
_MOST_PARTS = 16
_CONFIGURED = ("measure", "bler", "simulate")
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_PARTS}}}""")
_ASSIGNMENT = re.compile(r"""\s*([\w-]+)\s*=\s*([^\s"'\[{#][^"#\\]*?)\s*(#.*)?""")


def read_config(path: str, ctx: click.Context, sweepable: Collection[str] = ()) -> dict[str, Any]:
    """Read the options of a config file, except those that the command line overrides.

    Options named in `sweepable` may have a list of values to sweep. A key that belongs only to another of `measure`,
    `bler` and `simulate` is skipped with a message, so that one file can serve them all.
    """
    typed = {name for name in ctx.params if ctx.get_parameter_source(name) == ParameterSource.COMMANDLINE}
    overridden = with_alternatives(typed, [*LINK_OPTIONS, WorkerPool, RunOptions])
    if typed & {"workers", "scheduler"}:
        overridden |= set(Cluster.declared())
    if typed & {"rate", "code_rate"}:
        overridden |= {"rate", "code_rate"}
    if "mean_snr" in typed:
        overridden.add("at_percent")
    return {name: value for name, value in _read(path, ctx, sweepable).items() if name not in overridden}


def _options(command: click.Command) -> dict[str, click.Parameter]:
    flags = ((name, param) for param in command.params for name in (*param.opts, *param.secondary_opts))
    return {name.removeprefix("--"): param for name, param in flags if name.startswith("--")}


def _read(path: str, ctx: click.Context, sweepable: Collection[str]) -> dict[str, Any]:
    """Read a config's values, converted as on the command line. The names of TOML sections are ignored."""
    options, commands = _options(ctx.command), getattr(ctx.find_root().command, "commands", {})
    others = {key(name) for each in _CONFIGURED if each in commands for name in _options(commands[each])}
    by_key = {key(name): name for name in options}
    found: dict[str, Any] = {}
    lists = {key(name) for name, param in options.items() if type(param.type) is Numbers}
    for given, value in _flat(_parse(decode(read_bytes(path, 2**20), path), path, lists)):
        if key(given) in others - by_key.keys():
            say(f"{path}: {given} is for another command, and is left out.")
            continue
        if key(given) not in by_key:
            hint = suggestion(tidy(given).replace("_", "-"), options)
            hint = hint or f" harqsim {ctx.command.name} --help lists the options."
            raise InputError(f"{path}: the key {given!r} is unknown.{hint}")
        name = by_key[key(given)]
        param = options[name]
        assert param.name
        if param.name in found:
            raise InputError(f"{path}: {name} is set twice. Keep one.")
        is_list = isinstance(param.type, Numbers)
        is_axis = isinstance(value, list) and (not is_list or any(isinstance(item, list) for item in value))
        if is_axis and (param.name not in sweepable or not value):
            raise InputError(
                f"{path}: {name} is {value}. Give one value: only link options take a list, of one or more."
            )
        try:
            values = [
                param.type.convert(item if is_list else str(item), param, ctx)
                for item in (value if is_axis else [value])
            ]
        except click.BadParameter as error:
            raise InputError(f"{path}: {name}: {error.message}") from None
        if f"--{name}" in param.secondary_opts:
            values = [not item for item in values]
        found[param.name] = (
            Axis(x for each in values for x in (each if isinstance(each, Axis) else [each])) if is_axis else values[0]
        )
    return found


def _parse(text: str, path: str, lists: Collection[str]) -> dict[str, Any]:
    typed = text.translate(_TYPOGRAPHY)
    if _DEEP_KEY.search(text) or _DEEP_KEY.search(typed):  # tomllib's cost is quadratic in a key's dotted parts
        raise InputError(f"{path} has a key of more than {_MOST_PARTS} dotted parts. Write key = value.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        lines = [_quote_bare_value(line, lists) if len(line) < 500 else line for line in typed.split("\n")]
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not TOML: {error}. Write key = value, lists as [1.5, 2], and start other lines with #."
        ) from None


def _quote_bare_value(line: str, lists: Collection[str]) -> str:
    """Quote a value that is not valid TOML, such as 3,75 or 0.1% or TRUE or lte, so that the option can parse it.

    `lists` names the options that take a list of numbers. For those, 3,75 is ambiguous and is left unquoted.
    """
    if re.match(r"""\s*[\w-]+\s*=\s*\[[^"']*$""", line):
        return re.sub(r"[\d.]+ ?/ ?[\d.]+", r'"\g<0>"', line)  # fractions in a list
    match = _ASSIGNMENT.fullmatch(line)
    if match is None or (key(match[1]) in lists and re.fullmatch(r"[-+]?\d+,\d+", match[2])):  # one number, or two?
        return line
    try:
        tomllib.loads(line)
    except tomllib.TOMLDecodeError:
        return f'{match[1]} = "{match[2]}"'
    return line


def _flat(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    sections = [table]
    while sections:
        for name, value in sections.pop(0).items():
            if isinstance(value, dict):
                sections.append(value)
            else:
                yield name, value
