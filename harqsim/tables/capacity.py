"""The check that a table's BLER curves do not beat the Shannon limit."""

import numpy as np

from harqsim.base.errors import warn
from harqsim.tables.records import points
from harqsim.tables.table import Table, facts

# A short block beats the limit now and then, so a point is suspect only if it does so clearly.
# Each pair is a BLER that the point reaches, and the dB by which its SNR lies below the limit.
_TOO_GOOD = ((0.5, 1.5), (0.1, 0.5))


def shannon_limit_db(rate: float) -> float:
    """Return the Es/N0 at which log2(1 + snr) is `rate`."""
    return float(10 * (rate * np.log10(2) + np.log10(-np.expm1(-rate * np.log(2)))))


def warn_if_beyond_capacity(*tables: Table) -> None:
    faults = [fault for table in tables if (fault := _beyond_capacity(table))]
    if faults:
        warn(faults[0] + f" So do {len(faults) - 1} more tables." * (len(faults) > 1))


def _beyond_capacity(table: Table) -> str:
    """Describe where a table beats the Shannon limit, or return "". harqsim's own links are not checked.

    Curves on which most of the message bits are known are skipped, since guessing the rest can beat any limit.
    """
    if facts(table).is_own or np.isnan(table.rate):
        return ""
    data = points(table)
    for rho in np.unique(data.rho[data.rho <= (0 if table.conditional else 0.75 * table.rate)]).tolist():
        limit, curve = shannon_limit_db(table.rate - rho), data.rho == rho
        snr_db, per = data.snr_db[curve], data.per[curve]
        beyond = np.flatnonzero(np.any([(per <= most) & (snr_db < limit - by) for most, by in _TOO_GOOD], axis=0))
        if len(beyond):
            return (
                f"{table.name or 'The table'} beats the Shannon limit: the curve at ρ = {rho:.4g} has a BLER of "
                f"{per[beyond[0]]:.3g} at an Es/N0 of {snr_db[beyond[0]]:.4g} dB, and {table.rate - rho:.4g} bits "
                f"per symbol need {limit:.2f} dB. Its SNRs may be Eb/N0 (--snr-unit ebn0), its rate may be too high "
                "(--rate is in message bits per symbol), or its error rates may be of bits, not packets."
            )
    return ""
