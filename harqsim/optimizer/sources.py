"""What the schemes run on: tables, synthetic curves or links, each perhaps on another channel than its own."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from harqsim.base.errors import InputError, flag, listed
from harqsim.base.files import PathLike
from harqsim.channels.options import ChannelOptions
from harqsim.optimizer.curves.curves import Synthetic
from harqsim.tables.table import Table, facts

if TYPE_CHECKING:
    from harqsim.link.effective import EffectiveSnr
    from harqsim.link.link import CodedLink

MAX_SOURCES = 500

_One: TypeAlias = "Table | Synthetic | CodedLink | PathLike"
Source: TypeAlias = "_One | Iterable[_One] | Mapping[str, _One]"


class OnChannel(NamedTuple):
    """A table's link on another channel, and how that channel's SINRs are read on the table's curves."""

    link: "CodedLink"
    effective: "EffectiveSnr"


def named(source: Any) -> dict[str, Table | Synthetic]:
    """A link is a table with no curves."""
    items = listed("The list of tables", source.values() if isinstance(source, Mapping) else source, MAX_SOURCES)
    found: dict[str, Table | Synthetic] = {}
    for i, item in enumerate(items):
        key, own = str(list(source)[i]) if isinstance(source, Mapping) else "", _contents(item)
        for title, each in own.items():
            name = f"{key}: {title}" if key and len(own) > 1 else key or title
            found[f"{name} ({i + 1})" if name in found else name] = each
    listed("The list of tables", found, MAX_SOURCES)
    return found


def is_bare_link(source: Table | Synthetic) -> bool:
    return isinstance(source, Table) and facts(source).is_own and not (source.runs or source.ratios or source.path)


def on_channel(name: str, source: Table | Synthetic, changes: Mapping[str, Any]) -> OnChannel:
    """`changes` are link options. Those that would make the curves another link's are refused."""
    from harqsim.link.effective import moved

    if not (isinstance(source, Table) and facts(source).is_own):
        raise InputError(
            f"{flag(next(iter(changes)))} needs a table of one of harqsim's own links, and {name} is none. "
            "Drop it, or name a flat law with --fading."
        )
    for option in changes.keys() & ChannelOptions.declared():
        refuse_faded(name, source, flag(option))
    return OnChannel(*moved(name, source.link, changes))


def refuse_faded(name: str, table: Table, user: str) -> None:
    if table.faded or facts(table).is_estimated:
        from harqsim.link.commands import command_over_awgn

        own = facts(table).channel or "AWGN with an estimated channel"
        way_out = f" Measure one: {command_over_awgn(table.link, table.path)}" if facts(table).is_own else ""
        raise InputError(f"{user} needs curves over AWGN, and those of {name} are of {own}.{way_out}")


def _contents(item: Any) -> Mapping[str, Table | Synthetic]:
    if isinstance(item, str | os.PathLike):
        from harqsim.formats.store import load_all  # h5py is not needed for synthetic curves

        return load_all(item)
    if isinstance(item, Table):
        return {item.name or "table": item}
    if isinstance(item, Synthetic):
        return {f"synthetic R={item.rate:g} a={item.decay:g}": item}
    if hasattr(item, "settings") and is_bare_link(table := Table(item.rate, 1, item.settings())):
        return {"link": table}
    raise InputError(
        f"The schemes take a Table, a Synthetic, a file's path, a TurboLink or an LdpcLink, not {type(item).__name__}."
    )
