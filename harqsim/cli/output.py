"""Printing and drawing results.

A `frame` is a pandas DataFrame, a `Table` holds one link's error rates by SNR, and `form` is the value of `--format`.
"""

import csv
import io
import json
import math
import reprlib
import shutil
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from harqsim.base.errors import InputError, flag, one_of, warn
from harqsim.cli.blank_intervals import blank_interval_reasons
from harqsim.cli.cells import cell
from harqsim.cli.options import take
from harqsim.cli.terminal import say

if TYPE_CHECKING:
    import pandas as pd

    from harqsim.tables.table import Table

_OPTIONAL = (
    "note",
    "approximation",
    "loss_caveat",
    "ber",
    "cb_bler",
    "feedback_bits",
    "mean_iterations",
    "edge_updates_per_bit",
    "predicted",
    "predicted_residual_loss",
)  # the table format omits these columns when they are empty
_BRIEF_WIDTH, _LEAST_WIDTH = 100, 60


def print_results(frame: "pd.DataFrame", form: str, *, all_columns: bool) -> None:
    """Print rows of `simulate` or `optimize`: a short table on a terminal, and every column anywhere else."""
    if form != "table" or all_columns or frame.empty or "mean_snr_db" not in frame or not sys.stdout.isatty():
        print_frame(frame, form)
        return
    from harqsim.cli.brief_table import brief_table

    click.echo(brief_table(frame, min(max(shutil.get_terminal_size().columns, _LEAST_WIDTH), _BRIEF_WIDTH)))
    _explain_blank_intervals(frame)


def print_frame(frame: "pd.DataFrame", form: str, *, err: bool = False) -> None:
    """Print every column of a frame, as a table, CSV or JSON."""
    rows = frame.astype(object).where(frame.notna(), None)
    if form == "csv":
        from harqsim.formats.export import as_text

        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(frame), *(map(as_text, row) for row in rows.to_numpy())])
        click.echo(text.getvalue(), nl=False)
    elif form == "json":
        finite = rows.where(~frame.isin([math.inf, -math.inf]), None)  # JSON has no infinity
        click.echo(json.dumps(finite.to_dict("records"), indent=1))
    else:
        columns = [[name, *(cell(name, value) for value in rows[name])] for name in map(str, frame)]
        if "bler_high" in frame:  # a point with no errors has only an upper bound
            shown = columns[list(frame).index("bler")]
            for i in (i for i, errors in enumerate(frame.errors) if not errors):
                shown[i + 1] = f"<{frame.bler_high.iloc[i]:.3e}"
        columns = [column for column in columns if any(column[1:]) or column[0] not in _OPTIONAL]
        widths = [max(map(len, column)) for column in columns]
        lines = ("  ".join(map(str.rjust, cells, widths)).rstrip() for cells in zip(*columns, strict=True))
        click.echo("\n".join(lines), err=err)
    _explain_blank_intervals(frame)


def _explain_blank_intervals(frame: "pd.DataFrame") -> None:
    for sentence in blank_interval_reasons(frame):
        say(sentence)


def print_tables(tables: Mapping[str, "Table"], form: str, rounds: int | None) -> None:
    from harqsim.sweep.results import points_frame
    from harqsim.tables.table import facts

    frame = points_frame(tables, rounds)
    if form == "table" and len(tables) == 1:
        (table,) = tables.values()
        about = {
            "name": table.name,
            "note": table.note,
            "rate": "unknown" if math.isnan(table.rate) else f"{table.rate:.8g}",
            "levels": table.levels or "uneven",
        }
        about |= {"backtrack": "conditional" if table.conditional else "joint"}
        ends = {"seed": ", ".join(map(str, table.seeds)), "harqsim": table.version, "numpy": table.numpy}
        if facts(table).is_own:
            from harqsim.link.commands import command_for  # loads numba

            ends["command"] = command_for(table)
        for name, value in [*about.items(), *table.link.items(), *table.labels.items(), *ends.items()]:
            if value != "" and name != "packed_matrix":
                click.echo(
                    f"{name + ':':<21} {reprlib.repr(value) if isinstance(value, tuple) and len(value) > 16 else value}"
                )
        click.echo()
    print_curves(frame, form, tables)


def print_curves(frame: "pd.DataFrame", form: str, tables: Mapping[str, "Table"]) -> None:
    """Print rows of BLER curves. In the table format, add a note if the iteration counts assume an ideal early stop."""
    from harqsim.sweep.results import cost_note

    print_frame(frame, form)
    if form == "table" and (note := cost_note(frame, tables)):
        say(note)


def check_plot(options: dict[str, Any], choices: Sequence[str]) -> dict[str, Any]:
    """Check `--plot`, `--draw` and `--against` before any work is done, and return those of the last two that are set.

    `choices` lists the values that this command allows for `--draw`.
    """
    look = take(options, ["draw", "against"])
    if options["plot"] is None:
        if "draw" in look:
            raise InputError("--draw says what --plot shows. Add that, or drop it.")
        if look:
            warn("--against is for --plot. The printed rows have both snr_db and ebn0_db.")
        return {}
    from harqsim.base.files import check_output
    from harqsim.plots.style import AXES, IMAGE_SUFFIXES

    check_output(options["plot"], IMAGE_SUFFIXES)
    known = {"draw": choices, "against": list(AXES)}
    return {name: one_of(flag(name), value.replace(" ", ""), known[name]) for name, value in look.items()}


def draw_tables(
    path: str | None,
    tables: Mapping[str, "Table"],
    rounds: int | None,
    targets: Sequence[float],
    *,
    bound: bool = False,
    swept: Sequence[str] = (),
    **look: str,
) -> None:
    """Draw the tables' curves into the file `path`, unless it is None.

    `targets` are the BLERs at which to read SNRs, and `look` holds `--draw` and `--against`. Without `--draw`, error
    rates are drawn. The exception is one target, three or more different rates (all known) and no `bound`: then the
    plot shows spectral efficiency against the required SNR.
    """
    rates = {table.rate for table in tables.values()}
    is_family = len(targets) == 1 and len(rates) > 2 and not (bound or any(map(math.isnan, rates)))
    what = look.pop("draw", "efficiency" if is_family else "per")
    if what == "efficiency":
        if len(targets) > 1:
            warn(f"--draw efficiency shows one BLER, and takes the first: {targets[0]:g}.")
        draw(path, "plot_efficiency", tables, per=targets[0] if targets else 0.1, **look)
    elif what == "required-snr":
        draw(path, "plot_required_snr", tables, per=targets or 0.1, rounds=rounds, swept=swept, bound=bound, **look)
    else:
        draw(path, "plot_table", tables, rounds=rounds, draw=what, bound=bound, **look)


def draw(path: str | None, function: str, /, *args: Any, **options: Any) -> None:
    """Call the public plot function named `function` and save its figure to `path`. Do nothing if `path` is None."""
    if path is not None:
        import harqsim
        from harqsim.plots.style import blank_axes, save_figure

        save_figure(getattr(harqsim, function)(*args, blank_axes(), **options), path)
