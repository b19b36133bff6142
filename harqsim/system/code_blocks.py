"""Turns AWGN measurements into what a system-level simulator uses: the BLER of a code block, by MCS and size."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError
from harqsim.channels.options import FUNCTION_OPTIONS, RECORDED_FUNCTION
from harqsim.codes.options import LDPC
from harqsim.formats.store import named
from harqsim.link.link import CodedLink
from harqsim.link.stored import link_from_settings
from harqsim.optimizer.curves.interpolation import TOP, Curve
from harqsim.optimizer.sources import refuse_faded
from harqsim.system.users_tables import standard_links
from harqsim.tables.naming import Tables
from harqsim.tables.records import points
from harqsim.tables.settings import decoder_of, unlike_settings
from harqsim.tables.table import Table, facts

_BOTTOM = 0.02  # a curve that covers its waterfall ends below this
_EXAMPLE = "harqsim measure --mcs-table nr-1 --message-bits 256,3840,8448 --min-per 0.01 -o tables"


class BlockCurve(NamedTuple):
    """The AWGN curve of one MCS at one code block size."""

    name: str
    table: Table
    link: CodedLink  # for another tool's curve, NR's link of the same MCS and size
    mcs: int
    bler: Curve  # the BLER of one code block, by its SINR in dB

    @property
    def bits(self) -> int:
        """The size of a code block, with its CRCs and without fillers."""
        block = self.link.chain.code.blocks[0]
        return block.size - len(block.fillers)

    def sinr_for(self, bler: float) -> float:
        """Return the lowest SINR, in dB, at which the curve has fallen to `bler`."""
        sinr_db = np.arange(self.bler.snr_db[0] - 3, self.bler.snr_db[-1] + 10, 0.002)
        return float(sinr_db[np.argmax(np.append(self.bler(sinr_db[:-1]), 0) <= bler)])


def block_curves(tables: Tables, user: str, *, is_for_export: bool = False) -> dict[int, list[BlockCurve]]:
    """Group the tables' curves by rising MCS and size. `user` names the command that asks, for the messages.

    With `is_for_export`, the channel code must be NR's LDPC. An export simulates nothing, so it also accepts curves
    from another tool, and curves that were measured with a user's own receiver.
    """
    given, by_mcs = named(tables), defaultdict[int, list[BlockCurve]](list)
    first_name, first = next(iter(given.items()))
    is_from_elsewhere = is_for_export and not any(facts(table).is_own for table in given.values())
    links = standard_links(given, user) if is_from_elsewhere else {}
    for name, table in given.items():
        if is_from_elsewhere:
            refuse_faded(name, table, user)
        else:
            _check_own(name, table, user, is_for_export=is_for_export)
            if unlike := unlike_settings(_receiver_of(table), _receiver_of(first)):
                raise InputError(
                    f"{name} has {'; '.join(unlike)} as {first_name} has. Keep each link in its own folder."
                )
            links[name] = link_from_settings(table.link)
        link = links[name]
        assert link.mcs
        curve = BlockCurve(name, table, link, link.mcs.number, _curve(name, table, link))
        for twin in (each for each in by_mcs[curve.mcs] if is_from_elsewhere and each.link.chain == link.chain):
            raise InputError(f"{twin.name} and {name} have the same MCS and size. Choose one with --select.")
        by_mcs[curve.mcs].append(curve)
    return {mcs: sorted(by_mcs[mcs], key=lambda curve: curve.bits) for mcs in sorted(by_mcs)}


def _check_own(name: str, table: Table, user: str, *, is_for_export: bool) -> None:
    link = facts(table)
    if not link.is_own or link.mcs is None or link.earlier_snr or (is_for_export and link.code != LDPC):
        raise InputError(f"{user} needs curves of an MCS that harqsim measured, and {name} is none. Try: {_EXAMPLE}")
    if is_for_export and "packed_matrix" in table.link:
        raise InputError(f"{user} needs NR's own base graphs, and {name} has another matrix. Measure it without.")
    if table.faded or not (is_for_export and users_function(table)):
        refuse_faded(name, table, user)


def users_function(table: Table) -> str | None:
    """Return the text by which a table records a user's own estimator or receiver, or None if it had neither."""
    records = (str(table.link.get(name)) for name in FUNCTION_OPTIONS)
    return next(filter(RECORDED_FUNCTION.fullmatch, records), None)


def _receiver_of(table: Table) -> dict[str, object]:
    return decoder_of(table.link) | {"receiver": users_function(table) or "built in"}


def _curve(name: str, table: Table, link: CodedLink) -> Curve:
    data, chain = points(table), link.chain
    snr_db, packets, per = (column[data.rho == 0] for column in (data.snr_db, data.packets, data.per))
    if len(per) < 2 or per[0] < TOP or per[-1] > _BOTTOM or _has_gap(snr_db, per):
        way_out = f": {table.measure_command('--min-per', '0.01')}" if facts(table).is_own else " with more points."
        raise InputError(
            f"{name} does not cover its waterfall, from a BLER of {TOP} down to {_BOTTOM} in steps of 0.5 dB or less. "
            f"Complete it{way_out}"
        )
    blocks = len(chain.code.blocks)
    if blocks > 1:
        counted = table.to_frame().query("rho == 0").get("cb_bler", np.nan)
        per = np.where(np.isnan(counted), 1 - (1 - per) ** (1 / blocks), counted)
    return Curve.fit(0.0, snr_db + chain.gain_db, packets * blocks, per, falling=True)


def _has_gap(snr_db: Floats, per: Floats) -> bool:
    return bool(((np.diff(per) < -0.5) & (np.diff(snr_db) > 0.5 + 1e-6)).any())
