"""harqsim measure."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from harqsim.cli import options as shared
from harqsim.cli.config import Axis, read_config
from harqsim.cli.meter import sweep_meter
from harqsim.cli.output import check_plot, draw, print_frame, print_table
from harqsim.cli.values import NUMBER, NUMBERS, Number, Numbers, Shard
from harqsim.errors import InputError, warn
from harqsim.text import tidy

_LINK = (
    "code",
    "rate",
    "message_bits",
    "transport_block_bits",
    "symbols",
    "coded_bits",
    "modulation",
    "labelling",
    "base_graph",
    "schedule",
    "offset",
    "rv_sequence",
    "soft_buffer",
    "earlier_snr",
    "known_bits",
    "algorithm",
    "iterations",
    "early_stop",
    "extrinsic_scale",
)
_PLAN = ("levels", "snr", "snr_unit", "errors", "max_packets", "min_per", "seed", "shard")


@click.command("measure")
@click.argument("config", required=False)
@click.option("-o", "--output", metavar="TABLE.h5", help="The table; for a batch, a folder.")
@click.option("--code", metavar="NAME", help="lte-turbo. [lte-turbo]")
@click.option("--rate", type=NUMBER, help="R, in message bits per symbol. [3.75]")
@click.option("--symbols", type=NUMBER, help="Symbols in a block. [1024]")
@click.option("--message-bits", type=NUMBER, help="A turbo block size, in place of --rate.")
@click.option("--transport-block-bits", type=NUMBER, help="Any payload size, with CRCs, in place of --rate.")
@click.option("--coded-bits", type=NUMBER, help="In place of --symbols.")
@click.option("--modulation", metavar="NAME", help="bpsk, qpsk, 16qam, 64qam, 256qam, or 8psk to 256psk. [16qam]")
@click.option("--labelling", metavar="lte|per-axis", help="The order of a QAM symbol's bits. [lte]")
@click.option("--base-graph", type=NUMBER, metavar="1|2", help="Of nr-ldpc. [as the standard chooses]")
@click.option("--schedule", metavar="layered|flooding", help="Of nr-ldpc's decoder. [layered]")
@click.option("--offset", type=Number(unit="%"), help="Where reading starts, in % of the systematic part. [6.25]")
@click.option("--rv-sequence", type=NUMBERS, help="Each round's redundancy version, in place of --offset.")
@click.option("--soft-buffer", type=NUMBER, help="N_cb, the part of the circular buffer in use. [all]")
@click.option("--earlier-snr", type=NUMBERS, help="Measure the round after earlier ones at these SNRs.")
@click.option("--known-bits", metavar="first|last", help="Which bits a backtrack decoding knows. [first]")
@click.option("--algorithm", metavar="map|log-map|max-log", help="The decoder. [map]")
@click.option("--iterations", type=NUMBER, help="The most turbo iterations. [8]")
@click.option("--early-stop/--no-early-stop", default=None, help="Stop once a packet's bits are right. [on]")
@click.option("--extrinsic-scale", type=NUMBER, help="For max-log. [1]")
@click.option("--levels", type=NUMBER, help="T, the backtrack rates; 1 is the plain curve alone. [16]")
@click.option("--snr", type=Numbers("auto"), help="SNRs in dB, or auto to follow each waterfall. [auto]")
@click.option("--snr-unit", metavar="esn0|ebn0", help="Of --snr and --earlier-snr. The table holds Es/N0. [esn0]")
@click.option("--errors", type=NUMBER, help="End a point at this many errors… [100]")
@click.option("--max-packets", type=NUMBER, help="…or at this many packets. [errors / min-per]")
@click.option("--min-per", type=NUMBER, help="How far down to follow each curve. [1e-3]")
@click.option("--seed", type=NUMBER, help="Of the random numbers. [0]")
@click.option("--shard", type=Shard(), help="Take share I, from 0, of N shares of the curves.")
@shared.pool
@click.option("--dry-run", is_flag=True, help="List the tables, and measure nothing.")
@shared.force
@shared.results
@click.pass_context
def command(ctx: click.Context, /, config: str | None, **options: Any) -> None:
    """Measure a link's packet error rates into a table.

    Options override those in CONFIG, a TOML file with the same names. A list as a link value there makes
    a batch of every combination. Run again, the command adds only what the table lacks, and takes
    from the table whatever is not given.
    """
    if config is not None:
        options |= _without_overridden(read_config(config, ctx, _LINK), ctx)
    if options["output"] is None:
        raise InputError("There is no output. Name the table with -o TABLE.h5.")

    from harqsim.files import check_output, make_folder
    from harqsim.sweep.measure import measure_batch
    from harqsim.sweep.plan import Plan
    from harqsim.tables.hdf5 import HDF5_SUFFIXES

    plan, pool, given = shared.take(options, _PLAN), shared.take_pool(options), shared.take(options, _LINK)
    checked = Plan.checked(**plan)
    if checked.ebn0 and checked.snr is None and "earlier_snr" not in given:
        warn("--snr-unit changes nothing here: --snr auto chooses its own points, and tables hold Es/N0.")
    output, is_batch = Path(options["output"]), any(isinstance(value, Axis) for value in given.values())
    if is_batch and (options["plot"] or output.suffix.lower() in HDF5_SUFFIXES):
        raise InputError("A batch makes several tables. Give -o a folder, and draw each with harqsim show --plot.")
    if not is_batch:
        check_output(output, HDF5_SUFFIXES)
    check_plot(options["plot"])
    links = _links(given, checked.ebn0, output, options["force"])
    if options["dry_run"]:
        _print_rows([{"table": str(path), **_described(link)} for path, link in links.items()], options["format"])
        return
    if is_batch:
        make_folder(output)
    with sweep_meter() as progress:
        tables = measure_batch(links, force=options["force"], progress=progress, **plan, **pool)
    if is_batch or options["format"] == "table":
        _print_rows(
            [{"table": str(path), **_counted(t)} for path, t in zip(links, tables, strict=True)],
            options["format"],
        )
    else:
        print_table(tables[0], options["format"])
    draw(options["plot"], "plot_table", tables[0])


def _print_rows(rows: list[dict[str, Any]], form: str) -> None:
    import pandas as pd

    print_frame(pd.DataFrame(rows), form)


def _described(link: Any) -> dict[str, Any]:
    return {"rate": link.rate} | {name: value for name, value in link.settings().items() if name in _LINK}


def _counted(table: Any) -> dict[str, int]:
    return {"points": len({run[:2] for run in table.runs}), "packets": sum(run.packets for run in table.runs)}


def _without_overridden(config: dict[str, Any], ctx: click.Context) -> dict[str, Any]:
    """An option on the command line replaces all that say the same thing in the config."""
    from harqsim.link.link import ALTERNATIVES

    groups = *ALTERNATIVES, {"workers", "scheduler", "cluster"}
    typed = {name for name in ctx.params if ctx.get_parameter_source(name) == ParameterSource.COMMANDLINE}
    overridden = typed.union(*(group for group in groups if group & typed))
    if typed & {"workers", "scheduler"}:
        overridden |= set(shared.CLUSTER_KEYS)
    return {name: value for name, value in config.items() if name not in overridden}


def _links(given: dict[str, Any], ebn0: bool, output: Path, force: bool) -> dict[Path, Any]:
    """Each combination's link, under a file name made of the values that the batch sweeps."""
    from harqsim.link.link import link_from_settings
    from harqsim.sweep.measure import check_batch_size

    axes = {name: value for name, value in given.items() if isinstance(value, Axis)}
    check_batch_size(math.prod(map(len, axes.values())))
    links = {}
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        name = "_".join(f"{name.replace('_', '-')}-{_shown(value)}" for name, value in chosen.items())
        path, options = output / f"{name}.h5" if axes else output, given | chosen
        recorded = {} if force else _recorded(path, options.get("code"))
        link = link_from_settings(recorded, **options)
        if ebn0 and "earlier_snr" in options:
            options["earlier_snr"] = [snr + 10 * math.log10(link.rate) for snr in options["earlier_snr"]]
            link = link_from_settings(recorded, **options)
        links[path] = link
    return links


def _recorded(path: Path, code: str | None) -> Mapping[str, Any]:
    """The settings of the table at `path`, if it is of one of our links, and not of another code."""
    from harqsim.sweep.job import stored_table
    from harqsim.tables.table import is_own_link

    table = stored_table(path)
    return table.link if table and is_own_link(table.link) and tidy(code) in ("", table.link["code"]) else {}


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_shown, value))
    return f"{value:.10g}" if isinstance(value, float) else "".join(str(value).lower().split())
