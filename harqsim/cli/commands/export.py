"""The command `harqsim export`, which writes tables for other programs."""

from pathlib import Path

import click

from harqsim.base.errors import InputError, one_of
from harqsim.cli import options as shared
from harqsim.cli.declared import options_of
from harqsim.cli.inputs import read_tables
from harqsim.cli.results import are_results, export_results, refuse_table_options
from harqsim.formats.hints import Hints
from harqsim.system.options import TARGETS


@click.command("export")
@click.argument("table")
@click.option("-o", "--output", metavar="FILE", help="Its suffix gives the format. [with --to, named after the folder]")
@click.option("--to", metavar="sionna|5g-lena", help="Write a folder of MCSs and sizes for this simulator.")
@options_of(Hints, without=Hints.declared().keys() - {"select", "mcs_table"})
@shared.force
def command(
    table: str, select: tuple[str, ...], mcs_table: str | None, output: str | None, to: str | None, force: bool
) -> None:
    """Write a table as CSV, JSON, xlsx or .mat, or a folder of them as one CSV or xlsx. Import reads them back.

    With --to, write a folder of MCSs and sizes for a system-level simulator. The results file of `simulate -o`
    gives its rows as CSV, JSON or xlsx.
    """
    from harqsim.formats.store import load_all, only, save

    if are_results([table]):
        refuse_table_options(table, {"to": to, "select": select, "mcs_table": mcs_table})
        export_results(table, output, force=force)
    elif to is not None:
        from harqsim.system.export import export_bler

        to = one_of("--to", to, TARGETS)
        output = output or f"{Path(table).resolve().name}_{to}{'.json' if to == 'sionna' else '.h'}"
        tables = load_all(table, select=select or None, mcs_table=mcs_table)
        export_bler(tables, output, to, force=force)
        click.echo(output)
    elif output is None:
        raise InputError("Name the file with -o, such as -o table.csv, or a simulator with --to sionna or 5g-lena.")
    elif (
        len(tables := read_tables([table], Hints(select=select or None, mcs_table=mcs_table))) > 1
        and Path(table).is_dir()
    ):
        from harqsim.sweep.results import save_curves

        save_curves(tables, output, force=force)
    else:
        save(only(tables, table), output, force=force)
