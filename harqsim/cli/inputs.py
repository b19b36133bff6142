"""Turns a command's arguments into tables (each holds one link's error rates by SNR) and the optimizer's options."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from harqsim.base.errors import InputError
from harqsim.cli.options import flags, hints_of, take
from harqsim.cli.terminal import say
from harqsim.formats.hints import Hints
from harqsim.optimizer.options import SchemeOptions

if TYPE_CHECKING:
    from harqsim.optimizer.sources import Source
    from harqsim.tables.table import Table

_MOST_REMARKS = 10  # per path, the most remarks to print of those that do not affect results


def read_tables(paths: Sequence[str], hints: Hints) -> dict[str, "Table"]:
    """Read every table in the files and folders, and return them by name.

    `hints` holds the options that say how to read other tools' files. How such a file was understood goes to stderr.
    """
    from harqsim.formats.store import check_hints, read
    from harqsim.tables.capacity import warn_if_beyond_capacity

    readings = [read(path, hints) for path in paths]
    check_hints(readings, hints, ", ".join(paths))
    names = [name for reading in readings for name in reading.tables]
    tables: dict[str, Table] = {}
    for path, (own, remarks, _) in zip(paths, readings, strict=True):
        if remarks:
            lesser = remarks.lines(weighty=False)
            more = [f"… and {len(lesser) - _MOST_REMARKS} more remarks."] * (len(lesser) > _MOST_REMARKS)
            say("\n  ".join([f"Read {path}:", *remarks.lines(weighty=True), *lesser[:_MOST_REMARKS], *more]))
        for name, table in own.items():
            apart = (
                name
                if len(set(names)) == len(names) or names.count(name) == 1
                else path
                if len(own) == 1
                else f"{path}: {name}"
            )
            tables[apart if apart not in tables else f"{apart} ({len(tables) + 1})"] = table
    warn_if_beyond_capacity(*tables.values())
    return tables


def read_table(path: str, hints: Hints) -> "Table":
    from harqsim.formats.store import only

    return only(read_tables([path], hints), path)


def source_of(options: dict[str, Any]) -> "Source":
    """Return the error rate curves for `optimize` or `simulate`: the named tables, or the model of `--synthetic`."""
    from harqsim.optimizer.curves.curves import Synthetic

    if bool(options["tables"]) == options["synthetic"]:
        raise InputError("Name one or more tables, or pass --synthetic, but not both.")
    if options["synthetic"]:
        if unused := take(options, Hints.declared().keys() - {"rate"}):
            raise InputError(f"{flags(unused)} describes a file, and --synthetic reads none. Drop it.")
        return Synthetic(**take(options, ["rate", "decay"]))
    if options["decay"] is not None:
        raise InputError("--decay is for --synthetic; a table has its own curves. Drop it.")
    return read_tables(options["tables"], hints_of(options))


def schemes_of(options: dict[str, Any]) -> SchemeOptions:
    return SchemeOptions.of(options | {"policy": options["use_policy"]})
