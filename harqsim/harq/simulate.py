"""The simulator's public functions."""

from dataclasses import replace

import pandas as pd

from harqsim.base import notebook
from harqsim.base.keywords import spelt_out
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
    """Simulate HARQ slot by slot, and return the throughput, loss and delay of each scheme.

    A link of harqsim's own is simulated bit by bit. For other sources, or with `drawn`, errors are drawn from the BLER
    curves. After Ctrl-C, the exception's attribute `finished` holds the rows that were finished.

    Parameters
    ----------
    source : link, Table, Synthetic, path, or a list or dict of those, optional
        The link, or its curves. Without it, the link options describe the link.
    progress : callable, optional
        A function that is called with the work done and the total work.

    Returns
    -------
    pandas.DataFrame
        One row for each scheme, round count and mean SNR. A column appears only where it applies:

        - scheme, rounds, mean_snr_db: what the row simulated.
        - throughput, throughput_low, throughput_high: delivered bits per symbol, with the 95 % interval.
        - throughput_percent, throughput_mbps: the same, as a percentage of the greatest throughput, and in Mb/s.
        - first_bler: the BLER of first transmissions.
        - residual_loss, residual_loss_low, residual_loss_high: the share of source bits that never arrive.
        - expected_rounds, loss: a HARQ cycle's mean length, and the chance that it delivers nothing.
        - mean_delay, delay_p99: the round trips from a bit's first sending to its delivery.
        - mean_latency_ms, latency_p99_ms: that time in ms. A percentile is inf if over 1 % of the bits are lost.
        - predicted, predicted_residual_loss: what `optimize` predicts.
        - cycles, slots, decodings: the size of the sample.
        - link: "real" for real bits, or "drawn" for errors that were drawn from curves.
        - capacity: the channel's mutual information in bits per symbol, with the best modulation of the MCS table.
        - grants_per_slot, processes: the mean transmissions in a slot, and the HARQ processes.
        - mean_mcs, mean_rank, target_bler: the mean MCS index and MIMO layers, and link adaptation's target.
        - feedback_bits, shares: the bits fed back beside the ACK or NACK, and partial-ir's shares of the PRBs.
        - approximation, loss_caveat, note: what the row rests on, and any doubt about it.

        With `at_percent`, each row instead has the mean SNR that is needed, and its interval.

    Examples
    --------
    >>> frame = simulate(mcs=4, prbs=2, channel="TDLC300-100", scheme="ir", rounds=4, mean_snr=20, slots=256)
    >>> bool(frame.throughput_percent[0] > 90)
    True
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
    """List the first HARQ cycles that `simulate` counts by default, transmission by transmission.

    Parameters
    ----------
    source : link, Table, Synthetic or path, optional
        What to simulate, as for `simulate`. Without it, the link options describe the link.
    cycles : int, default 5
        The number of HARQ cycles to list for each scheme, round count and mean SNR.

    Returns
    -------
    pandas.DataFrame
        One row for each transmission, with these columns:

        - scheme, rounds, mean_snr_db: the simulation that the row belongs to.
        - cycle, round: the HARQ cycle, and the transmission within it.
        - snr_db, decoded: the transmission's effective SNR in dB, and whether the packet then decoded.
        - rho, backtrack: for a layered scheme, the bits per symbol of this packet that the next one carried, and
          whether the later backtrack decoding succeeded.
        - delivered: the bits per symbol that were delivered.
        - next: what was sent next, a new layer or more redundancy.
        - run, slot, mcs, transmission, first_prb, prbs: where the simulation has time, link adaptation or shared slots.

    Examples
    --------
    >>> from harqsim import Synthetic
    >>> trace(Synthetic(), "ir", rounds=4, mean_snr=10, cycles=3).cycle.nunique()
    3
    """
    study = study_of(source, options, link, replace(run, cycles=None, slots=None), adaptation)
    return Simulation(study, WorkerPool()).trace(run.cycles or 5)
