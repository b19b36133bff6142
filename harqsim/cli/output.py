"""Printing and drawing results."""

import csv
import io
import json
import reprlib
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from harqsim.tables.table import Table

_SPECS = {
    "throughput": ".4f",
    "predicted": ".4f",
    "expected": ".3f",
    "gain": ".2f",
    "switch": ".2f",
    "per": ".3e",
    "loss": ".3g",
}


def print_frame(frame: "pd.DataFrame", form: str, *, err: bool = False) -> None:
    rows = frame.astype(object).where(frame.notna(), None)
    if form == "csv":
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(frame), *(map(_as_text, row) for row in rows.to_numpy())])
        click.echo(text.getvalue(), nl=False)
    elif form == "json":
        click.echo(json.dumps(rows.to_dict("records"), indent=1))
    else:
        columns = [[name, *(_for_people(name, value) for value in rows[name])] for name in map(str, frame)]
        columns = [column for column in columns if any(column[1:]) or column[0] != "note"]
        widths = [max(map(len, column)) for column in columns]
        for line in zip(*columns, strict=True):
            click.echo(
                "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip(),
                err=err,
            )


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


def _for_people(name: str, value: Any) -> str:
    if isinstance(value, float):
        in_db = name.endswith("snr_db")
        return format(round(value, 3) if in_db else value, _SPECS.get(name.split("_")[0], ".6g"))
    return "" if value is None else str(value)


def print_table(table: "Table", form: str) -> None:
    if form == "table":
        about = {
            "name": table.name,
            "note": table.note,
            "rate": f"{table.rate:.8g}",
            "levels": table.levels or "uneven",
        }
        about |= {"backtrack": "conditional" if table.conditional else "joint"}
        ends = {"seed": ", ".join(map(str, table.seeds)), "harqsim": table.version, "numpy": table.numpy}
        for name, value in [*about.items(), *table.link.items(), *ends.items()]:
            if value != "":
                click.echo(
                    f"{name + ':':<22}{reprlib.repr(value) if isinstance(value, tuple) and len(value) > 16 else value}"
                )
        click.echo()
    print_frame(table.to_frame(), form)


def check_plot(path: str | None) -> None:
    if path is not None:
        from harqsim.files import check_output
        from harqsim.plots.style import IMAGE_SUFFIXES

        check_output(path, IMAGE_SUFFIXES)


def draw(path: str | None, function: str, *args: Any, **options: Any) -> None:
    """Call one of harqsim's public plot functions into a file, if one was asked for."""
    if path is not None:
        import harqsim
        from harqsim.plots.style import blank_axes, save_figure

        save_figure(getattr(harqsim, function)(*args, blank_axes(), **options), path)
