"""Writes a simulation's rows for other programs."""

import json
import math

import pandas as pd

from harqsim.base.files import PathLike, check_output, write_atomically
from harqsim.formats.export import as_text
from harqsim.formats.filetypes import delimited, xlsx


def save_rows(frame: pd.DataFrame, path: PathLike, *, force: bool) -> None:
    """Write CSV, JSON or xlsx, by the suffix. JSON has null for an infinite value, and the others have "inf"."""
    target = check_output(path, (".csv", ".json", ".xlsx"), overwrite=force)
    suffix, cells = target.suffix.lower(), frame.astype(object).where(frame.notna(), None)
    is_finite = ~frame.isin([math.inf])
    if suffix == ".json":
        data = json.dumps(cells.where(is_finite, None).to_dict("records"), indent=1).encode()
    else:
        rows = [list(frame), *([*map(as_text, row)] for row in cells.where(is_finite, "inf").to_numpy())]
        data = (xlsx if suffix == ".xlsx" else delimited).write_rows(rows)
    write_atomically(target, data)
