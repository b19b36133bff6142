"""Whole commands, start-up included."""

import functools
import tempfile

from benchmarks.timing import ROOT, command, in_turn, ratios, report_commands, row, spread

PARITY = ROOT / "data/parity/rate-3.75.h5"
ONE_PACKET = ["measure", "--levels=1", "--snr=14", "--max-packets=1", "-o", "t.h5"]
FIRST_RESULTS = {
    "one turbo packet": ONE_PACKET,
    "one LDPC packet": [*ONE_PACKET, "--code=nr-ldpc"],
    "one slot on a TDL channel": [*ONE_PACKET, "--prbs=25", "--mcs=10", "--channel=TDLA30-10"],
}


def _beside_other(args, run, cases):
    """Run each command in this tree and, in turn with it, in the checkout that --other names, if it names one."""
    checkouts = {"this": ROOT} | ({"other": args.other} if args.other else {})
    row("", "time", "memory", *(["the other's time", "time against the other's"] if args.other else []))
    for name, words in cases.items():
        sides = {side: functools.partial(run, *words, checkout=path) for side, path in checkouts.items()}
        results = in_turn(sides, args.repeats)
        seconds, megabytes = zip(*results["this"], strict=True)
        cells = [spread(seconds) + " s", spread(megabytes) + " MB"]
        if args.other:
            others = [own for own, _ in results["other"]]
            cells += [spread(others) + " s", spread(ratios(seconds, others))]
        row(name, *cells)


def startup(args):
    """The time from launching a command to its end, with the compiled kernels already in the cache."""
    for checkout in filter(None, [ROOT, args.other]):
        for words in FIRST_RESULTS.values():
            command(*words, checkout=checkout)  # fills the cache
    _beside_other(args, command, {"--help": ["--help"]} | FIRST_RESULTS)


def _uncached(*words, checkout):
    with tempfile.TemporaryDirectory() as cache:
        return command(*words, env={"NUMBA_CACHE_DIR": cache}, checkout=checkout)


def compiling(args):
    """The time from launching a command to its end, with an empty cache."""
    _beside_other(args, _uncached, FIRST_RESULTS)


def optimizer(args):
    """The time of `optimize` for 31 mean SNRs."""
    schemes = "layered,aon,fixed-outage,ir"
    cases = {
        "four schemes, 64 levels, K = 2 and 4": ["--synthetic", "--levels=64", f"--scheme={schemes}"],
        "adaptive, 16 levels, K = 4": [PARITY, "--scheme=adaptive", "--rounds=4"],
    }
    commands = {name: functools.partial(command, "optimize", *words) for name, words in cases.items()}
    report_commands(in_turn(commands, args.repeats))
