"""Printing, exporting and drawing the results of `simulate`, and the results files that `simulate -o` writes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from harqsim.base.errors import InputError
from harqsim.cli.options import RESULTS, flags
from harqsim.cli.output import check_plot, draw, print_results

if TYPE_CHECKING:
    import pandas as pd

DRAWINGS = (*RESULTS, "percent", "mbps", "delay", "latency")
_MOST_SETTINGS = 40  # the most settings that `show` prints; a simulation of a folder of tables has hundreds


def are_results(paths: Sequence[str]) -> bool:
    """Tell whether the first path is a results file. The other paths are checked later, when they are read."""
    from harqsim.tables.hdf5 import RESULTS_FORMAT, format_of

    return format_of(paths[0]) == RESULTS_FORMAT


def refuse_table_options(path: str, options: dict[str, Any]) -> None:
    if given := [name for name, value in options.items() if value not in (None, ())]:
        raise InputError(f"{flags(given)} is for tables, and {path} holds the results of a simulation. Drop it.")


def show_results(paths: Sequence[str], form: str, options: dict[str, Any], *, all_columns: bool) -> None:
    from harqsim.harq.results.reading import frames_of, merged

    refuse_table_options(paths[0], {name: value for name, value in options.items() if name not in ("plot", "draw")})
    look = check_plot(options, DRAWINGS)
    contents = merged(paths)
    found, rows = frames_of(contents)
    if form == "table":
        about = [f"{name}: {value}" for name, value in contents.settings.items()]
        click.echo("\n".join([*about[:_MOST_SETTINGS], *["…"] * (len(about) > _MOST_SETTINGS), ""]))
    print_results(rows if found is None else found, form, all_columns=all_columns)
    if options["plot"] and ("throughput" not in rows or rows.throughput.isna().all()):
        raise InputError(f"{paths[0]} holds no finished run to draw. Go on with simulate, or merge its shards.")
    draw_rows(options["plot"], rows, found, look)


def export_results(path: str, output: str | None, *, force: bool) -> None:
    """Write the rows that `show` prints as CSV, JSON or xlsx."""
    from harqsim.harq.results.export import save_rows
    from harqsim.harq.results.reading import load_results

    if output is None:
        raise InputError("Name the file with -o, such as -o rows.csv.")
    save_rows(load_results(path), output, force=force)


def draw_rows(path: str | None, rows: "pd.DataFrame", marks: "pd.DataFrame | None", look: dict[str, Any]) -> None:
    """Draw a simulation's results into the file `path`, unless it is None.

    `marks` holds the gains of --gain-at or the SNRs of --at-percent, to mark on the curves. `look` holds --draw.
    """
    if look.get("draw") in ("delay", "latency"):
        draw(path, f"plot_{look['draw']}", rows)
        return
    has_one_mcs = "throughput_mbps" in rows and "mean_mcs" not in rows
    is_in_percent = has_one_mcs if marks is None else "throughput_percent" in marks
    draw(path, "plot_throughput", rows, gains=marks, **({"draw": "percent"} if is_in_percent else {}) | look)
