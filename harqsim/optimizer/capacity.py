"""The ceiling on every scheme's throughput."""

from collections.abc import Iterable

import pandas as pd

from harqsim.channels.laws import Distribution, ergodic_capacities, get_fading
from harqsim.optimizer.options import MEAN_SNRS


def capacity(mean_snr: float | Iterable[float], fading: str | Distribution = "rayleigh") -> pd.DataFrame:
    """The ergodic capacity E[log2(1 + snr)], which no scheme's throughput exceeds, by mean SNR in dB."""
    means = [float(mean) for mean in MEAN_SNRS.checked("mean_snr", mean_snr)]
    return pd.DataFrame({"mean_snr_db": means, "capacity": ergodic_capacities(get_fading(fading), means)})
