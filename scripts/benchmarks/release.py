"""This tree beside another checkout of harqsim, such as the last release."""

import json
import os
import subprocess
import sys

from benchmarks.timing import ROOT, row

SLOT = {"prbs": 25, "mcs": 16, "channel": "TDLC300-100", "rx_antennas": 2}
# Each case has a link's class and options, an SNR near a BLER of 0.1, and a number of packets.
CASES = {
    "turbo, no slot": ("TurboLink", {}, 14.0, 1600),
    "LDPC, no slot": ("LdpcLink", {"message_bits": 4000, "code_rate": 0.5, "modulation": "qpsk"}, 1.3, 800),
    "TDLC300-100, perfect": ("LdpcLink", SLOT, 9.8, 480),
    "TDLC300-100, lmmse": ("LdpcLink", SLOT | {"estimation": "lmmse"}, 9.9, 480),
    "TDLC300-100, ls": ("LdpcLink", SLOT | {"estimation": "ls"}, 10.8, 480),
}
ON_TDL = {"channel": "TDLC300-100", "rx_antennas": 2, "estimation": "lmmse"}
MCS_16, FAMILY, PAPER = "data/family/nr-1_mcs-16.h5", "data/family", "data/lte/rate-3.75_offset-6.25.h5"
ADAPTED = ON_TDL | {"link_adaptation": True}
# Each has the tables, the scheme, the mean SNR and the other options of simulate.
SIMULATED = {
    "real: ir, TDLC300-100": (MCS_16, "ir", 7, ON_TDL | {"slots": 2000}),
    "real: stacked, TDLC300-100": (MCS_16, "stacked", 7, ON_TDL | {"slots": 1024}),
    "real: ir, link adaptation": (FAMILY, "ir", 10, ADAPTED | {"slots": 1024}),
    "real: layered, turbo, flat": (PAPER, "layered", 15, {"cycles": 3000}),
    "drawn: ir, TDLC300-100": (MCS_16, "ir", 7, ON_TDL | {"slots": 20_000, "drawn": True}),
    "drawn: stacked, link adaptation": (FAMILY, "stacked", 10, ADAPTED | {"slots": 10_000, "drawn": True}),
    "drawn: layered, turbo, flat": (PAPER, "layered", 15, {"cycles": 10**6, "drawn": True}),
    "drawn: ir, turbo, flat": (PAPER, "ir", 15, {"cycles": 10**6, "drawn": True}),
}
SERVER = """
import functools, json, sys, time, warnings
import harqsim
warnings.simplefilter("ignore")
load = functools.cache(harqsim.load_all)
for line in sys.stdin:
    kind, *case = json.loads(line)
    if kind == "simulate":
        path, scheme, mean, options = case
        tables, began = load(path), time.process_time()
        work = harqsim.simulate(tables, scheme, 4, mean, workers=1, **options).slots[0]
    else:
        options, snr_db, work = case
        link, began = getattr(harqsim, kind)(**options), time.process_time()
        harqsim.measure(link, levels=1, snr=snr_db, errors=10**9, max_packets=work, workers=1)
    print(work / (time.process_time() - began), flush=True)
"""


def _server(tree):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", SERVER], cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}, **pipes
    )


def _speed(server, case):
    print(json.dumps(case), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def measure(args):
    """Packets in a second of CPU time, the best of each side, against the checkout that --other names."""
    _compare(args, CASES)


def simulate(args):
    """Slots of simulate in a second of CPU time, the best of each side, against the checkout that --other names."""
    _compare(args, {name: ("simulate", *case) for name, case in SIMULATED.items()})


def _compare(args, cases):
    if not args.other:
        sys.exit("This part needs --other PATH, a checkout of another version.")
    row("", "this tree", "the other", "ratio")
    with _server(ROOT) as ours, _server(args.other) as theirs:
        for name, case in cases.items():
            turns = [(_speed(ours, case), _speed(theirs, case)) for _ in range(args.repeats + 1)]
            new, old = map(max, zip(*turns, strict=True))
            row(name, f"{new:,.0f}", f"{old:,.0f}", f"{new / old:.2f}")
