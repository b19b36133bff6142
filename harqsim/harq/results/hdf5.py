"""The results file's layout, which docs/formats.md describes. It holds numbers and JSON, and no code."""

import io
import json
import os
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from harqsim.base.errors import InputError
from harqsim.base.files import PathLike, read_bytes
from harqsim.harq.engine.ledger import COUNTS
from harqsim.harq.results.batches import DOUBLE, HEAD, heads_and_tails
from harqsim.harq.results.contents import Contents, Place, StoredCurve, StoredRow
from harqsim.harq.rows import Outline, row_of
from harqsim.harq.tally import PRODUCTS, Tally
from harqsim.tables import safe_hdf5
from harqsim.tables.hdf5 import FORMAT as TABLE_FORMAT
from harqsim.tables.hdf5 import RESULTS_FORMAT

FORMAT_VERSION = 1
MOST_BYTES = 2**32
_COLUMNS = ("runs", "processes", *COUNTS, *(f"{first}*{second}" for first, second in PRODUCTS))
_MOST_LATENCY = 2**31  # in slots


def to_bytes(contents: Contents) -> bytes:
    about = {
        "settings": contents.settings,
        "percent": contents.percent,
        "attrs": contents.attrs,
        "curves": {name: curve._asdict() for name, curve in contents.curves.items()},
        "rows": [
            {"place": place, **row._asdict(), "outline": row.outline._asdict()} for place, row in contents.rows.items()
        ],
        "scenarios": list(contents.batches),
        "columns": _COLUMNS,
        "versions": sorted(contents.versions),
    }
    index = [
        (scenario, number, (len(record) // DOUBLE - HEAD) // 2)
        for scenario, batches in enumerate(contents.batches.values())
        for number, batch in batches.items()
        for record in batch
    ]
    records = [record for batches in contents.batches.values() for batch in batches.values() for record in batch]
    sums, latencies = heads_and_tails(records)
    text = json.dumps(about, default=lambda value: value.tolist())  # numpy's numbers
    datasets: dict[str, Any] = {
        "about": np.frombuffer(text.encode(), np.uint8),
        "batches": np.array(index, np.int64).reshape(-1, 3),
        "sums": sums,
        "latencies": latencies,
    }
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format=RESULTS_FORMAT, format_version=FORMAT_VERSION)
        for name, values in datasets.items():
            file.create_dataset(name, data=values, fletcher32=len(values) > 0)
    return buffer.getvalue()


def read(path: PathLike) -> Contents:
    data = read_bytes(path, MOST_BYTES)
    way_out = "Name a file that harqsim simulate -o wrote, or a new one for its output."
    if not data.startswith(safe_hdf5.SIGNATURE):
        raise InputError(f"{path} is not an HDF5 file, and so holds no results. {way_out}")
    with safe_hdf5.opened(data, path) as file:
        attrs = safe_hdf5.attributes(file)
        if (kind := str(attrs.get("format"))) != RESULTS_FORMAT:
            what = "a table of error rates" if kind == TABLE_FORMAT else "another program's HDF5 file"
            raise InputError(f"{path} is {what}, not the results of a simulation. {way_out}")
        if attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{path} has format version {attrs['format_version']}, and this harqsim reads results "
                f"up to version {FORMAT_VERSION}. Upgrade harqsim."
            )
        about, index, sums, latencies = (
            _array(file, name, path, len(data)) for name in ("about", "batches", "sums", "latencies")
        )
        try:
            described = json.loads(about.tobytes())
            contents = _described(described)
            _add_batches(contents, described["scenarios"], index, _heads(sums, described["columns"]), latencies)
        except (IndexError, ZeroDivisionError) as error:
            raise ValueError(error) from None
        return contents


def _array(file: Any, name: str, path: PathLike, file_bytes: int) -> Any:
    """Read a dataset. Datasets are never compressed, so one that claims to be larger than the file is refused."""
    dataset = safe_hdf5.member(file, name, os.fspath(path))
    declared = max(dataset.size, int(np.prod(dataset.chunks or (), dtype=object))) * dataset.dtype.itemsize
    if dataset.dtype.kind not in "iuf" or declared > file_bytes:
        raise ValueError(f"{name} is not an array of numbers that fits in the file")
    return dataset[()]


def _described(about: dict[str, Any]) -> Contents:
    curves = {name: StoredCurve(**curve) for name, curve in about["curves"].items()}
    contents = Contents(dict(about["settings"]), about["percent"], curves=curves, versions=set(about["versions"]))
    contents.add_attrs(about["attrs"])
    for row in about["rows"]:
        place, outline = Place(*row.pop("place")), Outline(**row.pop("outline"))
        row_of(outline, Tally())  # raises if a field is of the wrong kind
        if place.curve not in curves:
            raise ValueError(f"{place} belongs to no curve")
        contents.rows[place] = StoredRow(outline, **row)
    if any(Place(name, mean, True) not in contents.rows for name, curve in curves.items() for mean in curve.points):
        raise ValueError("a point of --at-percent has no row")
    return contents


def _heads(sums: Any, columns: Sequence[str]) -> Any:
    """Reorder the file's `columns` of `sums` to match `_COLUMNS`. A column that an older file lacks is set to 0."""
    if unknown := set(columns) - set(_COLUMNS):
        raise ValueError(f"this harqsim does not count {min(unknown)}")
    heads = np.zeros((len(sums), HEAD))
    heads[:, [_COLUMNS.index(name) for name in columns]] = sums
    return heads


def _add_batches(contents: Contents, scenarios: Sequence[str], index: Any, heads: Any, latencies: Any) -> None:
    tails, start = np.asarray(latencies, float), 0
    is_sound = np.isfinite(heads).all() and np.isfinite(tails).all() and (index >= 0).all() and (heads[:, 0] > 0).all()
    if not is_sound or index[:, 2].sum() != len(tails) or ((tails[:, 0] < 1) | (tails[:, 0] > _MOST_LATENCY)).any():
        raise ValueError("its sums are not those of batches")
    for (scenario, number, count), head in zip(index.tolist(), heads, strict=True):
        own = contents.batches.setdefault(scenarios[scenario], {})
        own[number] = (*own.get(number, ()), head.tobytes() + tails[start : start + count].tobytes())
        start += count
    of_rows = {row.scenario for row in contents.rows.values()}
    for key, own in contents.batches.items():
        if len({*map(len, own.values()), *([1] if key in of_rows else [])}) > 1:
            raise ValueError("it holds a batch twice")
