"""The command `harqsim measure`, which measures each link's error rates by SNR and saves them as a table."""

from pathlib import Path
from typing import Any

import click

from harqsim.base.errors import InputError
from harqsim.cli import links
from harqsim.cli import options as shared
from harqsim.cli.config import read_config
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command
from harqsim.cli.meter import sweep_meter
from harqsim.cli.output import check_plot, draw_tables, print_frame, print_tables
from harqsim.sweep.plan import Plan

_EXAMPLE = "harqsim measure --prbs 25 --mcs 16 --rounds 4 -o t.h5 --plot bler.png"
_COMMON = (*links.COMMON, "code", "modulation", "code_rate", "message_bits", "levels", "rounds", "snr", "min_per")


@click.command("measure", cls=Command, epilog=_EXAMPLE, common=(*_COMMON, "output", "plot"))
@click.argument("config", required=False)
@links.options
@options_of(Plan)
@shared.pool
@click.option("-o", "--output", metavar="TABLE.h5", help="The table; for a batch, a folder.")
@click.option("--dry-run", is_flag=True, help="List the tables, and measure nothing.")
@shared.force
@shared.results
@shared.curve_plot
@click.pass_context
def command(ctx: click.Context, /, config: str | None, **options: Any) -> None:
    """Measure error rates into a table, which can be resumed, merged and optimized.

    Several values of an option make a table for each. CONFIG is a TOML file of options.
    """
    if config is not None:
        options |= read_config(config, ctx, links.NAMES)
    if options["output"] is None:
        raise InputError("There is no output. Name the table with -o TABLE.h5.")

    from harqsim.sweep.batch import is_batch, measured, wanted_tables
    from harqsim.tables.frame import warn_if_channel_is_redrawn

    plan, pool, given = Plan.of(options), shared.pool_of(options), shared.take(options, links.NAMES)
    output, look = Path(options["output"]), check_plot(options, shared.CURVES)
    wanted = wanted_tables(given, plan, output, options["force"])
    if options["dry_run"]:
        _print_rows([{"table": str(each.path), **_described(each.link)} for each in wanted], options["format"])
        return
    with sweep_meter() as progress:
        tables = measured(wanted, plan, pool, options["force"], progress)
    paths, is_folder = [each.path or output for each in wanted], is_batch(given, output)
    named = {path.stem: table for path, table in zip(paths, tables, strict=True)}
    rounds = min(plan.rounds or 1, *(table.rounds for table in tables))
    for table in tables:
        warn_if_channel_is_redrawn(table, table.rounds)
    if is_folder or options["format"] == "table":
        _print_rows(
            [{"table": str(path), **_counted(t)} for path, t in zip(paths, tables, strict=True)], options["format"]
        )
    else:
        print_tables(named, options["format"], rounds if rounds > 1 else None)
    draw_tables(
        options["plot"], named, rounds if rounds > 1 and (is_folder or tables[0].levels == 1) else None, (), **look
    )


def _print_rows(rows: list[dict[str, Any]], form: str) -> None:
    import pandas as pd

    print_frame(pd.DataFrame(rows), form)


def _described(link: Any) -> dict[str, Any]:
    settings = {name: value for name, value in link.settings().items() if name in links.NAMES}
    return {"rate": link.rate} | {name: value for name, value in settings.items() if name != "code"} | settings


def _counted(table: Any) -> dict[str, int]:
    runs = [*table.runs, *table.later]
    return {"points": len({run[:-3] for run in runs}), "packets": sum(run.packets for run in runs)}
