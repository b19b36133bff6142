"""Turns the `source` argument into `Subject`s: the BLER curves and links on which the schemes run.

A table holds a link's measured BLER curves and its settings, from which the link is rebuilt on first use.
"""

import functools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

from harqsim.base.errors import InputError, flag, listed, warn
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

# An option that is given with one of these default values does not count as asking for another receiver.
_PLAIN_RECEIVER = {"rx_antennas": 1, "estimation": "perfect", "antenna_correlation": "low", "tx_antennas": 1, "evm": 0}


@dataclass(frozen=True, eq=False)
class Subject:
    """One thing that schemes run on: curves, a link, or the curves of a link together with that link."""

    name: str
    curves: Table | Synthetic | None
    given_link: "CodedLink | None" = None  # a link that came with no curves
    changes: Mapping[str, Any] = field(default_factory=dict)  # the link options that were given beside a table

    @property
    def table(self) -> Table | None:
        return self.curves if isinstance(self.curves, Table) else None

    @property
    def has_link(self) -> bool:
        """Whether real bits can be sent. Synthetic curves and other tools' tables have no link."""
        return self.given_link is not None or (self.table is not None and facts(self.table).is_own)

    @functools.cached_property
    def measured_link(self) -> "CodedLink":
        """The link on which the table was measured. It is made on first use, since that loads numba."""
        from harqsim.link.stored import link_from_settings

        assert self.table is not None
        return link_from_settings(self.table.link)

    @functools.cached_property
    def link(self) -> "CodedLink":
        """The link that is simulated, with the options that were given beside its table."""
        if self.given_link is not None:
            return self.given_link
        return self.measured_link.with_options(**self.changes) if self.changes else self.measured_link

    @property
    def named_options(self) -> Mapping[str, Any]:
        """The link options that the user spelt out, as keywords or in making a link object."""
        return self.given_link.given_options() if self.given_link else self.changes

    @property
    def names_channel(self) -> bool:
        return bool(self.named_options.keys() & {"channel", "tap_delays"})

    @property
    def names_receiver(self) -> bool:
        """Whether a channel or receiver option was given that differs from the table's, or from `_PLAIN_RECEIVER`."""
        stored = self.table.link if self.table else {}
        named = {name: value for name, value in self.named_options.items() if name in ChannelOptions.declared()}
        named.pop("antenna_correlation", None)
        return any(not _PLAIN_RECEIVER.get(name) == value == stored.get(name, value) for name, value in named.items())

    @property
    def is_moved(self) -> bool:
        """Whether a table over AWGN is used on another channel, or with another receiver."""
        return self.table is not None and (self.names_channel or self.names_receiver)

    @functools.cached_property
    def effective(self) -> "EffectiveSnr":
        """The mapping from the link's SINRs to the SNR axis of the table's curves."""
        from harqsim.link.effective import EffectiveSnr

        return EffectiveSnr.of(self.link, self.measured_link.chain.gain_db)

    @functools.cached_property
    def description(self) -> Table | None:
        """A table whose settings describe the link as it is used, for titles and labels."""
        if self.given_link is None and not self.changes:
            return self.table
        return Table(self.link.rate, 1, self.link.settings(), name=self.table.name if self.table else "")


def subjects_of(source: Any, changes: Mapping[str, Any] = {}) -> dict[str, Subject]:
    """Return a `Subject` for each table, link or `Synthetic` in `source`, by name, loading any files.

    `changes` are link options that apply to each of them.
    """
    items = listed("The list of tables", source.values() if isinstance(source, Mapping) else source, MAX_SOURCES)
    found: dict[str, Subject] = {}
    for i, item in enumerate(items):
        key = str(list(source)[i]) if isinstance(source, Mapping) else ""
        contents = _contents(item)
        for subject in contents:
            name = f"{key}: {subject.name}" if key and len(contents) > 1 else key or subject.name
            name = f"{name} ({i + 1})" if name in found else name
            found[name] = replace(subject, name=name)
    listed("The list of tables", found, MAX_SOURCES)
    return {name: _changed(subject, changes) for name, subject in found.items()} if changes else found


def refuse_faded(name: str, table: Table, user: str) -> None:
    """Refuse a table with fading or an estimated channel, where the option or command `user` needs one over AWGN."""
    if table.faded or facts(table).is_estimated:
        from harqsim.link.commands import command_over_awgn

        own = facts(table).channel or "AWGN with an estimator, a precoder or an EVM"
        way_out = f" Measure one: {command_over_awgn(table.link, table.path)}" if facts(table).is_own else ""
        raise InputError(f"{user} needs curves over AWGN, and those of {name} are of {own}.{way_out}")


def _contents(item: Any) -> list[Subject]:
    if isinstance(item, str | os.PathLike):
        from harqsim.formats.store import load_all  # h5py is not needed for synthetic curves

        return [Subject(name, table) for name, table in load_all(item).items()]
    if isinstance(item, Table):
        return [Subject(item.name or "table", item)]
    if isinstance(item, Synthetic):
        return [Subject(f"synthetic R={item.rate:g} a={item.decay:g}", item)]
    if hasattr(item, "chain"):
        return [Subject("link", None, item)]
    raise InputError(
        f"The schemes take a Table, a Synthetic, a file's path, a TurboLink or an LdpcLink, not {type(item).__name__}."
    )


def _changed(subject: Subject, changes: Mapping[str, Any]) -> Subject:
    if subject.given_link:
        return replace(subject, given_link=subject.given_link.with_options(**changes))
    if subject.table is None or not subject.has_link:
        raise InputError(
            f"{flag(next(iter(changes)))} needs a table of one of harqsim's own links, and {subject.name} is none. "
            "Drop it, or name a flat law with --fading."
        )
    changed = replace(subject, changes=dict(changes))
    if changed.is_moved:
        option = next(name for name in changes if name in ChannelOptions.declared())
        refuse_faded(subject.name, subject.table, flag(option))
    _check_that_curves_hold(changed)
    return changed


def _check_that_curves_hold(subject: Subject) -> None:
    """Refuse link options that change the channel code or modulation with which a table was measured.

    The redundancy versions may change, since a simulation with real decoding needs no curves for them.
    """
    from harqsim.link.effective import refuse_other_code

    changes = {name: value for name, value in subject.changes.items() if name != "rv_sequence"}
    old = subject.measured_link
    new = subject.link if len(changes) == len(subject.changes) else old.with_options(**changes)
    refuse_other_code(subject.name, old, new, changes)
    if new.grid and new.symbols < new.grid.symbols and new.grid != old.grid:
        warn(
            f"The packets of {subject.name} keep their {new.message_bits} bits in {new.symbols} symbols, and so fill "
            f"only {new.symbols / new.grid.symbols:.0%} of the {new.grid.prbs} PRBs. For packets that fill them, "
            "measure a table on that slot."
        )
