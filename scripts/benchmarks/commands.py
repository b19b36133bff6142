"""Whole commands, start-up included."""

import tempfile
from pathlib import Path

import numpy as np

import harqsim
from benchmarks.timing import ROOT, command, in_turn, ratios, report_commands, row, spread, timed
from benchmarks.work import measured

TABLE = ROOT / "data/lte/rate-3.75_offset-6.25.h5"
PARITY = ROOT / "data/parity/rate-3.75.h5"


def _uncached(*args):
    with tempfile.TemporaryDirectory() as cache:
        return command(*args, env={"NUMBA_CACHE_DIR": cache})


def startup(args):
    """Start-up: the time from launching a command to its end."""
    one_packet = ["measure", "--levels=1", "--snr=14", "--max-packets=1", "-o", "t.h5"]
    demo = ["measure", ROOT / "configs/demo.toml", "--workers=2", "-o", "tables", "--plot=per.png"]
    command(*one_packet)
    cases = {
        "--help": lambda: command("--help"),
        "one packet, compiling": lambda: _uncached(*one_packet),
        "one packet, cached": lambda: command(*one_packet),
        "one slot on a TDL channel, compiling": lambda: _uncached(
            *one_packet, "--prbs=25", "--mcs=10", "--channel=TDLA30-10"
        ),
        "one LDPC packet, compiling": lambda: _uncached(*one_packet, "--code=nr-ldpc"),
    }
    report_commands(in_turn(cases, args.repeats) | {"the demo's tables, compiling, two workers": [_uncached(*demo)]})


def optimizer(args):
    """The optimizer's time for 31 mean SNRs and 64 levels, with layered, aon, fixed-outage and ir."""
    schemes = "layered,aon,fixed-outage,ir"
    whole = ["optimize", "--synthetic", "--levels=64", f"--scheme={schemes}"]
    report_commands(in_turn({"K = 2 and 4": lambda: command(*whole)}, args.repeats))
    curves = harqsim.Synthetic()
    cases = {k: lambda k=k: timed(harqsim.optimize, curves, schemes, k, levels=64)[0] for k in (8, 80)}
    seconds = in_turn(cases, args.repeats)
    row("time of K = 80 against K = 8, without start-up", spread(ratios(seconds[80], seconds[8])))


def adaptive(args):
    """The optimizer's time for the adaptive scheme, with 31 mean SNRs and 16 levels."""
    whole = ["optimize", PARITY, "--scheme=adaptive", "--rounds=4"]
    report_commands(in_turn({"K = 4, on measured rounds": lambda: command(*whole)}, args.repeats))
    curves = harqsim.Synthetic()
    cases = {k: lambda k=k: timed(harqsim.optimize, curves, "adaptive", k)[0] for k in (4, 8, 16, 32)}
    for k, seconds in in_turn(cases, 1).items():
        row(f"K = {k}, on synthetic curves, without start-up", spread(seconds) + " s")


def files(args):
    """The time to read a CSV file of 2000 curves and 200,000 rows."""
    errors = (1000 / (1 + np.exp(np.arange(100) / 5 - 10))).astype(int)
    rows = (f"{c % 25},{c // 25 * 8 + 24},{i / 10},1000,{n}\n" for c in range(2000) for i, n in enumerate(errors))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "set.csv").write_text("mcs,cbs,snr_db,frames,errors\n" + "".join(rows))
        row("load_all", spread([timed(harqsim.load_all, path, rate=1)[0] for _ in range(args.repeats)]) + " s")


def impairments(args):
    """adaptive with parity, K = 4, on the real link at 15 dB: decodings a second, and their ratio to the first."""
    table = harqsim.load(PARITY)

    def simulated(options):
        seconds, frame = timed(harqsim.simulate, table, "adaptive", 4, 15, workers=1, **options)
        return frame.decodings[0] / seconds

    each = [{"snr_error": 1}, {"ack_to_nack": 0.01, "nack_to_ack": 0.001}, {"correlation": 0.7}]
    cases = {", ".join(options) or "none": options for options in [{}, *each]} | {"all": each[0] | each[1] | each[2]}
    simulated({})
    results = in_turn(
        {name: lambda options=options: simulated(options) for name, options in cases.items()}, args.repeats
    )
    for name, speeds in results.items():
        row(name, spread(speeds) + " /s", spread(ratios(speeds, results["none"])))
    whole = ["simulate", PARITY, "--scheme=adaptive", "--rounds=4", "--mean-snr=15", "--workers=2"]
    whole += [f"--{name.replace('_', '-')}={value}" for name, value in cases["all"].items()]
    report_commands({f"{n:,} cycles with all": [command(*whole, f"--cycles={n}")] for n in (20_000, 200_000)})


def simulate(args):
    """The speed of simulating layered HARQ with K = 4 on the real link."""
    table, link = harqsim.load(TABLE), harqsim.TurboLink()

    def simulated(mean_snr, fading):
        seconds, frame = timed(harqsim.simulate, table, "layered", 4, mean_snr, fading=fading, workers=1)
        return frame.decodings[0] / seconds

    cases = {
        "measure at 13.9 dB": lambda: 10_000 / timed(measured, link, 13.9, 10_000)[0],
        "simulate at 13.9 dB, no fading": lambda: simulated(13.9, "none"),
        "simulate at a mean of 20 dB, Rayleigh": lambda: simulated(20, "rayleigh"),
    }
    in_turn(cases, 1)
    results = in_turn(cases, args.repeats)
    for name, speeds in results.items():
        row(name, spread(speeds) + " /s", spread(ratios(speeds, results["measure at 13.9 dB"])) + " of measure")
    whole = ["simulate", TABLE, "--scheme=layered", "--rounds=4", "--mean-snr=20", "--workers=2"]
    report_commands(
        {f"{n:,} cycles at 20 dB, two workers": [command(*whole, f"--cycles={n}")] for n in (20_000, 200_000)}
    )


def reproduce(args):
    """The time of one run of `reproduce` on two workers."""
    whole = ["reproduce", "-o", "paper", "--workers=2"]
    report_commands({"--quick": [command(*whole, "--quick")]})
    report_commands({"in full": [command(*whole)]})
