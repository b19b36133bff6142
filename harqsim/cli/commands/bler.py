"""The command `harqsim bler`, which measures BLER curves."""

from typing import Any

import click

from harqsim.base.errors import InputError
from harqsim.cli import links
from harqsim.cli import options as shared
from harqsim.cli.config import read_config
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command
from harqsim.cli.meter import sweep_meter
from harqsim.cli.output import check_plot, draw_tables, print_curves
from harqsim.sweep.plan import BlerPlan, Threshold

_EXAMPLES = """
harqsim bler --mcs 10 --prbs 25 --channel TDLA30-10 --rx-antennas 2 --plot bler.png
harqsim bler --message-bits 256 --code-rate 1/2,1/3 --modulation qpsk --bound
"""
_COMMON = (*links.COMMON, "modulation", "code_rate", "message_bits", "snr", "min_per", "bound", "plot")


@click.command("bler", cls=Command, epilog=_EXAMPLES, common=_COMMON)
@click.argument("config", required=False)
@links.options
@options_of(BlerPlan)
@shared.pool
@shared.thresholds
@click.option("-o", "--output", metavar="TABLE.h5", help="Keep the counts here, to go on later; for several, a folder.")
@shared.force
@shared.results
@shared.curve_plot
@click.pass_context
def command(ctx: click.Context, /, config: str | None, **options: Any) -> None:
    """Print a BLER curve; for several values of an option, one for each. The code is NR's LDPC, unless given."""
    if config is not None:
        options |= read_config(config, ctx, links.NAMES)
    from harqsim.sweep import bler_curves
    from harqsim.sweep.batch import measured
    from harqsim.sweep.results import needed_frame

    threshold, plan = Threshold.of(options), BlerPlan.of(options | {"levels": 1})
    if options["min_per"] is None:
        plan = plan.reaching(threshold)
    at, pool, bound = threshold.targets, shared.pool_of(options), options["bound"]
    look, given = check_plot(options, shared.CURVES), shared.take(options, links.NAMES)
    wanted = bler_curves.wanted_curves(given, plan, options["output"], options["force"], bound)
    if look.get("draw") == "required-snr" and len(wanted) < 2:
        raise InputError("--draw required-snr needs an option with several values, such as --message-bits 64,256,1024.")
    with sweep_meter() as progress:
        tables = measured(wanted, plan, pool, options["force"], progress)
    named, rounds = bler_curves.by_label(wanted, tables), bler_curves.several_rounds(plan)
    swept = bler_curves.swept_options(wanted)
    if at:
        frame = needed_frame(named, at, rounds, bound=bound, options=swept)
    else:
        frame = bler_curves.bler_frame(wanted, tables, plan, bound)
    print_curves(frame, options["format"], named)
    draw_tables(options["plot"], named, rounds, at, bound=bound, swept=list(next(iter(swept.values()))), **look)
