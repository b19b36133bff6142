"""The command `harqsim examples`, which copies the example configs, tables and notebooks."""

from pathlib import Path

import click

_FOLDERS = ("configs", "data", "notebooks")


@click.command("examples")
@click.argument("folder", default=".")
def command(folder: str) -> None:
    """Write the manual's configs, tables and notebook, and NR's graphs, into FOLDER or here. No file is replaced."""
    from harqsim.base.files import make_folder, write_atomically

    package = Path(__file__).parents[2]
    source = package / "examples" if (package / "examples").is_dir() else package.parent  # or a checkout's root
    target, kept = make_folder(folder), 0
    paths = sorted(path for name in _FOLDERS for path in [source / name, *(source / name).rglob("*")])
    copies = {path: target / path.relative_to(source) for path in paths}
    copies |= {path: target / "configs" / path.name for path in package.glob("codes/nr/nr-base-graph-*.csv")}
    for path, copy in copies.items():
        if path.is_dir():
            make_folder(copy)
        elif copy.exists():
            kept += 1
        else:
            write_atomically(copy, path.read_bytes())
    click.echo(
        f"{target}: {', '.join(_FOLDERS)}" + (f"; {kept} files were there already, and are kept" if kept else "")
    )
