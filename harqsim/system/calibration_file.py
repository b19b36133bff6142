"""The file in which `calibrate` leaves its result for `export`, in the folder of the tables."""

import itertools
from pathlib import Path

import pandas as pd

from harqsim.base.errors import InputError, warn
from harqsim.base.files import read_bytes, write_atomically
from harqsim.base.text import decimal_mark, decode, key, parse_number, split_rows

CALIBRATION_FILE = "calibration.csv"
_NUMBERS, _TEXTS = ("mcs", "beta", "eesm_error_db"), ("mcs_table", "channel", "conditions")


def read_calibration(path: Path) -> pd.DataFrame:
    """Read the columns that an export needs. The file may have been saved again by a spreadsheet."""
    rows = split_rows(decode(read_bytes(path, 2**20), path), path)
    start = next((i for i, row in enumerate(rows) if {"mcs", "beta", "mcstable"} <= set(map(key, row.cells))), None)
    if start is None:
        raise InputError(
            f"{path} lacks the columns mcs, beta and mcs_table. Run harqsim calibrate again, or remove it."
        )
    titles, decimal = list(map(key, rows[start].cells)), decimal_mark(rows) or "."
    cells = [dict(zip(titles, row.cells, strict=False)) for row in rows[start + 1 :]]
    numbers = {title: [parse_number(each.get(key(title)), decimal) for each in cells] for title in _NUMBERS}
    texts = {title: [" ".join(str(each.get(key(title)) or "").split()) for each in cells] for title in _TEXTS}
    texts["mcs_table"] = [name.lower() for name in texts["mcs_table"]]
    return pd.DataFrame(numbers, dtype=float).assign(**texts)


def conditions_of(calibration: pd.DataFrame) -> str:
    """Name the channel and the receiver of a calibration, as far as it records them."""
    for title in "conditions", "channel":
        named = [str(text) for text in calibration.get(title, pd.Series()).dropna().unique() if text]
        if named:
            return "; ".join(named)
    return "an unnamed channel"


def keep_calibration(calibration: pd.DataFrame, folder: Path) -> Path:
    """Write the folder's calibration file. One for another channel or receiver is first copied to a numbered name."""
    path = folder / CALIBRATION_FILE
    if path.is_file() and (earlier := _stored_conditions(path)) != conditions_of(calibration):
        names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        write_atomically(aside, path.read_bytes())
        warn(
            f"{path} held a calibration for {earlier}, which is now in {aside.name}. "
            f"Export will use the new one, for {conditions_of(calibration)}. To go back, rename that file."
        )
    write_atomically(path, calibration.to_csv(index=False).encode())
    return path


def _stored_conditions(path: Path) -> str:
    try:
        return conditions_of(read_calibration(path))
    except InputError:
        return "an unnamed channel"
