"""Loading and saving tables, in any format."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harqsim.errors import InputError
from harqsim.files import PathLike, check_output, read_bytes, write_atomically
from harqsim.formats import export, matlab, readers
from harqsim.formats.importer import Hints, to_table
from harqsim.tables import hdf5, safe_hdf5
from harqsim.tables.hdf5 import HDF5_SUFFIXES
from harqsim.tables.lock import FileLock
from harqsim.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def load(path: PathLike, **hints: Any) -> Table:
    """Read a table: harqsim's own HDF5 file, or CSV, TSV, JSON, xlsx, MATLAB or AFF3CT output.

    For other tools' files, `hints` are the options of `harqsim import`: rate, snr_unit, backtrack, sheet,
    snr_column, rho_column, per_column, packets_column and errors_column.
    """
    given = Hints(**hints)
    table, remarks = read(path, given)
    if not remarks:
        refuse_hints(given, path)
    return table


def read(path: PathLike, hints: Hints) -> tuple[Table, list[str]]:
    """A table, and how it was understood: nothing, for a file of our own. A nameless one takes the file's."""
    data, name, suffix = read_bytes(path), str(path), Path(path).suffix.lower()
    remarks: list[str] = []
    if hints.sheet is not None and not data.startswith((b"PK\3\4", safe_hdf5.SIGNATURE)):
        raise InputError(f"--sheet is for xlsx workbooks, and {name} is none. Drop it.")
    if suffix == ".mat" or (data.startswith(b"MATLAB ") and b"MAT-file" in data[:30]):
        table, remarks = to_table(matlab.read_mat(data, name, hints), hints)
    elif data.startswith(safe_hdf5.SIGNATURE):
        table = hdf5.from_bytes(data, name)
    elif suffix in HDF5_SUFFIXES:
        raise InputError(f"{name} is not an HDF5 file. If it is another tool's table, give it its own suffix.")
    elif data.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    elif data.startswith(b"PK\3\4"):
        table, remarks = to_table(readers.read_xlsx(data, name, hints), hints)
    else:
        table, remarks = to_table(readers.read_text(data, name), hints)
    return table if table.name else replace(table, name=Path(path).stem), remarks


def refuse_hints(hints: Hints, path: PathLike) -> None:
    """For a file of our own, which needs none."""
    if given := [f"--{name.replace('_', '-')}" for name, value in vars(hints).items() if value is not None]:
        raise InputError(f"{path} is a harqsim table, which records its own link. Drop {', '.join(given)}.")


def from_frame(frame: "pd.DataFrame", **hints: Any) -> Table:
    """Make a table from a data frame, long or wide, with the column names and `hints` that `load` knows.

    >>> import pandas as pd
    >>> from_frame(pd.DataFrame({"snr_db": [1, 2], "bler": [0.9, 0.01]}), rate=1).to_frame().per.tolist()
    [0.9, 0.01]
    """
    return to_table(readers.read_frame(frame), Hints(**hints))[0]


def save(table: Table, path: PathLike, *, force: bool = False) -> None:
    """Write a table, in the format of the path's suffix: .h5, .csv, .json, .xlsx or .mat.

    An existing file is replaced only with `force`.
    """
    target = check_output(path, [*HDF5_SUFFIXES, *export.WRITERS], overwrite=force)
    with FileLock(target):
        write_atomically(target, export.WRITERS.get(target.suffix.lower(), hdf5.to_bytes)(table))
