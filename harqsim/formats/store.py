"""Loading and saving tables, in any format."""

import gc
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from harqsim.base.errors import InputError, flag, listed, warn
from harqsim.base.files import PathLike, check_output, read_bytes, write_atomically
from harqsim.base.keywords import spelt_out
from harqsim.base.text import Row, check_cells, decode, key, printable, split_rows
from harqsim.formats import selection
from harqsim.formats.filetypes import aff3ct, delimited, json_, lena, matlab, numpy_, xlsx
from harqsim.formats.hints import Hints
from harqsim.formats.importer import Found, find_tables
from harqsim.formats.sections import sections
from harqsim.formats.sheet import Format, Remarks, Sheet, check_curves
from harqsim.tables import hdf5, safe_hdf5
from harqsim.tables.hdf5 import HDF5_SUFFIXES
from harqsim.tables.lock import FileLock
from harqsim.tables.naming import Tables
from harqsim.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

# The first format that recognises a file reads it.
_FORMATS: list[Format] = [module.FORMAT for module in (matlab, numpy_, xlsx, json_, lena, aff3ct, delimited)]
_WRITERS = {suffix: write for each in _FORMATS for suffix, write in each.writers.items()}
SUFFIXES = (*HDF5_SUFFIXES, *sorted(_WRITERS))
_FOREIGN_SUFFIXES = (*_WRITERS, ".tsv", ".txt", ".npy", ".npz")


class Reading(NamedTuple):
    tables: dict[str, Table]
    remarks: Remarks | None  # None for harqsim's own files
    labels: set[str]  # the `key` of each label that --select could use


@spelt_out("path")
def load(path: PathLike, hints: Hints) -> Table:
    """Read one table: harqsim's own HDF5 file, or CSV, TSV, JSON, xlsx, MATLAB, numpy or AFF3CT output.

    If a file holds several curves, `select` one of them, or use `load_all`.

    Parameters
    ----------
    path : path
        The file. The other options are needed only where another tool's file leaves something unclear.

    Returns
    -------
    Table
        The file's error rates.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "curve.csv")
    ...     _ = path.write_text("snr_db,bler\\n1,0.9\\n2,0.01\\n")
    ...     load(path, rate=1).to_frame().per.tolist()
    [0.9, 0.01]
    """
    return only(_finished(read(path, hints), hints, path), path)


@spelt_out("path")
def load_all(path: PathLike, hints: Hints) -> dict[str, Table]:
    """Read every table in a file or folder.

    Parameters
    ----------
    path : path
        A folder, or a file in any format that `load` reads.

    Returns
    -------
    dict of Table
        The tables, keyed by their labels, such as "mcs=4", or else by their names.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "curves.csv")
    ...     _ = path.write_text("mcs,snr_db,bler\\n4,-2,0.9\\n4,0,0.01\\n9,2,0.8\\n9,4,0.02\\n")
    ...     list(load_all(path, mcs_table="nr-1"))
    ['mcs=4', 'mcs=9']
    """
    return _finished(read(path, hints), hints, path)


@spelt_out("frame")
def from_frame(frame: "pd.DataFrame", hints: Hints) -> Table:
    """Make a table from a data frame of error rates.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each point, or a column for each curve, with the column names that `load` knows.

    Returns
    -------
    Table
        The frame's error rates.

    Examples
    --------
    >>> import pandas as pd
    >>> from_frame(pd.DataFrame({"snr_db": [1, 2], "bler": [0.9, 0.01]}), rate=1).to_frame().per.tolist()
    [0.9, 0.01]
    """
    check_cells(frame.size, "The frame")
    wide = frame.rename(columns=lambda title: f"rho={title}") if key(frame.columns.name) == "rho" else frame
    flat = wide.reset_index() if any(wide.index.names) else wide
    cells = flat.astype(object).where(flat.notna(), None).to_numpy().tolist()
    name, rows = "The frame", [Row(i, row) for i, row in enumerate([list(flat.columns), *cells])]
    return only(_finished(_of_sheets([Sheet(name, rows)], "", name, hints, Remarks()), hints, name), name)


