"""Reading and writing a table's HDF5 file. docs/formats.md describes the layout."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.files import PathLike
from harqsim.tables import safe_hdf5
from harqsim.tables.records import Detail, Ratio, RoundRun, Run, points
from harqsim.tables.table import Table

FORMAT, FORMAT_VERSION = "harqsim-table", 3
RESULTS_FORMAT = "harqsim-results"  # the file that simulate writes
# For each HDF5 group: the `Table` field that it stores, and that field's record type. Version 1 has only "runs".
_GROUPS: dict[str, tuple[str, Any]] = {
    "runs": ("runs", Run),
    "rounds": ("later", RoundRun),
    "details": ("details", Detail),
    "ber": ("bers", Ratio),
}
HDF5_SUFFIXES = (".h5", ".hdf5")


def format_of(path: PathLike) -> str:
    """Return the `format` attribute of an HDF5 file, without reading the whole file. Any other path gives ""."""
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
            return str(safe_hdf5.attributes(file).get("format", ""))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError):
        return ""


def to_bytes(table: Table) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            harqsim_version=table.version,
            rate=float(table.rate),
            levels=table.levels,
            backtrack="conditional" if table.conditional else "joint",
            name=table.name,
            note=table.note,
            faded=bool(table.faded),
            numpy_version=table.numpy,
        )
        # With `track_order`, HDF5 stores attributes in a form that has no limit of 64 kB.
        file.create_group("link", track_order=True).attrs.update(table.link)
        file.create_group("labels", track_order=True).attrs.update(
            {key or " ": text for key, text in table.labels.items()}
        )
        groups = {"points": points(table)._asdict()}
        for group, (field, row) in _GROUPS.items():
            rows = np.array(list(getattr(table, field)), list(row.__annotations__.items()))
            groups[group] = {key: rows[key] for key in row._fields}
        for group, columns in groups.items():
            for key, column in columns.items():
                file.create_dataset(f"{group}/{key}", data=column, fletcher32=len(column) > 0)
    return buffer.getvalue()


def from_bytes(data: bytes, name: object) -> Table:
    with safe_hdf5.opened(data, name) as file:
        about = safe_hdf5.attributes(file)
        if str(about.get("format")) == RESULTS_FORMAT:
            raise InputError(
                f"{name} holds the results of a simulation, not a table of error rates. Name a table here. "
                "Read results by themselves, with harqsim show or load_results, or go on with simulate -o."
            )
        if str(about.get("format")) != FORMAT:
            raise InputError(
                f"{name} is an HDF5 file, but not a harqsim table. Save its curves as CSV, and import that."
            )
        if about["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{name} has format version {about['format_version']}, and this harqsim reads "
                f"up to version {FORMAT_VERSION}. Upgrade harqsim."
            )

        def rows(group: str, keys: tuple[str, ...]) -> list[tuple[float, ...]]:
            node = safe_hdf5.member(file, group, name)
            columns = [safe_hdf5.numbers(safe_hdf5.member(node, key, name), name).tolist() for key in keys]
            return list(zip(*columns, strict=True))

        is_old = about["format_version"] == 1
        fields: dict[str, Any] = {}
        for group, (field, row) in list(_GROUPS.items())[: 1 if is_old else None]:
            lacking = row._field_defaults if about["format_version"] < 3 else ()
            fields[field] = tuple(row(*each) for each in rows(group, tuple(k for k in row._fields if k not in lacking)))
        fields["labels"] = {} if is_old else safe_hdf5.attributes(safe_hdf5.member(file, "labels", name))
        stored = rows("points", ("rho", "snr_db", "per", "packets", "errors"))
        link = safe_hdf5.attributes(safe_hdf5.member(file, "link", name))
        try:
            table = Table(
                about["rate"],
                about["levels"],
                link,
                ratios=tuple(Ratio(*row[:3]) for row in stored if row[3] == 0),
                conditional=about["backtrack"] == "conditional",
                name=str(about["name"]),
                note=str(about["note"]),
                version=str(about["harqsim_version"]),
                numpy=str(about.get("numpy_version", "")),
                faded=about.get("faded"),
                path=str(name),
                **fields,
            )
        except InputError as error:
            raise ValueError(str(error).rstrip(".")) from None
        summed = points(table)
        if [row[3:] for row in sorted(stored)] != list(zip(summed.packets, summed.errors, strict=True)):
            raise ValueError("its points are not the sums of its runs")
        return table
