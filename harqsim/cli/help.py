"""Help that starts with an example, and groups the options by purpose."""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import click

_ALL = "harqsim.help_all"
Decorator = Callable[[Any], Any]


def section(title: str, *options: Decorator) -> Decorator:
    """Group options under `title` in the help. A section with no title joins the one that encloses it."""

    def decorate(command: Any) -> Any:
        before = len(getattr(command, "__click_params__", []))
        command = functools.reduce(lambda made, option: option(made), reversed(options), command)
        for param in command.__click_params__[before:]:
            param.section = getattr(param, "section", "") or title
        return command

    return decorate


class Command(click.Command):
    """A command whose help starts with the example in its `epilog`.

    If `common` names some options, --help shows only those, and --help-all shows every option.
    """

    def __init__(self, *args: Any, common: Collection[str] = (), **options: Any) -> None:
        super().__init__(*args, **options)
        self._common = common
        if common:
            details: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False, "callback": _help_all}
            self.params.append(click.Option(["--help-all"], help="Show all the options.", **details))

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        formatter.write(
            "\nExample:\n" + "".join(f"  {line}\n" for line in inspect.cleandoc(self.epilog or "").splitlines())
        )
        self.format_help_text(ctx, formatter)
        sections = defaultdict(list)
        is_short = bool(self._common) and not ctx.meta.get(_ALL)
        for param in self.get_params(ctx):
            if is_short and param.name not in (*self._common, "help_all"):
                continue
            if record := param.get_help_record(ctx):
                sections["Options" if is_short else getattr(param, "section", "") or "Output"].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _help_all(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        ctx.meta[_ALL] = True
        click.echo(ctx.get_help())
        ctx.exit()
