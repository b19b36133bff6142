"""From a command's arguments to tables, and to the optimizer's options."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from harqsim.cli.options import HINTS, flags, take
from harqsim.errors import InputError

if TYPE_CHECKING:
    from harqsim.tables.table import Table


def read_tables(paths: Sequence[str], hints: dict[str, Any]) -> list["Table"]:
    """Says on stderr how each file of another tool was understood."""
    from harqsim.formats.importer import Hints
    from harqsim.formats.store import read, refuse_hints
    from harqsim.tables.capacity import warn_if_beyond_capacity

    tables, any_foreign = [], False
    for path in paths:
        table, remarks = read(path, Hints(**hints))
        if remarks:
            more = [f"… and {len(remarks) - 12} more remarks."] if len(remarks) > 12 else []
            click.echo("\n  ".join([f"Read {path}:", *remarks[:12], *more]), err=True)
        warn_if_beyond_capacity(table)
        tables.append(table)
        any_foreign |= bool(remarks)
    if not any_foreign:
        refuse_hints(Hints(**hints), paths[0])
    return tables


def take_comparison(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments that `optimize` and `simulate` share."""
    from harqsim.harq.curves import Synthetic
    from harqsim.harq.fading import get_fading
    from harqsim.harq.policy_file import load_policy

    paths, synthetic = options.pop("tables"), options.pop("synthetic")
    if bool(paths) == synthetic:
        raise InputError("Name one or more tables, or pass --synthetic, but not both.")
    source: Any
    if synthetic:
        source = Synthetic(**take(options, ["rate", "decay"]))
        if unused := take(options, HINTS):
            raise InputError(f"{flags(unused)} describes a file, and --synthetic reads none. Drop it.")
    else:
        if take(options, ["decay"]):
            raise InputError("--decay is for --synthetic; a table has its own curves. Drop it.")
        tables = read_tables(paths, take(options, HINTS))
        is_named_apart = len({table.name for table in tables}) == len(tables)
        source = tables if is_named_apart else dict(zip(paths, tables, strict=True))
    given = take(options, ["scheme", "rounds", "mean_snr", "levels", "epsilon", "xp_rates", "seed"])
    if (policy := options.pop("use_policy")) is not None:
        given["policy"] = load_policy(policy)
    return {
        "source": source,
        "fading": get_fading(take(options, ["fading"]).get("fading", "rayleigh")),
        **given,
    }
