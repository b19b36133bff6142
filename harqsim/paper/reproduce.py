"""Measures the paper's links, and writes its figures and a report, in one call."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from harqsim.analysis.merge import merge
from harqsim.base.errors import InputError
from harqsim.base.files import PathLike, check_output, make_folder, write_atomically
from harqsim.base.keywords import spelt_out
from harqsim.execution.pool import WorkerPool
from harqsim.formats.store import load
from harqsim.paper.claims import claims
from harqsim.paper.panels import panels
from harqsim.paper.report import render
from harqsim.paper.results import LINKS, LinkKey, compute, paper_link
from harqsim.plots.style import image
from harqsim.sweep.measure import measure_batch
from harqsim.sweep.progress import Progress
from harqsim.tables.table import Table


@spelt_out("output")
def reproduce(
    output: PathLike,
    *,
    quick: bool = False,
    tables: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
    announce: Callable[[str], None] = lambda step: None,
    where: WorkerPool,
) -> Path:
    """Reproduce the figures of the layered HARQ paper by Jabi et al., with their numbers and a report.

    Parameters
    ----------
    output : path
        The folder to write into.
    quick : bool, default False
        Use smaller samples, which give rougher figures sooner.
    tables : path, optional
        A folder in which the paper's four links are already measured. By default, they are measured first.
    progress : callable, optional
        A function that is called with the state of the measurement.
    announce : callable, optional
        A function that is called with the name of each step as it begins.

    Returns
    -------
    pathlib.Path
        The report, an HTML file.

    Examples
    --------
    Even a quick run measures four links, so it takes a while:

    >>> reproduce("paper", quick=True).name  # doctest: +SKIP
    'report.html'
    """
    pool = where.given()
    measured = None if tables is None else _find_tables(Path(tables))
    folder = make_folder(output)
    report = check_output(folder / "report.html")
    if measured is None:
        announce("Measuring the four links")
        links = {make_folder(folder / "tables") / f"rate-{r:g}_offset-{o:g}.h5": paper_link((r, o)) for r, o in LINKS}
        depth: dict[str, Any] = {"errors": 30, "min_per": 1e-2} if quick else {"errors": 100, "min_per": 1e-3}
        made = measure_batch(links, progress=progress, **depth, **pool)
        measured = {key: replace(table, name=path.stem) for key, path, table in zip(LINKS, links, made, strict=True)}

    announce("Optimizing, and playing HARQ on the real link")
    results = compute(measured, quick, pool)
    announce("Drawing")
    figures = []
    for name, caption, axes, numbers in panels(results):
        figures.append((name, caption, image(axes, "png")))
        write_atomically(folder / f"{name}.png", figures[-1][2])
        write_atomically(folder / f"{name}.pdf", image(axes, "pdf"))
        _write_csv(numbers, folder / f"{name}.csv")
    verdicts = claims(results)
    _write_csv(verdicts, folder / "claims.csv")
    write_atomically(report, render(verdicts, figures, measured, quick).encode())
    return report


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_atomically(path, frame.to_csv(index=False, lineterminator="\n").encode())


def _find_tables(folder: Path) -> dict[LinkKey, Table]:
    """Find a table for each of the paper's links in a folder, by its link settings rather than its file name.

    Several tables of one link are merged.
    """
    if not folder.is_dir():
        raise InputError(f"--tables {folder} is no folder. Name one that holds the paper's four links.")
    present = [load(path) for path in sorted([*folder.glob("*.h5"), *folder.glob("*/*.h5")])]
    found = {}
    for key in LINKS:
        same = [table for table in present if table.link == paper_link(key).resuming(table.link).settings()]
        if not same:
            raise InputError(
                f"{folder} has no table with R = {key[0]}, offset {key[1]:g}, 4 iterations and per-axis labelling. "
                "Measure it, or drop --tables."
            )
        found[key] = replace(merge(same), name=", ".join(table.name for table in same))
    return found
