"""Reads and merges results files, and computes their result rows from the stored batches."""

import os
from collections.abc import Iterable, Sequence

import pandas as pd

from harqsim.base.errors import InputError, listed, warn
from harqsim.base.files import PathLike, write_atomically
from harqsim.harq.at_percent import crossing, unfinished_crossing
from harqsim.harq.results import hdf5
from harqsim.harq.results.contents import Contents, Place
from harqsim.harq.results.frames import frame_of
from harqsim.harq.results.keeper import checked_output
from harqsim.harq.rows import UNFINISHED, Row, row_of
from harqsim.tables.lock import FileLock


def load_results(paths: PathLike | Iterable[PathLike]) -> pd.DataFrame:
    """Read the rows that `simulate` stored with `output=`. No table or link is needed, and no code is run.

    Parameters
    ----------
    paths : path or list of paths
        One results file, or several of one scenario, such as its shards. A batch that two share counts once.

    Returns
    -------
    pandas.DataFrame
        The columns of `simulate`, with a row for each scheme, round count and mean SNR in the files. The `note` of
        a row that lacks runs says "unfinished". After `at_percent`, there is a row for each curve.

    Examples
    --------
    >>> import tempfile
    >>> from harqsim import Synthetic, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rows = simulate(Synthetic(), "ir", 2, 10, output=f"{folder}/results.h5")
    ...     load_results(f"{folder}/results.h5").equals(rows)
    True
    """
    found, rows = frames_of(merged(listed("paths", [paths] if isinstance(paths, os.PathLike) else paths, 10**6)))
    return rows if found is None else found


def merged(paths: Sequence[PathLike]) -> Contents:
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("Give the path of a results file, or a list of one or more.")
    contents = hdf5.read(paths[0])
    for path in paths[1:]:
        contents.absorb(hdf5.read(path), (paths[0], path))
    if len(contents.versions) > 1:
        warn(f"The runs were made by harqsim {' and '.join(sorted(contents.versions))}, whose models may differ.")
    return contents


def merge_into(output: PathLike, paths: Sequence[PathLike], *, force: bool) -> Contents:
    target = checked_output(output, overwrite=force)
    with FileLock(target):  # before the reading, since the output may be one of the inputs
        contents = merged(paths)
        write_atomically(target, hdf5.to_bytes(contents))
    return contents


def frames_of(contents: Contents) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """Return the SNRs that --at-percent found, or None without that option, and the rows to print or plot."""
    order = {name: number for number, name in enumerate(contents.curves)}
    places = [place for place in contents.rows if not place.is_point] or list(contents.rows)
    places.sort(key=lambda place: (order[place.curve], place.mean_snr_db))
    rows = frame_of([contents.counted(place) for place in places]) if places else pd.DataFrame()
    rows.attrs.update(contents.attrs)
    found = None
    if contents.percent:
        found = pd.DataFrame([_crossing(contents, curve, contents.percent) for curve in contents.curves])
        found.attrs = rows.attrs
    shown = rows if found is None else found
    if "note" in shown and (count := shown.note.str.contains(UNFINISHED).sum()):
        warn(f"{count} of {len(shown)} rows are unfinished. Run the same simulate again, or merge all its shards.")
    return found, rows


def _crossing(contents: Contents, name: str, percent: float) -> Row:
    curve = contents.curves[name]
    points = [contents.counted(Place(name, mean, True)) for mean in curve.points]
    if not points or any(tally.runs < outline.runs for outline, tally in points):
        return curve.key | unfinished_crossing(percent)
    return crossing([row_of(*point) for point in points], percent)
