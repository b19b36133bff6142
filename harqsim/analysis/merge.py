"""Adding up the error counts of several tables of one link, with no packet counted twice."""

import functools
import itertools
from collections import defaultdict

from harqsim.base.errors import InputError
from harqsim.formats.store import named
from harqsim.tables.naming import Tables
from harqsim.tables.records import NO_SEED, CurveKey, Run
from harqsim.tables.settings import has_earlier_stream
from harqsim.tables.table import (
    Table,
    by_curve,
    common_levels,
    differences,
    facts,
    has_retransmissions,
    joined_versions,
    with_curves,
)


def merge(tables: Tables) -> Table:
    """Add tables of one link into one table with all their packets.

    Different seeds drew different packets, so their counts add. Two runs of one seed at one point both
    start at its first packet, so only the longer run is counted.

    Parameters
    ----------
    tables : Table, path, or a list or dict of those
        The tables to add, in any order. A folder stands for all the tables in it.

    Returns
    -------
    Table
        The summed counts at each point.

    Examples
    --------
    >>> from harqsim import TurboLink, measure
    >>> link = TurboLink(rate=1, symbols=40)
    >>> tables = [measure(link, levels=1, snr=20, max_packets=50, seed=seed) for seed in (1, 2)]
    >>> merge(tables).to_frame().packets.tolist()
    [100]
    """
    given = list(named(tables).values())
    names = [table.name or f"table {i}" for i, table in enumerate(given, 1)]
    fullest = max(given, key=lambda table: (has_retransmissions(table), facts(table).is_scrambled))
    for table, name in zip(given, names, strict=True):
        if table.ratios:
            raise InputError(f"{name} holds ratios with no counts, and those cannot be added. Leave it out.")
        if unlike := differences(table, fullest):
            raise InputError(
                f"{name} is of another link than {names[given.index(fullest)]}: {'; '.join(unlike)}. "
                "Merge only tables of one link."
            )
    runs = defaultdict[CurveKey, list[Run]](list)
    for table in given:
        for key, own in by_curve(table).items():
            runs[key] += own
    earlier = [table for table in given if has_earlier_stream(table.link)]
    longer = functools.partial(_longer, same_stream=not earlier)
    longest = {
        key: [functools.reduce(longer, same) for _, same in itertools.groupby(sorted(set(own)), lambda run: run[:3])]
        for key, own in runs.items()
    }
    blank = Table(
        given[0].rate,
        functools.reduce(common_levels, sorted((table.levels for table in given), reverse=True)),
        {**fullest.link, "stream": earlier[0].link["stream"]} if earlier else fullest.link,
        conditional=given[0].conditional,
        faded=any(table.faded for table in given),
        note="\n".join(sorted({table.note for table in given} - {""})),
        numpy=joined_versions(*(table.numpy for table in given)),
        bers=tuple({ber[:2]: ber for table in given for ber in table.bers}.values()),
        labels=given[0].labels if all(table.labels == given[0].labels for table in given) else {},
    )
    details = sorted(detail for table in given for detail in table.details)
    return with_curves(blank, longest, {detail[:3]: detail for detail in details}.values())


def _longer(short: Run, long: Run, same_stream: bool) -> Run:
    """Return `long`, the longer of two runs of one seed at one point, after checking that it can contain `short`.

    `same_stream` is false if harqsim versions that draw packets differently may have made the runs. Their error counts
    are then not compared, but they still share channel realisations, so they must not be added.
    """
    where = (
        f"At ρ = {short.rho:g} and {short.snr_db:g} dB, one table has {short.errors} errors in {short.packets} "
        f"packets and another {long.errors} in {long.packets}"
    )
    if short.seed == NO_SEED:
        raise InputError(
            f"{where}. They were imported with no seed, so they may share packets. "
            "If they do not, put their rows in one file and import that."
        )
    if same_stream and not 0 <= long.errors - short.errors <= long.packets - short.packets:
        raise InputError(f"{where}, both of seed {short.seed}. They cannot be of the same link. Leave one out.")
    return long
