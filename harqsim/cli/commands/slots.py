"""The command `harqsim slots`, which writes received slots to a file."""

from typing import Any

import click

from harqsim.base.errors import InputError
from harqsim.cli import links
from harqsim.cli import options as shared
from harqsim.cli.config import read_config
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command
from harqsim.cli.meter import meter
from harqsim.cli.terminal import say
from harqsim.link.config import LINK_OPTIONS, RetransmissionOptions
from harqsim.sweep.slots_plan import SlotsPlan

_EXAMPLE = "harqsim slots --mcs 16 --prbs 25 --channel TDLC300-100 --rx-antennas 2 --snr 0,10 --slots 500 -o slots.h5"


@click.command("slots", cls=Command, epilog=_EXAMPLE, common=(*links.COMMON, "snr", "slots", "stages", "output"))
@click.argument("config", required=False)
@options_of(*LINK_OPTIONS, without=RetransmissionOptions.declared())
@options_of(SlotsPlan)
@shared.pool
@click.option("-o", "--output", metavar="FILE.h5", help="The file to write.")
@shared.force
@click.pass_context
def command(ctx: click.Context, /, config: str | None, **options: Any) -> None:
    """Write received grids, with their channels and bits, as training data or test vectors.

    CONFIG is a TOML file of options.
    """
    if config is not None:
        options |= read_config(config, ctx)
    if options["output"] is None:
        raise InputError("There is no output. Name the file with -o FILE.h5.")

    from harqsim.link.link import CodedLink
    from harqsim.sweep.slots import write_slots

    link = CodedLink(**shared.take(options, links.NAMES))
    given = shared.take(options, SlotsPlan.declared()) | shared.pool_of(options).given()
    with meter("slots") as progress:
        path = write_slots(link, options["output"], force=options["force"], progress=progress, **given)
    say(f"Wrote {path}, of {path.stat().st_size / 1e6:,.2f} MB.")
