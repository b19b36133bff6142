"""Which MCS table the curves in one of Sionna's JSON files belong to.

Sionna files a curve under a category, 0 for the uplink and 1 for the downlink, and the index of an MCS table. In the
uplink, index 1 or 2 means nr-1 or nr-2, or with transform precoding nr-tp-1 or nr-tp-2. The file does not record which.
The uplink tables that come with Sionna use transform precoding.
"""

import contextlib
import statistics
from collections.abc import Mapping
from typing import Any

from harqsim.codes.mcs import entries
from harqsim.formats.sheet import Remarks
from harqsim.tables.capacity import shannon_limit_db

# Over AWGN, the middle of a waterfall lies this far above the Shannon limit. nr-2 and nr-tp-2 are 5 to 12 dB apart.
_LEAST_GAP_DB, _GREATEST_GAP_DB = -1.5, 5.0


def mcs_table(document: Mapping[str, Any], category: str | None, index: str | None, remarks: Remarks) -> str | None:
    """Name the MCS table of one category and index. Where the curves leave it open, add a warning to `remarks`."""
    if category not in ("0", "1") or index not in ("1", "2", "3", "4"):
        return None
    plain, precoded = f"nr-{index}", f"nr-tp-{index}"
    if category == "1" or index in ("3", "4"):
        return plain
    middles_db = _waterfall_middles_db(document, index)
    if middles_db.keys() - entries(precoded).keys():
        return plain
    differing = {mcs for mcs in middles_db if entries(plain)[mcs].efficiency != entries(precoded)[mcs].efficiency}
    if middles_db and not differing:
        return precoded  # either name gives the same rates
    seen = {mcs: middle for mcs, middle in middles_db.items() if mcs in differing and middle is not None}
    fitting = [table for table in (plain, precoded) if seen and _fits(seen, table)]
    if index == "2" and len(fitting) == 1:  # nr-1 and nr-tp-1 are within 1 dB, which a decoder could explain
        remarks.add(f"Its uplink curves lie where the MCSs of {fitting[0]} do, so that table gives their rates.")
        return fitting[0]
    remarks.add(
        f"Sionna's uplink table {index} is {plain} by default, and {precoded} with transform precoding, as in the "
        f"files that come with Sionna. The curves do not tell which, and are taken as {precoded}. "
        f"Pass --mcs-table {plain} or --mcs-table {precoded}.",
        weighty=True,
    )
    return precoded


def _waterfall_middles_db(document: Mapping[str, Any], index: str) -> dict[int, float | None]:
    """Find for each uplink MCS the lowest SNR with a BLER below 1/2, at its largest code block size.

    An MCS gets None if all of its BLERs lie on one side of 1/2.
    """
    middles: dict[int, float | None] = {}
    with contextlib.suppress(LookupError, TypeError, ValueError, AttributeError):  # the importer reports damage
        for mcs, curves in document["category"]["0"]["index"][index]["MCS"].items():
            blers = curves["CBS"][max(curves["CBS"], key=float)]["BLER"]
            below = [float(snr_db) for snr_db, bler in zip(curves["SNR_db"], blers, strict=True) if bler < 0.5]
            middles[int(mcs)] = min(below) if 0 < len(below) < len(blers) else None
    return middles


def _fits(middles_db: Mapping[int, float], table: str) -> bool:
    gaps_db = [middle - shannon_limit_db(entries(table)[mcs].efficiency) for mcs, middle in middles_db.items()]
    return _LEAST_GAP_DB <= statistics.median(gaps_db) <= _GREATEST_GAP_DB
