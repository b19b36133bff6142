"""The optimizer's public functions."""

import pandas as pd

from harqsim.base import notebook
from harqsim.base.keywords import spelt_out
from harqsim.link.config import OtherChannel
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.frames import Report, envelope_of, gains_of, policy_of, throughputs
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.sources import Source, subjects_of


@spelt_out("source", "scheme", "rounds", "mean_snr")
def optimize(
    source: Source, options: SchemeOptions, channel: OtherChannel, progress: Report | None = None
) -> pd.DataFrame:
    """Predict the throughput of HARQ schemes from BLER curves, with the best feedback policy for each.

    Parameters
    ----------
    source : Table, Synthetic, path, or a list or dict of those
        The link's curves. A folder stands for all the tables in it.
    progress : callable, optional
        A function that is called with the steps done and the total steps.

    Returns
    -------
    pandas.DataFrame
        One row for each scheme, round count and mean SNR. A column appears only where it applies:

        - scheme, rounds, mean_snr_db, table: what the row predicts.
        - throughput: the delivered bits per symbol. `confidence` adds throughput_low and throughput_high.
        - expected_rounds, loss: a HARQ cycle's mean length, and the chance that it delivers nothing.
        - residual_loss: the share of source bits that never arrive.
        - epsilon, xp_rates: the scheme's parameters, as they were given or found.
        - approximation, loss_caveat: what the row rests on, and whether its loss can be too low.

    Examples
    --------
    >>> from harqsim import Synthetic
    >>> optimize(Synthetic(rate=3.75, decay=4), "layered", 4, 15).throughput.round(2).tolist()
    [2.95]
    """
    return throughputs(comparison_of(source, options, channel), _shown(progress))


@spelt_out("source", "at", "scheme", "rounds", mean_snr=0)
def gains(
    source: Source, at: float, options: SchemeOptions, channel: OtherChannel, progress: Report | None = None
) -> pd.DataFrame:
    """Find the mean SNR at which each HARQ scheme reaches a throughput, and its gain over incremental redundancy.

    Parameters
    ----------
    source : Table, Synthetic, path, or a list or dict of those
        The link's curves.
    at : float
        The throughput to reach, in bits per symbol.
    mean_snr : float or list of float, default 0
        This changes nothing, since the function searches for its own mean SNRs.
    progress : callable, optional
        A function that is called with the steps done and the total steps.

    Returns
    -------
    pandas.DataFrame
        One row for each scheme and round count, with these columns:

        - scheme, rounds, throughput: what the row is about.
        - mean_snr_db, gain_db: the mean SNR that is needed, and how many dB less that is than ir needs.
        - note, approximation: why those two are NaN, if the throughput is not reached, and what the row rests on.

    Examples
    --------
    >>> from harqsim import Synthetic
    >>> gains(Synthetic(), 3, "layered", 2, levels=64).gain_db.round(1).tolist()
    [0.9]
    """
    return gains_of(comparison_of(source, options, channel, baseline=True), at, _shown(progress))


@spelt_out("source", "scheme", "rounds", "mean_snr")
def envelope(
    source: Source, options: SchemeOptions, channel: OtherChannel, progress: Report | None = None
) -> pd.DataFrame:
    """Choose the scheme and table with the best predicted throughput, for each round count and mean SNR.

    Parameters
    ----------
    source : Table, Synthetic, path, or a list or dict of those
        The curves to choose among, such as a folder with a table for each MCS.
    progress : callable, optional
        A function that is called with the steps done and the total steps.

    Returns
    -------
    pandas.DataFrame
        The best rows of `optimize`. Where the choice changes, the column switch_db has the mean SNR in dB at which the
        new choice overtakes the old.

    Examples
    --------
    >>> from harqsim import Synthetic
    >>> envelope({"slow": Synthetic(1), "fast": Synthetic(4)}, "one-shot", 1, [0, 30]).table.tolist()
    ['slow', 'fast']
    """
    comparison = comparison_of(source, options, channel)
    return envelope_of(comparison, throughputs(comparison, _shown(progress)))


@spelt_out("source", "scheme", "rounds", "mean_snr", scheme="layered", rounds=4, mean_snr=None)
def make_policy(source: Source, options: SchemeOptions, channel: OtherChannel) -> AnyPolicy:
    """Design the feedback policy of a HARQ scheme, for `simulate`, `save_policy` or a receiver of your own.

    Parameters
    ----------
    source : Table, Synthetic or path
        The link's curves.
    scheme : {'layered', 'adaptive', 'aon', 'fixed-outage', 'stacked', 'vl-ir'}, default 'layered'
        The scheme that the policy is for.
    rounds : int, default 4
        The most transmissions in a HARQ cycle.
    mean_snr : float, optional
        The mean SNR in dB to design for. It is needed for adaptive, aon and vl-ir, and with `max_loss`, `snr_error`
        or ``epsilon="best"``.

    Returns
    -------
    Policy, StackPolicy or LengthPolicy
        A `StackPolicy` for stacked, a `LengthPolicy` for vl-ir, and otherwise a `Policy`.

    Examples
    --------
    >>> from harqsim import Synthetic
    >>> policy = make_policy(Synthetic(), levels=4)
    >>> policy([0, 7, 11]).tolist()
    [2.8125, 1.875, 0.9375]
    """
    return policy_of(comparison_of(source, options, channel))


def comparison_of(
    source: Source, options: SchemeOptions, channel: OtherChannel, *, baseline: bool = False
) -> Comparison:
    return Comparison(subjects_of(source, channel.given()), options, baseline=baseline)


def _shown(progress: Report | None) -> Report | None:
    return progress or notebook.progress_display(notebook.percent_done)