def save(table: Table | PathLike, path: PathLike, *, force: bool = False) -> None:
    """Write a table to a file.

    Parameters
    ----------
    table : Table or path
        The table to write.
    path : path
        The file, whose suffix chooses the format: .h5, .csv, .json, .xlsx or .mat.
    force : bool, default False
        Replace the file if it exists.

    Examples
    --------
    >>> import tempfile, pandas as pd
    >>> table = from_frame(pd.DataFrame({"snr_db": [1, 2], "bler": [0.9, 0.01]}), rate=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(table, f"{folder}/curve.h5")
    ...     load(f"{folder}/curve.h5") == table
    True
    """
    target = check_output(path, SUFFIXES, overwrite=force)
    table = table if isinstance(table, Table) else load(table)
    with FileLock(target):
        write_atomically(target, _WRITERS.get(target.suffix.lower(), hdf5.to_bytes)(table))


def named(tables: Tables) -> dict[str, Table]:
    """Return tables by their key or name, numbered where names repeat. A path stands for all the tables in it."""
    items = tables.items() if isinstance(tables, Mapping) else [("", each) for each in listed("tables", tables, 10**6)]
    found: dict[str, Table] = {}
    for given, item in items:
        own = load_all(item) if isinstance(item, str | os.PathLike) else {getattr(item, "name", ""): item}
        for title, table in own.items():
            name = f"{given}: {title}" if given != "" and len(own) > 1 else str(given) or title or "table"
            found[f"{name} ({len(found) + 1})" if name in found else name] = table
    if not found or not all(isinstance(table, Table) for table in found.values()):
        raise InputError("Give a Table or the path of a file or folder, or a list or dict of one or more.")
    return found


def read(path: PathLike, hints: Hints) -> Reading:
    """Read the tables that `hints` select, with remarks on how they were read.

    A table that has no name takes the file's name.
    """
    if Path(path).is_dir():
        return _of_folder(Path(path), hints)
    data, name, suffix = read_bytes(path), str(path), Path(path).suffix.lower()
    if data.startswith(safe_hdf5.SIGNATURE) and suffix != ".mat":
        table = hdf5.from_bytes(data, name)
        table = table if table.name else replace(table, name=Path(path).stem)
        return Reading({table.name: table}, None, set())
    if suffix in HDF5_SUFFIXES:
        raise InputError(f"{name} is not an HDF5 file. If it is another tool's table, give it its own suffix.")
    chosen, remarks = _format_of(data, suffix), Remarks()
    if hints.sheet is not None and chosen is not xlsx.FORMAT:
        raise InputError(f"--sheet is for xlsx workbooks, and {name} is none. Drop it.")
    is_collecting = gc.isenabled()
    gc.disable()  # the collector would walk the rows again and again, for a third of the time
    try:
        return _of_sheets(chosen.read(data, name, hints, remarks), Path(path).stem, name, hints, remarks)
    finally:
        if is_collecting:
            gc.enable()


def read_sheets(path: PathLike, separator_of: Callable[[str], str | None]) -> list[Sheet]:
    """Read the cells of a file that holds something other than curves, such as taps or an SNR log.

    `separator_of` takes a text file's content, and returns its separator, or None to have it detected.
    """
    data, name = read_bytes(path), str(path)
    if read_plain := _format_of(data, Path(path).suffix.lower()).read_plain:
        return read_plain(data, name)
    text = decode(data, name)
    return [Sheet(name, split_rows(text, name, separator_of(text)))]


def _format_of(data: bytes, suffix: str) -> Format:
    return next(each for each in _FORMATS if each.recognises(data, suffix))


def only(tables: dict[str, Table], name: object) -> Table:
    if len(tables) > 1:
        first = next(iter(tables))
        way_out = f'Pick one, as with --select "{first if "=" in first else f"table={first}"}".'
        if re.fullmatch(r"column=.*\d", list(tables)[-1]):
            way_out += " If the numbers in the titles are ρ, pass --backtrack joint."
        raise InputError(
            f"{name} holds {len(tables):,} curves, and one is needed: {selection.listing(tables)}. {way_out}"
        )
    return next(iter(tables.values()))


