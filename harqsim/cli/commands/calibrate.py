"""harqsim calibrate."""

from pathlib import Path
from typing import Any

import click

from harqsim.base.errors import RunError, warn
from harqsim.cli import options as shared
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw, print_frame
from harqsim.cli.terminal import say
from harqsim.link.config import OtherChannel, link_option_names
from harqsim.system.options import CALIBRATION_FILE, CalibrationOptions

_EXAMPLE = "harqsim calibrate tables --channel TDLC300-100 --rx-antennas 2 --plot fit.png"
_COMMON = ("channel", "rx_antennas", "estimation", "prbs", "slots", "format", "plot")


@click.command("calibrate", cls=Command, epilog=_EXAMPLE, common=_COMMON)
@click.argument("folder")
@options_of(*OtherChannel.groups(), CalibrationOptions)
@shared.pool
@shared.results
def command(folder: str, **options: Any) -> None:
    """Fit EESM's beta for each MCS, and check EESM and MIESM on real decodings.

    FOLDER holds tables over AWGN. The result is kept there too, for export.
    """
    from harqsim.base.files import write_atomically
    from harqsim.system.calibration import calibrate

    check_plot(options, ())
    names = [*link_option_names(), *CalibrationOptions.declared()]
    with meter("slots") as progress:
        frame = calibrate(folder, **shared.take(options, names), **shared.pool_of(options).given(), progress=progress)
    print_frame(frame, options["format"])
    if Path(folder).is_dir():
        try:
            write_atomically(Path(folder) / CALIBRATION_FILE, frame.to_csv(index=False).encode())
            say(f"Kept for export in {Path(folder) / CALIBRATION_FILE}.")
        except RunError as error:
            warn(str(error))
    draw(options["plot"], "plot_calibration", frame)
