"""A table's error counts as a data frame, with a row for each SNR of each curve."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from harqsim.base.errors import InputError, warn, whole
from harqsim.base.limits import MAX_MEASURED_ROUNDS
from harqsim.tables.data import TableData
from harqsim.tables.records import Detail, clopper_pearson, points
from harqsim.tables.settings import facts_of, independent_slots

Columns = dict[str, NDArray[Any]]


def to_frame(table: TableData, rounds: int | None) -> pd.DataFrame:
    return _frame([columns_of(table, rounds)])


def joined_frame(tables: Mapping[str, TableData], rounds: int | None) -> pd.DataFrame:
    """Join the points of several tables into one frame, whose column `table` names them."""
    parts = [columns_of(table, rounds) for table in tables.values()]
    frame = _frame(parts)
    frame["table"] = np.repeat(np.array(list(tables), object), [len(part["rho"]) for part in parts])
    return frame


def _frame(parts: Sequence[Columns]) -> pd.DataFrame:
    columns: dict[str, Any] = _joined(parts)
    if (no_counts := columns["packets"] == 0).any():
        for count in "packets", "errors":
            columns[count] = pd.arrays.IntegerArray(columns[count], no_counts)
    return pd.DataFrame(columns)


def _joined(parts: Sequence[Columns]) -> Columns:
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate([part[name] if name in part else np.full(len(part["rho"]), np.nan) for part in parts])
        for name in names
    }


def columns_of(table: TableData, rounds: int | None) -> Columns:
    """Return the columns of `to_frame` as arrays. A point with no counts has 0 packets."""
    if rounds is None:
        warn_if_channel_is_redrawn(table, 1)
        return _round(table, 1)
    if whole("--rounds", rounds, 1, MAX_MEASURED_ROUNDS) > table.rounds:
        way_out = (
            f", or add them: {table.measure_command('--rounds', str(rounds))}" if facts_of(table.link).is_own else "."
        )
        raise InputError(
            f"--rounds is {rounds}, and {table.name or 'the table'} has curves for {table.rounds}. "
            f"Ask for fewer{way_out}"
        )
    warn_if_channel_is_redrawn(table, rounds)
    by_round = [_round(table, k) for k in range(1, int(rounds) + 1)]
    columns = _joined([own | {"round": np.full(len(own["rho"]), k)} for k, own in enumerate(by_round, 1)])
    return {name: column[columns["rho"] == 0] for name, column in columns.items()}


def redraws_channel(table: TableData, rounds: int | None) -> bool:
    """Tell whether the curves of up to `rounds` transmissions combine several draws of a fading channel."""
    link = facts_of(table.link)
    return bool(link.is_own and table.faded and ((rounds or 1) > 1 or link.earlier_snr))


def warn_if_channel_is_redrawn(table: TableData, rounds: int | None) -> None:
    if redraws_channel(table, rounds):
        warn(
            "Each transmission draws its channel anew, so the BLER after several transmissions has full time "
            "diversity. On a channel that changes little between them, it can be far higher. "
            "To follow the channel in time, use harqsim simulate with --round-trip."
        )


def check_rates(tables: Mapping[str, TableData], purpose: str) -> None:
    """Raise if the rate of any table is unknown. `purpose` names what needs the rate, for the message."""
    for name, table in tables.items():
        if math.isnan(table.rate):
            raise InputError(
                f"{purpose} needs the rate of {name}, which is unknown. A frame forgets its links when it is joined "
                "to another or saved: pass each frame of harqsim.bler in a call of its own, or pass tables."
            )


def _round(table: TableData, k: int) -> Columns:
    rho, snr_db, packets, errors, per = points(table, k)
    # If the channel has only R independent realisations, the BLER's variance is at most p(1 − p)(1/packets + 1/R).
    # The counts are scaled down to widen the interval to match.
    worth = 1 / (1 + packets / independent_slots(table.link))
    low, high = clopper_pearson(errors * worth, packets * worth)
    columns: dict[str, Any] = {
        "snr_db": snr_db,
        "rho": rho,
        "packets": packets,
        "errors": errors,
        "per": per,
        "per_low": low,
        "per_high": high,
        "ebn0_db": snr_db - ebn0_shift_db(table),
    }
    plain = np.where((rho == 0) & (k == 1), snr_db, np.nan).tolist()
    for name, by_snr in _details(table).items():
        columns[name] = np.array([by_snr.get(snr, np.nan) for snr in plain])
    return columns


def ebn0_shift_db(table: TableData) -> float:
    """Return Es/N0 over Eb/N0, in dB."""
    return 10 * math.log10(table.rate * facts_of(table.link).mimo_layers)


def _details(table: TableData) -> dict[str, dict[float, float]]:
    """Return the columns that only the ordinary BLER curve has, such as the BER, each keyed by SNR."""
    link = facts_of(table.link)
    sums = []
    for snr_db, seeds in itertools.groupby(table.details, lambda detail: detail.snr_db):
        sums.append(Detail(snr_db, 0, *map(sum, zip(*(detail[2:] for detail in seeds), strict=True))))
    bers = {each.snr_db: each.bit_errors / each.packets / (link.message_bits or math.nan) for each in sums}
    columns = {
        "ber": {ber.snr_db: ber.per for ber in table.bers} | bers,
        "mean_iterations": {each.snr_db: each.iterations / each.packets for each in sums},
    }
    code_blocks = {each.snr_db: each.failed_code_blocks / each.code_blocks for each in sums if each.code_blocks}
    return columns | ({"cb_bler": code_blocks} if code_blocks and link.is_transport_block else {})
