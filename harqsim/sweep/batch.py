"""Turns link options, some with several values, into the tables that `measure` or `bler` is to make.

A table holds the error counts of one link. A batch has a table for each combination of the options' values.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from harqsim.base.errors import InputError, flag, warn
from harqsim.base.files import check_output, make_folder
from harqsim.base.text import tidy
from harqsim.execution.pool import WorkerPool
from harqsim.link.batch import Axis, combinations, file_name, shown
from harqsim.link.link import CodedLink
from harqsim.link.stored import link_from_settings
from harqsim.sweep.job import stored_table
from harqsim.sweep.measure import sweep
from harqsim.sweep.plan import Plan
from harqsim.sweep.progress import Progress
from harqsim.tables.hdf5 import HDF5_SUFFIXES
from harqsim.tables.naming import resolved
from harqsim.tables.settings import facts_of
from harqsim.tables.table import Table, facts


class Wanted(NamedTuple):
    """One table that a command is to measure."""

    path: Path | None
    link: CodedLink
    swept: dict[str, Any]  # the value that this link takes from each option that has several


def is_batch(given: Mapping[str, Any], output: Path) -> bool:
    """Tell whether the output is a folder of tables."""
    is_family = bool(given.keys() & {"mcs_table", "mcs"}) and output.suffix.lower() not in HDF5_SUFFIXES
    return is_family or any(isinstance(value, Axis) for value in given.values())


def wanted_tables(
    given: Mapping[str, Any], plan: Plan, output: Path | None, force: bool, defaults: Mapping[str, Any] = {}
) -> list[Wanted]:
    """List the tables that the `given` link options ask for.

    If `output` is a folder, each file is named for its values of the swept options. Options that are left out come from
    the table's file, or from `defaults` if there is no file of that link to resume.
    """
    if plan.snr_unit == "ebn0" and plan.snr == "auto" and "earlier_snr" not in given:
        warn("--snr-unit changes nothing here: --snr auto chooses its own points, and tables hold Es/N0.")
    chosen, is_folder = combinations(given), output is not None and is_batch(given, output)
    if output is not None and is_folder and output.suffix.lower() in HDF5_SUFFIXES:
        raise InputError("A batch makes several tables. Give -o a folder.")
    if output is not None and not is_folder:
        check_output(output, HDF5_SUFFIXES)
        if len(chosen) > 1:
            raise InputError(f"These options make {len(chosen)} tables. Give -o a folder.")
    wanted = {}
    for swept in chosen:
        own, path = {**given, **swept}, output / file_name(swept) if output and is_folder else output
        stored = None if force or path is None else _stored(path, own.get("code"))
        link = _link(stored, own, defaults)
        if plan.snr_unit == "ebn0" and "earlier_snr" in own:
            shift_db = 10 * math.log10(link.rate * facts_of(link.settings()).mimo_layers)
            link = _link(stored, own | {"earlier_snr": [snr + shift_db for snr in own["earlier_snr"]]}, defaults)
        wanted[path or repr(swept)] = Wanted(path, link, swept)
    return list(wanted.values())


def measured(
    wanted: Sequence[Wanted], plan: Plan, pool: WorkerPool, force: bool, progress: Callable[[Progress], None] | None
) -> list[Table]:
    for folder in {each.path.parent for each in wanted if each.path}:
        make_folder(folder)
    return sweep([(each.path, each.link) for each in wanted], plan, pool, force, progress)


def _stored(path: Path, code: str | None) -> Table | None:
    """Return the table at `path`, or None if there is none or its link is not one of harqsim's own.

    The result is also None if `code` names a channel code other than the table's.
    """
    table = stored_table(path)
    return table if table and facts(table).is_own and tidy(code) in ("", facts(table).code) else None


def _link(stored: Table | None, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> CodedLink:
    """Make the link of the given options. The stored table supplies the options that are left out."""
    try:
        link = link_from_settings(stored.link if stored else defaults, **given)
    except InputError as error:
        if stored is None:
            raise
        others = [f"{flag(name)} {shown(value)}" for name, value in given.items() if stored.link.get(name) != value]
        raise InputError(
            f"{', '.join(others) or 'This harqsim'} does not fit {stored.path}, which holds "
            f"{resolved(stored)}, and gives the options that you leave out. {error} "
            "For another link, choose another output, or pass --force to replace it."
        ) from None
    return _with_stored_delays(link, stored) if stored and "tap_delays" not in given else link


def _with_stored_delays(link: CodedLink, stored: Table) -> CodedLink:
    """Return `link` with the tap delays of `stored`, if the two differ only by the delay of the first tap.

    Older tables kept a delay profile as its file gave it, whereas links count delays from the first tap. Using the
    stored delays lets such a table be resumed.
    """
    settings, delays = link.settings(), stored.link.get("tap_delays", ())
    from_first = tuple(round(delay - min(delays), 6) for delay in delays)
    if from_first == delays or from_first != settings.get("tap_delays"):
        return link
    warn(f"{stored.path} keeps its stored delays, which start at {min(delays):g} ns. To start afresh, pass --force.")
    return link_from_settings(settings | {"tap_delays": delays})
