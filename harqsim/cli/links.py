"""The link options of `measure` and `bler`, each of which may have several values."""

import click

from harqsim.cli.declared import options_of
from harqsim.cli.help import section
from harqsim.cli.values import Numbers
from harqsim.link.config import LINK_OPTIONS, SizeOptions, link_option_names

options = section(
    "",
    section(SizeOptions.title, click.option("--mcs", type=Numbers("all", whole=True), help="MCS indices, or all.")),
    options_of(*LINK_OPTIONS, swept=True, without=["mcs"]),
)
NAMES = link_option_names()
# The options that a short help page shows.
COMMON = ("mcs", "prbs", "channel", "rx_antennas", "estimation")
