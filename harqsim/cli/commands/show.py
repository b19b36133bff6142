"""The command `harqsim show`, which prints and draws tables and results files."""

from typing import Any

import click

from harqsim.base.errors import warn
from harqsim.cli import options as shared
from harqsim.cli.help import Command
from harqsim.cli.inputs import read_tables
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw_tables, print_curves, print_tables
from harqsim.cli.results import are_results, show_results
from harqsim.cli.values import NUMBER
from harqsim.formats.hints import Hints, HintsToShow
from harqsim.sweep.plan import Threshold

_COMMON = ("rounds", "at_per", "bound", "format", "plot", "draw", "against", "select", "rate")


@click.command("show", cls=Command, epilog="harqsim show a.h5 b.h5 --against ebn0 --plot bler.png", common=_COMMON)
@click.argument("tables", nargs=-1, required=True)
@click.option("--rounds", type=NUMBER, help="Show the BLER after 1, 2, … this many transmissions.")
@shared.thresholds
@shared.results
@shared.all_columns
@shared.curve_plot
@shared.hints
def command(
    tables: tuple[str, ...], rounds: int | None, at_per: list[float] | None, bound: bool, format: str, **options: Any
) -> None:
    """Print tables' points with 95 % intervals, or draw them together.

    TABLES are files or folders: harqsim's own, or any that `harqsim import` reads. Given the results files of
    `simulate -o`, it prints or draws their rows.
    """
    from harqsim.sweep.results import needed_frame

    all_columns = options.pop("all_columns")  # the rows of tables always show every column
    if are_results(tables):
        given = options | {"rounds": rounds, "at_per": at_per, "bound": bound or None}
        show_results(tables, format, given, all_columns=all_columns)
        return
    targets = Threshold(at_per).targets
    look = check_plot(options, shared.CURVES)
    if bound and at_per is None and options["plot"] is None:
        warn("--bound changes nothing here. Add --plot to draw it, or --at-bler for the gap to it.")
    needs_rate = look.get("against") == "ebn0" or look.get("draw") == "efficiency"
    with meter("curves"):
        loaded = read_tables(tables, (Hints if needs_rate else HintsToShow)(**shared.take(options, Hints.declared())))
        draw_tables(options["plot"], loaded, rounds, targets, bound=bound, **look)
    if at_per is None:
        print_tables(loaded, format, rounds)
    else:
        print_curves(needed_frame(loaded, targets, rounds, bound=bound), format, loaded)