def check_hints(readings: list[Reading], hints: Hints, name: object) -> None:
    """Refuse reading options that apply to none of the files, and a --select label that no table has."""
    given = [flag(option) for option in hints.given() if option != "select"]
    if given and not any(reading.remarks for reading in readings):
        raise InputError(f"{name} is a harqsim table, which records its own link. Drop {', '.join(given)}.")
    labels = {label for reading in readings for label in reading.labels}
    for unknown in selection.wishes(hints.select).keys() - labels:
        there = f"The labels are {', '.join(sorted(labels))}" if labels else "There is one curve, so drop it"
        raise InputError(f"--select names {unknown}, which is no label in {name}. {there}.")


def _finished(reading: Reading, hints: Hints, name: object) -> dict[str, Table]:
    check_hints([reading], hints, name)
    for line in reading.remarks.lines(weighty=True) if reading.remarks else []:
        warn(f"{name}: {line}")
    return reading.tables


def _of_sheets(sheets: Iterable[Sheet], stem: str, name: str, hints: Hints, remarks: Remarks) -> Reading:
    found: list[Found] = []
    for section in (section for sheet in sheets for section in sections(sheet, hints)):
        found += find_tables(section, hints, remarks)
        check_curves(len(found), name)
    names = selection.names([each.labels for each in found])
    labels = [
        each.labels | {"table": own} if "table" not in each.labels and own else each.labels
        for each, own in zip(found, names, strict=True)
    ]
    tables = {}
    for i in selection.selected(labels, selection.wishes(hints.select), name):
        table = found[i].make()
        if table.runs or table.ratios:
            object.__setattr__(table, "name", table.name or names[i] or printable(stem))  # it is not yet shared
            tables[names[i] or table.name] = table
    if not tables:
        raise InputError(f"{name} holds no measured point below its header. Check its columns.")
    if len(found) > 1:
        remarks.add(f"It holds {len(found):,} curves, which are kept apart. Read: {selection.listing(tables, 4)}.")
    return Reading(tables, remarks, {key(title) for own in labels for title in own})


def _of_folder(folder: Path, hints: Hints) -> Reading:
    """Read a folder's HDF5 tables or, if it has none, the files of other tools in it."""
    try:
        files = sorted((file for file in folder.iterdir() if not file.name.startswith(".")), key=_natural_order)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Name a folder that you may read.") from None
    own, foreign = (
        [file for file in files if file.suffix.lower() in known] for known in (HDF5_SUFFIXES, _FOREIGN_SUFFIXES)
    )
    if not (own or foreign):
        raise InputError(f"The folder {folder} holds no table. Name one with .h5 files, or the files themselves.")
    check_curves(len(own or foreign), folder)
    tables, remarks = dict[str, Table](), Remarks()
    for file in own or foreign:
        reading = read(file, replace(hints, select=None))
        for name, table in reading.tables.items():
            name = name if len(reading.tables) == 1 and name not in tables else f"{file.name}: {name}"
            tables[name] = table
        for weighty in (True, False) if reading.remarks else ():
            for line in reading.remarks.lines(weighty=weighty) if reading.remarks else []:
                remarks.add(f"{file.name}: {line}" if weighty else line, weighty=weighty)
    labels = [{"table": name, "rate": table.rate, **table.link, **table.labels} for name, table in tables.items()]
    kept, names = selection.selected(labels, selection.wishes(hints.select), folder), list(tables)
    return Reading(
        {names[i]: tables[names[i]] for i in kept},
        None if own else remarks,
        {key(title) for each in labels for title in each},
    )


def _natural_order(file: Path) -> list[tuple[float, str]]:
    return [(float(number or -1), text) for number, text in re.findall(r"(\d+(?:\.\d+)?)|(\D+)", file.stem)]
