"""harqsim export."""

import click

from harqsim.cli import options as shared
from harqsim.cli.inputs import read_table


@click.command("export")
@click.argument("table")
@click.option("-o", "--output", required=True, metavar="FILE", help="Its suffix gives the format.")
@shared.select
@shared.force
def command(table: str, select: tuple[str, ...], output: str, force: bool) -> None:
    """Write a table as CSV, JSON, xlsx or .mat, which import reads back."""
    from harqsim.formats.store import save

    save(read_table(table, {"select": select}), output, force=force)
