"""Options that several commands share. Most have no default here: the library's own applies."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from harqsim.base.errors import InputError, flag
from harqsim.cli.declared import options_of
from harqsim.cli.help import section
from harqsim.cli.values import NUMBER, Number
from harqsim.execution.cluster import Cluster
from harqsim.execution.pool import WorkerPool
from harqsim.formats.hints import Hints
from harqsim.sweep.plan import Threshold

RESULTS = ("throughput", "loss", "residual-loss")
CURVES = ("bler", "per", "ber", "bler,ber", "per,ber", "efficiency", "required-snr")


def take(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the values of the named options, leaving out the options that were not given."""
    return {name: options[name] for name in names if options.get(name) not in (None, ())}


def hints_of(options: Mapping[str, Any]) -> Hints:
    return Hints(**take(options, Hints.declared()))


def flags(names: Iterable[str]) -> str:
    return ", ".join(map(flag, names))


force = click.option("--force", is_flag=True, help="Replace the output if it exists.")

curve_plot = section(
    "Output",
    click.option("--draw", metavar="WHAT", help="bler, ber, bler,ber, efficiency or required-snr. [bler]"),
    click.option("--against", metavar="esn0|ebn0", help="The plot's SNR axis. [esn0]"),
)

thresholds = section(
    "Output",
    options_of(Threshold),
    click.option("--bound", is_flag=True, help="Add the finite-blocklength bound: the normal approximation."),
)
results = section(
    "Output",
    click.option(
        "--format",
        type=click.Choice(["table", "csv", "json"], case_sensitive=False),
        default="table",
        help="How to print the result. [table]",
    ),
    click.option("--plot", metavar="FILE", help="Draw the result, as PNG, SVG or PDF."),
)
all_columns = click.option(
    "--all-columns", is_flag=True, help="Show every column on a terminal too, as a pipe, CSV and JSON always do."
)

hints = options_of(Hints)
pool = options_of(WorkerPool, Cluster)
curves = section(
    "Curves",
    click.argument("tables", nargs=-1),
    click.option("--synthetic", is_flag=True, help="Use synthetic curves of --rate [3.75] and --decay."),
    click.option("--decay", type=Number("inf"), help="The synthetic curves' steepness; inf is threshold decoding. [4]"),
)
gain_at = click.option("--gain-at", type=NUMBER, help="Print each scheme's gain in dB over ir at this throughput.")


def pool_of(options: Mapping[str, Any]) -> WorkerPool:
    where, details = take(options, WorkerPool.declared()), take(options, Cluster.declared())
    if "cluster" in where:
        where["cluster"] = Cluster(where["cluster"], **details)
    elif details:
        raise InputError(f"{flags(details)} is for --cluster. Add that, or drop it.")
    return WorkerPool(**where)
