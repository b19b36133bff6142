"""The command `harqsim import`, which reads other tools' curves into tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from harqsim.base.errors import InputError
from harqsim.cli import options as shared
from harqsim.cli.inputs import read_tables


@click.command("import")
@click.argument("file")
@click.option("-o", "--output", required=True, metavar="TABLE.h5", help="The table to write; for several, a folder.")
@shared.hints
@click.option("--name", metavar="TEXT", help="What results and figures call the table. [the file's name]")
@click.option("--note", metavar="TEXT", help="Anything to keep with it, such as its source.")
@shared.force
def command(file: str, output: str, force: bool, **options: Any) -> None:
    """Make tables from CSV, TSV, JSON, xlsx, MATLAB, numpy or AFF3CT output."""
    from harqsim.base.files import check_output, make_folder
    from harqsim.formats.selection import file_names, listing
    from harqsim.formats.store import SUFFIXES, save

    tables, texts = read_tables([file], shared.hints_of(options)), shared.take(options, ["name", "note"])
    if len(tables) == 1 and not Path(output).is_dir():
        save(replace(*tables.values(), **texts), output, force=force)
        return
    if Path(output).suffix.lower() in SUFFIXES:
        raise InputError(
            f"{file} holds {len(tables):,} curves: {listing(tables)}. Give -o a folder, or pick one with --select."
        )
    folder = make_folder(output)
    targets = [check_output(folder / name, overwrite=force) for name in file_names(tables)]
    for target, (label, table) in zip(targets, tables.items(), strict=True):
        named: dict[str, Any] = {"name": f"{texts['name']}: {label}"} if "name" in texts else {}
        save(replace(table, **texts | named), target, force=force)
    click.echo(f"{output}: {len(tables):,} tables")
