"""The optimizer's public functions."""

import pandas as pd

from harqsim.base import notebook
from harqsim.base.options import spelt_out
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
    """The throughput, in bits per symbol, of each scheme, round count and mean SNR (in dB).

    `source` is a `Table`, a `Synthetic`, the path of a file or folder, or a list or dict of those. The other
    arguments are the options of `harqsim optimize`: by default, layered and ir with 2 and 4 rounds, under Rayleigh
    fading. `fading` may also be a frozen scipy.stats distribution of the SNR. With a `policy`, its scheme follows
    that policy rather than the best one. `progress` is called with the steps done and the steps in all.

    >>> from harqsim import Synthetic
    >>> optimize(Synthetic(rate=3.75, decay=4), "layered", 4, 15).throughput.round(2).tolist()
    [2.95]
    """
    return throughputs(comparison_of(source, options, channel), _shown(progress))


@spelt_out("source", "at", "scheme", "rounds", mean_snr=0)
def gains(
    source: Source, at: float, options: SchemeOptions, channel: OtherChannel, progress: Report | None = None
) -> pd.DataFrame:
    """The mean SNR at which each scheme reaches the throughput `at`, and its `gain_db` over ir there.

    Where that is not reached they are NaN, and `note` says so. The options are those of `optimize`; it finds its
    own mean SNRs, so `mean_snr` changes nothing.

    >>> from harqsim import Synthetic
    >>> gains(Synthetic(), 3, "layered", 2, levels=64).gain_db.round(1).tolist()
    [0.9]
    """
    return gains_of(comparison_of(source, options, channel, baseline=True), at, _shown(progress))


@spelt_out("source", "scheme", "rounds", "mean_snr")
def envelope(
    source: Source, options: SchemeOptions, channel: OtherChannel, progress: Report | None = None
) -> pd.DataFrame:
    """The best row of `optimize` for each round count and mean SNR.

    Where the choice changes, `switch_db` is the mean SNR at which the new one overtakes the old.
    """
    comparison = comparison_of(source, options, channel)
    return envelope_of(comparison, throughputs(comparison, _shown(progress)))


@spelt_out("source", "scheme", "rounds", "mean_snr", scheme="layered", rounds=4, mean_snr=None)
def make_policy(source: Source, options: SchemeOptions, channel: OtherChannel) -> AnyPolicy:
    """The policy of layered, adaptive, aon, fixed-outage, stacked or vl-ir. The options are those of `optimize`.

    It needs a `mean_snr`, in dB, for adaptive, aon and vl-ir, and with `max_loss`, `snr_error` or epsilon="best".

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
