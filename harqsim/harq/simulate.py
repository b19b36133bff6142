"""The simulator's public functions."""

from dataclasses import replace

import pandas as pd

from harqsim.base import notebook
from harqsim.base.options import spelt_out
from harqsim.execution.pool import WorkerPool
from harqsim.harq.options import MEAN_SNRS, AdaptationOptions, OutputOptions, RunOptions
from harqsim.harq.planning import study_of
from harqsim.harq.results.keeper import kept
from harqsim.harq.simulation import Simulation
from harqsim.link.config import LinkConfig
from harqsim.optimizer.frames import Report
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.sources import Source


@spelt_out("source", "scheme", "rounds", "mean_snr", source=None, mean_snr=MEAN_SNRS)
def simulate(
    source: "Source | None",
    options: SchemeOptions,
    run: RunOptions,
    adaptation: AdaptationOptions,
    link: LinkConfig,
    pool: WorkerPool,
    stored: OutputOptions,
    progress: Report | None = None,
) -> pd.DataFrame:
    """Simulate HARQ slot by slot, for each row of `optimize`. The arguments are the options of `harqsim simulate`.

    `source` is what `optimize` takes, or a link, or None with a link's options. One of harqsim's own links is simulated
    bit by bit. Otherwise, or if `drawn`, errors are drawn from the curves. `doppler` is in Hz and `round_trip` in ms.
    `progress` is called with the work done, and its total. After Ctrl-C, the exception has the `finished` rows.

    With an `output`, finished batches of runs are saved there every few seconds, and those already in it are not run
    again. `load_results` reads it. `shard=(i, n)` takes one of n shares of the runs, and `force` starts the file anew.

    >>> from harqsim import Synthetic
    >>> row = simulate(Synthetic(), "layered", 4, 15).iloc[0]
    >>> bool(row.throughput_low < row.predicted < row.throughput_high)
    True
    """
    progress = progress or notebook.progress_display(notebook.percent_done)
    study = study_of(source, options, link, run, adaptation)
    with kept(stored, study) as keeper:
        simulation = Simulation(study, pool, progress, keeper)
        try:
            return simulation.at_percent(run.at_percent)[0] if run.at_percent else simulation.results()
        except KeyboardInterrupt as interruption:
            interruption.finished = simulation.finished()  # type: ignore[attr-defined]
            raise


@spelt_out("source", "scheme", "rounds", "mean_snr", source=None, mean_snr=15, cycles=5)
def trace(
    source: "Source | None", options: SchemeOptions, run: RunOptions, adaptation: AdaptationOptions, link: LinkConfig
) -> pd.DataFrame:
    """Return the first cycles that `simulate` counts by default, one row for each transmission.

    A row has the SNR, whether it decoded, the ρ fed back, how the later backtrack went, the bits per symbol delivered,
    and what was asked for next.
    """
    study = study_of(source, options, link, replace(run, cycles=None, slots=None), adaptation)
    return Simulation(study, WorkerPool()).trace(run.cycles or 5)
