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
SERVER = """
import json, sys, time
import harqsim
for line in sys.stdin:
    kind, options, snr_db, packets = json.loads(line)
    link, began = getattr(harqsim, kind)(**options), time.process_time()
    harqsim.measure(link, levels=1, snr=snr_db, errors=10**9, max_packets=packets, workers=1)
    print(packets / (time.process_time() - began), flush=True)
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
    if not args.other:
        sys.exit("This part needs --other PATH, a checkout of another version.")
    row("", "this tree", "the other", "ratio")
    with _server(ROOT) as ours, _server(args.other) as theirs:
        for name, case in CASES.items():
            turns = [(_speed(ours, case), _speed(theirs, case)) for _ in range(args.repeats + 1)]
            new, old = map(max, zip(*turns, strict=True))
            row(name, f"{new:,.0f}", f"{old:,.0f}", f"{new / old:.2f}")
