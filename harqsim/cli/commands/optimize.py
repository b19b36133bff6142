"""The command `harqsim optimize`, which predicts throughputs and designs policies."""

from pathlib import Path
from typing import Any

import click

from harqsim.base.errors import InputError, warn
from harqsim.cli import options as shared
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command, section
from harqsim.cli.inputs import schemes_of, source_of
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw, print_results
from harqsim.link.config import OtherChannel
from harqsim.optimizer.options import SchemeOptions

_EXAMPLE = "harqsim optimize t.h5 --scheme stacked,ir --rounds 4 --plot throughput.png"
_COMMON = ("scheme", "rounds", "mean_snr", "fading", "max_loss", "channel", "gain_at", "best", "policy", "plot")


@click.command("optimize", cls=Command, epilog=_EXAMPLE, common=_COMMON)
@shared.curves
@options_of(SchemeOptions, *OtherChannel.groups(), without=["shares", "code_block_groups"])
@section(
    "Results",
    shared.gain_at,
    click.option("--best", is_flag=True, help="Print only the best table and scheme at each mean SNR."),
    click.option(
        "--policy", metavar="FILE", help="Write the policy as CSV, JSON or C (.h), or draw it as PNG, SVG or PDF."
    ),
    click.option("--use-policy", metavar="FILE", help="Evaluate this saved policy, rather than the best one."),
)
@shared.results
@shared.all_columns
@click.option("--draw", metavar="WHAT", help="What --plot shows: throughput, loss or residual-loss. [throughput]")
@shared.hints
def command(gain_at: float | None, best: bool, policy: str | None, format: str, **options: Any) -> None:
    """Predict HARQ throughputs from tables, and find the best feedback policies.

    TABLES are files or folders: harqsim's own, or any that `harqsim import` reads.
    """
    from harqsim.base.files import check_output
    from harqsim.optimizer import frames, policy_file
    from harqsim.optimizer.optimize import comparison_of

    plot = options["plot"]
    if best and gain_at is not None:
        raise InputError("--best and --gain-at each print their own table. Give one of them.")
    if options["seed"] is not None and not options["confidence"]:
        raise InputError("--seed is for --confidence; nothing else here is random. Add that, or drop it.")
    if gain_at is not None and options["mean_snr"] is not None and not (plot or policy):
        warn("--gain-at finds its own mean SNRs, so --mean-snr changes nothing here.")
    look = check_plot(options, shared.RESULTS)
    is_picture = policy is not None and Path(policy).suffix.lower() not in policy_file.SUFFIXES
    if policy is not None:
        check_output(policy, [*policy_file.SUFFIXES, ".png", ".svg", ".pdf"])
    schemes, source = schemes_of(options), source_of(options)

    with meter("steps") as progress:
        comparison = comparison_of(source, schemes, OtherChannel.of(options), baseline=gain_at is not None)
        if is_picture:
            draw(policy, "plot_policy", frames.policy_of(comparison))
        elif policy is not None:
            policy_file.save_policy(frames.policy_of(comparison), policy)
        gains = None if gain_at is None else frames.gains_of(comparison, gain_at, progress)
        frame = None
        if gains is None or plot:
            frame = frames.throughputs(comparison, progress)
            frame = frames.envelope_of(comparison, frame) if best else frame
    printed = next(each for each in (gains, frame) if each is not None)
    print_results(printed, format, all_columns=options["all_columns"])
    draw(plot, "plot_throughput", frame, gains=gains, **look)
