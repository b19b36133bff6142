"""The command `harqsim calibrate`, which fits EESM's β for each MCS."""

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
from harqsim.link.config import OtherChannel
from harqsim.system.options import CalibrationOptions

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
    from harqsim.system.calibration import Calibration
    from harqsim.system.calibration_file import keep_calibration

    check_plot(options, ())
    pool = shared.pool_of(options)
    calibration = Calibration(folder, OtherChannel.of(options), CalibrationOptions.of(options))
    try:
        with meter("slots") as progress:
            calibration.run(pool, progress)
    except BaseException:  # Ctrl-C, or a lost cluster
        if calibration.fits:
            _print(calibration.frame(), options["format"])
            say(f"These {len(calibration.fits)} MCS(s) were finished. They are not kept for export.")
        raise
    frame = calibration.frame()
    _print(frame, options["format"])
    if Path(folder).is_dir():
        try:
            say(f"Kept for export in {keep_calibration(frame, Path(folder))}.")
        except (RunError, OSError) as error:
            warn(str(error))
    draw(options["plot"], "plot_calibration", frame)


def _print(frame: Any, form: str) -> None:
    """Print the calibration. The table format omits the column `conditions`, which is long and equal in all rows."""
    print_frame(frame.drop(columns="conditions") if form == "table" else frame, form)
