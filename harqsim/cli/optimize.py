"""harqsim optimize."""

from pathlib import Path
from typing import Any

import click

from harqsim.cli import options as shared
from harqsim.cli.inputs import take_comparison
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw, print_frame
from harqsim.errors import InputError, warn


@click.command("optimize")
@shared.comparison
@click.option("--best", is_flag=True, help="Print only the best table and scheme at each mean SNR.")
@click.option("--confidence", is_flag=True, help="Add 95 % intervals, by resampling the table's counts.")
@click.option("--policy", metavar="FILE", help="Write the policy as CSV or JSON, or draw it as PNG, SVG or PDF.")
@click.option("--use-policy", metavar="FILE", help="Evaluate this saved policy, rather than the best one.")
@shared.results
@shared.hints
def command(
    gain_at: float | None, best: bool, policy: str | None, format: str, plot: str | None, **options: Any
) -> None:
    """Find the best backtrack rates, and each scheme's throughput.

    TABLES are harqsim's own, or any file that `harqsim import` reads.
    """
    from harqsim.files import check_output
    from harqsim.harq import answers, policy_file
    from harqsim.harq.comparison import Comparison

    if best and gain_at is not None:
        raise InputError("--best and --gain-at each print their own table. Give one of them.")
    if options["seed"] is not None and not options["confidence"]:
        raise InputError("--seed is for --confidence; nothing else here is random. Add that, or drop it.")
    if gain_at is not None and options["mean_snr"] is not None and not (plot or policy):
        warn("--gain-at finds its own mean SNRs, so --mean-snr changes nothing here.")
    check_plot(plot)
    is_picture = policy is not None and Path(policy).suffix.lower() not in policy_file.SUFFIXES
    if policy is not None:
        check_output(policy, [*policy_file.SUFFIXES, ".png", ".svg", ".pdf"])
    comparison = Comparison(confidence=options["confidence"], **take_comparison(options))

    with meter("steps") as progress:
        if is_picture:
            draw(policy, "plot_policy", answers.policy_of(comparison))
        elif policy is not None:
            policy_file.save_policy(answers.policy_of(comparison), policy)
        printed = None if gain_at is None else answers.gains_of(comparison, gain_at, progress)
        if printed is None or plot:
            frame = answers.throughputs(comparison, progress)
            frame = answers.envelope_of(comparison, frame) if best else frame
            draw(plot, "plot_throughput", frame, title=", ".join(comparison.sources) * (len(comparison.sources) == 1))
            printed = frame if printed is None else printed
    print_frame(printed, format)
