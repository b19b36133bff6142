"""The command `harqsim merge`, which combines the counts of several error rate tables or results files."""

from collections import defaultdict
from pathlib import Path

import click

from harqsim.base.errors import InputError
from harqsim.cli import options as shared
from harqsim.cli.inputs import read_table
from harqsim.cli.results import are_results
from harqsim.formats.hints import Hints


@click.command("merge")
@click.argument("tables", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="TABLE.h5", help="The merged table, or a folder of them.")
@shared.force
def command(tables: tuple[str, ...], output: str, force: bool) -> None:
    """Add tables of one link, counting shared packets once.

    Given the folders of a batch, it merges the tables of the same name. It also merges the results files of
    `simulate -o`, such as shards.
    """
    from harqsim.analysis.merge import merge
    from harqsim.base.files import check_output, make_folder
    from harqsim.formats.store import save

    if are_results(tables):
        _merge_results(tables, output, force)
        return
    groups = (
        _by_name(tables, Path(output)) if any(Path(path).is_dir() for path in tables) else {Path(output): list(tables)}
    )
    merged = {target: merge(read_table(path, Hints()) for path in paths) for target, paths in groups.items()}
    if Path(output) not in merged:
        make_folder(output)
    for target in merged:
        check_output(target, overwrite=force)
    for target, table in merged.items():
        save(table, target, force=force)
        click.echo(f"{target}: {sum(run.packets for run in table.runs):,} packets from {len(groups[target])} table(s)")


def _merge_results(paths: tuple[str, ...], output: str, force: bool) -> None:
    from harqsim.harq.results.reading import frames_of, merge_into

    found, rows = frames_of(merge_into(output, paths, force=force))
    click.echo(f"{output}: {len(rows if found is None else found)} row(s) from {len(paths)} file(s)")


def _by_name(folders: tuple[str, ...], output: Path) -> dict[Path, list[str]]:
    groups = defaultdict(list)
    for folder in folders:
        found = sorted(Path(folder).glob("*.h5"))
        if not found:
            raise InputError(f"{folder} is no folder of .h5 tables. Give tables alone, or such folders alone.")
        for path in found:
            groups[output / path.name].append(str(path))
    return groups
