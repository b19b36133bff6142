"""harqsim simulate."""

from typing import Any

import click

from harqsim.cli import options as shared
from harqsim.cli.inputs import take_comparison
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw, print_frame
from harqsim.cli.values import NUMBER, NUMBERS
from harqsim.errors import InputError, number


@click.command("simulate")
@shared.comparison
@click.option("--cycles", type=NUMBER, help="HARQ cycles for each row. [10000]")
@click.option("--rv-sequence", type=NUMBERS, help="The redundancy versions of ir. [read on round the buffer]")
@click.option("--use-policy", "--policy", metavar="FILE", help="Play the policy that optimize --policy wrote.")
@click.option("--trace", is_flag=True, help="First print five cycles of each row, round by round.")
@shared.results
@shared.pool
@shared.hints
def command(gain_at: float | None, trace: bool, format: str, plot: str | None, **options: Any) -> None:
    """Play HARQ packet by packet, beside the optimizer's prediction.

    A table that harqsim measured is played on its real link. Otherwise errors are drawn from the curves.
    """
    from harqsim.protocol import simulate
    from harqsim.protocol.gains import played_gains

    check_plot(plot)
    run = shared.take_pool(options) | shared.take(options, ["cycles"])
    given = take_comparison(options) | shared.take(options, ["rv_sequence"])
    given.setdefault("mean_snr", simulate.MEAN_SNRS)
    if gain_at is not None:
        number("--gain-at", gain_at, 1e-6, 1e6)
        schemes = given.get("scheme", "" if "policy" in given else "ir")
        if "ir" not in [name.strip() for name in schemes.lower().split(",")]:
            raise InputError("--gain-at compares with ir as it is played. Add ir to --scheme.")
    with meter("cycles") as progress:
        frame = simulate.simulate(progress=progress, **given, **run)
    if trace:
        beside = format != "table"  # CSV and JSON must stay whole
        print_frame(simulate.trace(**given), "table", err=beside)
        click.echo(err=beside)
    draw(plot, "plot_throughput", frame)
    print_frame(frame if gain_at is None else played_gains(frame, gain_at), format)
