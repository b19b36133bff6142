"""The command `harqsim simulate`, which simulates HARQ slot by slot."""

from typing import TYPE_CHECKING, Any

import click

from harqsim.base.errors import InputError, number, warn
from harqsim.cli import links
from harqsim.cli import options as shared
from harqsim.cli.config import read_config
from harqsim.cli.declared import options_of
from harqsim.cli.help import Command, section
from harqsim.cli.inputs import schemes_of, source_of
from harqsim.cli.meter import meter
from harqsim.cli.output import check_plot, draw, print_frame, print_results
from harqsim.cli.results import DRAWINGS, draw_rows
from harqsim.cli.terminal import say
from harqsim.formats.hints import Hints
from harqsim.harq.options import MEAN_SNRS, AdaptationOptions, OutputOptions, RunOptions
from harqsim.link.config import LINK_OPTIONS, LinkConfig, link_option_names
from harqsim.optimizer.options import SchemeOptions

if TYPE_CHECKING:
    import pandas as pd

    from harqsim.harq.planning import Study
    from harqsim.harq.simulation import Simulation

_EXAMPLES = """
harqsim simulate --prbs 25 --mcs 16 --channel TDLC300-100 --rx-antennas 2 --rounds 4 --at-percent 70
harqsim simulate t.h5 --scheme stacked,ir --rounds 4 --mean-snr 10,15
"""
_COMMON = (*links.COMMON, "scheme", "rounds", "mean_snr", "slots", "at_percent", "link_adaptation", "output", "plot")
_TRACED, _TRACED_IN_A_PLOT = 5, 150


@click.command("simulate", cls=Command, epilog=_EXAMPLES, common=_COMMON)
@shared.curves
@options_of(
    SchemeOptions, RunOptions, AdaptationOptions, *LINK_OPTIONS, OutputOptions, without=["confidence", "earlier_snr"]
)
@section(
    "Results",
    click.option("-o", "--output", metavar="RESULTS.h5", help="Save finished runs here, and go on from those in it."),
    shared.gain_at,
    click.option("--use-policy", "--policy", metavar="FILE", help="Follow the policy that optimize --policy wrote."),
    click.option("--trace", is_flag=True, help="First print five cycles of each row, transmission by transmission."),
)
@shared.results
@shared.all_columns
@click.option(
    "--draw",
    metavar="WHAT",
    help="What --plot shows: throughput, percent, mbps, loss, residual-loss, delay, latency or trace. "
    "[throughput; with --prbs and one MCS, percent]",
)
@shared.pool
@options_of(Hints, without=link_option_names())
@click.pass_context
def command(ctx: click.Context, /, **options: Any) -> None:
    """Simulate HARQ slot by slot: throughput, loss and delay.

    Give a link's options, a TOML config, or TABLES, which add the optimizer's prediction and more schemes.
    """
    from harqsim.harq.gains import simulated_gains
    from harqsim.harq.results.keeper import kept
    from harqsim.harq.simulation import Simulation

    configs = [path for path in options["tables"] if path.lower().endswith(".toml")]
    options["tables"] = tuple(path for path in options["tables"] if path not in configs)
    for path in configs:
        options |= _config(path, ctx)
    look = check_plot(options, (*DRAWINGS, "trace"))
    pool, run, form = shared.pool_of(options), RunOptions.of(options), options["format"]
    _check_results(options, run, look.get("draw"))
    stored = OutputOptions.of(options)
    if stored.shard[1] > 1 and (options["gain_at"] is not None or options["plot"]):
        warn("A shard's gains and plot rest on its own runs alone. Merge the shards, and run this again on that file.")

    with meter("slots") as progress, kept(stored, study := _study(options, run)) as keeper:
        simulation = Simulation(study, pool, progress, keeper)
        try:
            found, frame = _simulated(simulation, options, run)
        except BaseException:
            if len(done := simulation.finished()):
                print_results(done, form, all_columns=options["all_columns"])
            else:
                say("No row was finished.")
            raise
    if options["trace"]:
        beside = form != "table"  # the trace then goes to stderr, so that stdout stays valid CSV or JSON
        print_frame(simulation.trace(_TRACED), "table", err=beside)
        click.echo(err=beside)
    gains = None if options["gain_at"] is None else simulated_gains(frame, options["gain_at"])
    printed = next(each for each in (gains, found, frame) if each is not None)
    print_results(printed, form, all_columns=options["all_columns"])
    if look.get("draw") == "trace":
        draw(options["plot"], "plot_trace", simulation.trace(_TRACED_IN_A_PLOT))
    else:
        draw_rows(options["plot"], frame, gains if found is None else found, look)


def _config(path: str, ctx: click.Context) -> dict[str, Any]:
    """Read a config, but skip its output options: `measure` may share the file, and they would refer to its table."""
    given = read_config(path, ctx)
    for name in [name for name in OutputOptions.declared() if name in given]:
        say(f"{path}: {name} is for another command, and is left out.")
        del given[name]
    return given


def _simulated(
    simulation: "Simulation", options: dict[str, Any], run: RunOptions
) -> "tuple[pd.DataFrame | None, pd.DataFrame]":
    """Run the simulation. Return the SNRs found for --at-percent (None without it), and the rows to print or draw."""
    if not run.at_percent:
        return None, simulation.results()
    found, frame = simulation.at_percent(run.at_percent)
    if not options["plot"]:
        return found, frame
    if not options["mean_snr"]:
        simulation.cover(found.mean_snr_db.dropna().tolist())
    return found, simulation.results()


def _study(options: dict[str, Any], run: RunOptions) -> "Study":
    from harqsim.harq.planning import study_of

    schemes, link = schemes_of(options | {"mean_snr": options["mean_snr"] or MEAN_SNRS}), dict(options)
    if options["tables"] or options["synthetic"]:
        source = source_of(options)
        link = {name: value for name, value in options.items() if name not in Hints.declared()}
    else:
        source = None
        if unused := shared.take(options, {*Hints.declared(), "decay"} - {*link_option_names()}):
            raise InputError(f"{shared.flags(unused)} describes curves, and none are named. Drop it.")
    return study_of(source, schemes, LinkConfig.of(link), run, AdaptationOptions.of(options))


def _check_results(options: dict[str, Any], run: RunOptions, drawn: str | None) -> None:
    from harqsim.optimizer.selection import BASELINE

    if run.at_percent and options["gain_at"] is not None:
        raise InputError("--at-percent and --gain-at each print their own table. Give one of them.")
    if run.at_percent and options["mean_snr"] and not options["plot"]:
        warn("--at-percent finds its own mean SNRs, so --mean-snr changes nothing here.")
    if drawn == "trace" and not options["link_adaptation"]:
        raise InputError("--draw trace shows the MCS over time, so it needs --link-adaptation. For rows, give --trace.")
    if options["gain_at"] is not None:
        number("--gain-at", options["gain_at"], 1e-6, 1e6)
        names = options["scheme"] or ("" if options["use_policy"] else BASELINE)
        if BASELINE not in [name.strip() for name in names.lower().split(",")]:
            raise InputError("--gain-at compares with ir as it is simulated. Add ir to --scheme.")
