"""harqsim show."""

from typing import Any

import click

from harqsim.cli import options as shared
from harqsim.cli.inputs import read_tables
from harqsim.cli.output import check_plot, draw, print_table


@click.command("show")
@click.argument("table")
@shared.results
@shared.hints
def command(table: str, format: str, plot: str | None, **options: Any) -> None:
    """Print a table's link, and its points with 95 % intervals."""
    check_plot(plot)
    (loaded,) = read_tables([table], shared.take(options, shared.HINTS))
    draw(plot, "plot_table", loaded)
    print_table(loaded, format)
