"""The command `harqsim reproduce`, which redraws the paper's figures."""

from typing import Any

import click

from harqsim.cli import options as shared
from harqsim.cli.meter import sweep_meter


@click.command("reproduce")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the tables, figures and report.")
@click.option("--quick", is_flag=True, help="A coarse version: fewer errors and cycles, down to a BLER of 1e-2.")
@click.option("--tables", metavar="DIR", help="Use the paper's four links from this folder, and measure none.")
@shared.pool
def command(output: str, quick: bool, tables: str | None, **options: Any) -> None:
    """Redraw the paper's figures, and check its claims in a report.

    Run again, it goes on from the tables that it has measured.
    """
    from harqsim.paper.reproduce import reproduce

    pool = shared.pool_of(options).given()
    with sweep_meter() as progress:
        report = reproduce(
            output,
            quick=quick,
            tables=tables,
            progress=progress,
            announce=lambda step: click.echo(step, err=True),
            **pool,
        )
    click.echo(report)
