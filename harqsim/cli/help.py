"""Help that starts with an example, and groups the options by purpose."""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def section(title: str, *options: Decorator) -> Decorator:
    """Options that stand together under `title`. One with no title joins the section round it."""

    def decorate(command: Any) -> Any:
        before = len(getattr(command, "__click_params__", []))
        command = functools.reduce(lambda made, option: option(made), reversed(options), command)
        for param in command.__click_params__[before:]:
            param.section = getattr(param, "section", "") or title
        return command

    return decorate


class Command(click.Command):
    """Its `epilog` is the example."""

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        formatter.write(
            "\nExample:\n" + "".join(f"  {line}\n" for line in inspect.cleandoc(self.epilog or "").splitlines())
        )
        self.format_help_text(ctx, formatter)
        sections = defaultdict(list)
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                sections[getattr(param, "section", "") or "Output"].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
