"""Orders the columns of a result's DataFrame, adds the `attrs` that plots need, and warns of doubtful rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from harqsim.base.errors import warn
from harqsim.base.text import tidy
from harqsim.channels.laws import ergodic_capacities, get_fading
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Policy
from harqsim.tables.naming import distinguish
from harqsim.tables.settings import channel_name, fades
from harqsim.tables.table import Table, facts

OVER_CAP = "no policy meets --max-loss"
# Columns that came after the first release stand last, in this order.
_LAST = ("residual_loss", "predicted_residual_loss", "mean_delay", "delay_p99", "approximation", "note")


def arranged(comparison: Comparison, rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with the columns in order and with `attrs` for plots, and warn of doubtful rows."""
    frame = in_order(rows)
    frame.attrs.update(attributes(comparison, rows.mean_snr_db.dropna()))
    warn_of_rows(comparison, frame)
    return frame


def in_order(rows: pd.DataFrame, later: Sequence[str] = (), newest: Sequence[str] = ()) -> pd.DataFrame:
    """Return `rows` with the columns in order, and with empty strings for missing remarks.

    The last columns are those of `_LAST`, then those named in `later`, then loss_caveat, and then those in `newest`.
    """
    order = (*(name for name in _LAST if name not in newest), *later, "loss_caveat", *newest)
    last = [name for name in order if name in rows and not (name == "note" and "gain_db" in rows)]
    frame = rows[[*(name for name in rows if name not in last), *last]]
    return frame.fillna({name: "" for name in ("loss_caveat", "note", "approximation", "shares") if name in frame})


def attributes(comparison: Comparison, more_means: Iterable[float]) -> dict[str, Any]:
    """Return what a plot needs to know of the link and the fading, as plain values."""
    subjects = comparison.subjects
    tables = {name: each.description for name, each in subjects.items() if each.description}
    title, names = distinguish(tables) if len(tables) == len(subjects) else ("", {})
    return {
        "fading": comparison.fading.name,
        "capacity": _ceiling(comparison, tables, sorted({*comparison.means, *more_means})),
        "link": title or ", ".join(subjects) * (len(subjects) == 1),
        "names": names,
        "link_fades": any(table.faded or facts(table).channel for table in tables.values()),
    }


def warn_of_rows(comparison: Comparison, frame: pd.DataFrame) -> None:
    """Warn of rows whose mean SNR is far from a saved policy's, or whose loss no policy keeps under `--max-loss`."""
    if isinstance(policy := comparison.options.policy, Policy | LengthPolicy):
        _warn_if_far(policy, frame.mean_snr_db[frame.scheme == policy.scheme].dropna())
    if "note" in frame and (over := (frame.note == OVER_CAP).sum()):
        warn(
            f"In {over} of {len(frame)} rows {OVER_CAP}, and residual_loss is the least that can be had. "
            "Raise the cap, the mean SNR or the rounds."
        )


def _ceiling(comparison: Comparison, tables: Mapping[str, Table], means: Sequence[float]) -> list[list[float]]:
    """Return [mean SNR, ergodic capacity] for each of the `means`, or an empty list if the capacity is not known.

    It is not known for links on a grid of PRBs. For links whose own channel fades, it is known only if all of them have
    Rayleigh fading and no flat fading is added.
    """
    law = comparison.fading
    if any(facts(table).prbs for table in tables.values()):
        return []
    if faded := [table for table in tables.values() if table.faded or fades(facts(table).channel)]:
        is_rayleigh = all(tidy(channel_name(table.link, table.labels)).startswith("rayleigh") for table in faded)
        if not (is_rayleigh and law.is_constant and len(faded) == len(comparison.subjects)):
            return []
        law = get_fading("rayleigh")
    return [list(pair) for pair in zip(means, ergodic_capacities(law, means), strict=True)]


def _warn_if_far(policy: Policy | LengthPolicy, means: Iterable[float]) -> None:
    if policy.range_db is None:
        if policy.scheme in ("adaptive", "aon") or policy.max_loss:
            warn(
                "The policy does not say which mean SNR it was made for. Far from that, it can lose much more than ir."
            )
        return
    low, high = policy.range_db
    if far := [mean for mean in means if not low <= mean <= high]:
        warn(
            f"The policy was made for a mean SNR of {policy.mean_snr_db:g} dB, and holds from {low:g} to {high:g} dB. "
            f"At {far[0]:.3g} dB it can lose much more than ir: check residual_loss, or use stacked."
        )
