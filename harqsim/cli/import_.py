"""harqsim import."""

from dataclasses import replace
from typing import Any

import click

from harqsim.cli import options as shared
from harqsim.cli.inputs import read_tables


@click.command("import")
@click.argument("file")
@click.option("-o", "--output", required=True, metavar="TABLE.h5", help="The table to write.")
@shared.hints
@click.option("--name", metavar="TEXT", help="What results and figures call the table. [the file's name]")
@click.option("--note", metavar="TEXT", help="Anything to keep with it, such as its source.")
@shared.force
def command(file: str, output: str, force: bool, **options: Any) -> None:
    """Make a table from CSV, TSV, JSON, xlsx, MATLAB or AFF3CT output."""
    from harqsim.formats.store import save

    (table,) = read_tables([file], shared.take(options, shared.HINTS))
    save(replace(table, **shared.take(options, ["name", "note"])), output, force=force)
