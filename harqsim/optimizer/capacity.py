"""The ergodic capacity, which is the ceiling on every scheme's throughput."""

from collections.abc import Iterable

import pandas as pd

from harqsim.channels.laws import Distribution, ergodic_capacities, get_fading
from harqsim.optimizer.options import MEAN_SNRS


def capacity(mean_snr: float | Iterable[float], fading: str | Distribution = "rayleigh") -> pd.DataFrame:
    """Compute the ergodic capacity E[log2(1 + snr)] of a flat fading channel, which no scheme's throughput exceeds.

    Parameters
    ----------
    mean_snr : float or list of float
        The mean SNRs in dB.
    fading : str or frozen scipy.stats distribution, default 'rayleigh'
        The fading law, as `optimize` takes it.

    Returns
    -------
    pandas.DataFrame
        The columns mean_snr_db, and capacity in bits per symbol.

    Examples
    --------
    >>> capacity([0, 10]).capacity.round(2).tolist()
    [0.86, 2.91]
    """
    means = [float(mean) for mean in MEAN_SNRS.checked("mean_snr", mean_snr)]
    return pd.DataFrame({"mean_snr_db": means, "capacity": ergodic_capacities(get_fading(fading), means)})
