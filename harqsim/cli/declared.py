"""Builds click options from the fields of the library's `Options` classes.

The click options have no defaults, so an option that is not given gets the default of its field.
"""

from collections.abc import Collection
from typing import Any

import click

from harqsim.base.errors import flag
from harqsim.base.options import Array2d, Choice, Kind, Many, Option, Options, Real, Share, Switch, Whole
from harqsim.cli import values
from harqsim.cli.help import Decorator, section


def options_of(*groups: type[Options], swept: bool = False, without: Collection[str] = ()) -> Decorator:
    """Return a decorator that gives a command the options of these classes, with a help section for each class.

    With `swept`, an option that takes one value also accepts a list to sweep. Options named in `without` are left out.
    """
    sections, taken = [], set(without)
    for group in groups:
        own = {name: each for name, each in group.declared().items() if each.help and name not in taken}
        taken |= own.keys()
        made = [_click_option(name, each, getattr(group, name), swept) for name, each in own.items()]
        sections.append(section(group.title, *made))
    return section("", *sections)


def _click_option(name: str, declared: Option, default: Any, swept: bool) -> Decorator:
    kind, shown = declared.kind, declared.shown or (_in_words(default) if default else "")
    text = f"{declared.help} [{shown}]" if shown else declared.help
    if isinstance(kind, Switch):
        flags = f"{flag(name)}/{flag('no_' + name)}" if kind.negatable else flag(name)
        return click.option(flags, is_flag=True, default=None, help=text)
    metavar = declared.metavar or ("|".join(kind.names) if isinstance(kind, Choice) else None)
    each = _type(kind)
    if swept and not isinstance(kind, Many):
        each = values.Swept(each, whole=isinstance(kind, Whole | Array2d))
    names = flag(name), *([flag(declared.also)] if declared.also else [])
    return click.option(*names, name, type=each, metavar=metavar, multiple=declared.repeats, help=text)


def _type(kind: Kind) -> Any:
    if isinstance(kind, Many) and isinstance(kind.each, Real) and 0 < kind.each.low < kind.each.high < 1:
        return values.Chances()
    if isinstance(kind, Many):
        return values.Numbers(*kind.words, whole=isinstance(kind.each, Whole))
    if isinstance(kind, Real):
        return values.Number(*kind.words, unit=kind.unit)
    if isinstance(kind, Share):
        return values.Shard()
    return values.Number(*kind.words) if isinstance(kind, Whole) else click.STRING


def _in_words(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)
