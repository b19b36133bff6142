"""The `harqsim` command. Its modules import nothing heavy until a command runs, so that help is instant."""

import contextlib
import errno
import math
import os
import signal
import sys
import time
from types import FrameType
from typing import Any

import click

from harqsim.base.errors import InputError, RunError
from harqsim.base.version import __version__
from harqsim.cli.commands import SUMMARIES, Commands
from harqsim.cli.terminal import accept_any_text, remarks_shown, say
from harqsim.execution.allocator import keep_freed_memory

_SAVING_SECONDS = 10


class _BadInput(click.ClickException):
    exit_code = 2


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with remarks_shown():
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from None
            except RunError as error:
                raise click.ClickException(str(error)) from None


@click.group(
    cls=_Group, commands=Commands(), context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="harqsim")
def cli() -> None:
    """Link-level simulation of 5G NR and LTE: BLER curves, HARQ throughput, and tables for system-level simulators.

    Start with: harqsim bler --mcs 10 --prbs 25

    Lists are a,b,c or start:stop:step, with the stop included. SNRs are Es/N0 in dB.
    """


class _Stop(BaseException):
    """Raised on Ctrl-C, SIGTERM or SIGHUP, so that the running command can save its counts as the stack unwinds."""


def main() -> None:
    stopped = -math.inf

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal stopped
        if time.monotonic() - stopped > _SAVING_SECONDS:  # a second signal must not cut the saving short
            stopped = time.monotonic()
            raise _Stop(number)

    for each in signal.SIGINT, signal.SIGTERM:
        signal.signal(each, stop)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup sets it to SIG_IGN
        signal.signal(signal.SIGHUP, stop)
    accept_any_text()
    keep_freed_memory()
    try:
        cli(prog_name="harqsim")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        say(f"Error: The output cannot be written: {error.strerror}. Free some space, and run again.")
        os._exit(1)  # Python would try to flush stdout again
    except _Stop as signalled:
        has_output = any(word.startswith(("-o", "--output")) for word in sys.argv[2:])
        keeps_counts = {"bler", "simulate"} & set(sys.argv[1:2]) and has_output
        saves = keeps_counts or {"measure", "reproduce"} & set(sys.argv[1:2])
        say("Stopped." + " What was counted is saved; the same command goes on from there." * bool(saves))
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(128 + signalled.args[0])  # without waiting for threads that are compiling or decoding
