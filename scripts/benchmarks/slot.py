"""The OFDM slot: its speed and its BLER beside Sionna, its memory, and drawn errors beside real bits."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import numpy as np

import harqsim
from benchmarks.timing import ROOT, command, in_turn, ratios, report_commands, row, spread, timed
from benchmarks.work import measured

FAMILY = ROOT / "data/family"
USUAL = {"prbs": 25, "scs": 15, "mcs": 16, "mimo_layers": 1, "rx_antennas": 2, "estimation": "perfect"}
C300 = {"channel": "TDLC300-100"}
# Sionna names each of our channels by a model, a delay spread and a Doppler shift.
MODELS = {"TDLC300-100": ("C300", 300, 100), "TDLB100-400": ("B100", 100, 400), "TDL-A": ("A", 100, 200)}


def _snr_for(link, bler):
    return harqsim.required_snr(harqsim.measure(link, errors=300, min_per=bler / 1.5), bler).snr_db[0]


def _slots_a_second(link, slots=1600):
    snr_db = _snr_for(link, 0.1)
    return lambda: slots / timed(measured, link, snr_db, slots)[0]


def _sionna(python, options, snr_db, slots, *, exact):
    """Run Sionna's chain, and return its seconds and its block errors."""
    model = dict(zip(("model", "spread", "doppler"), MODELS[options["channel"]], strict=True))
    given = json.dumps(options | model | {"snr": snr_db, "slots": slots, "exact": exact})
    printed = subprocess.check_output([python, Path(__file__).with_name("sionna_slot.py"), given])
    return tuple(map(float, printed.split()[-2:]))


def speeds(args):
    """MCS 16 in 25 PRBs on TDLC300-100 with 2 antennas, each at its BLER of 0.1: slots a second on one core."""
    links = {
        "AWGN": harqsim.LdpcLink(prbs=25, mcs=16),
        **{name: harqsim.LdpcLink(**USUAL | C300 | {"estimation": name}) for name in ("perfect", "lmmse", "ls")},
        "perfect, 2 MIMO layers (twice the bits)": harqsim.LdpcLink(**USUAL | C300 | {"mimo_layers": 2}),
    }
    cases = {name: _slots_a_second(link) for name, link in links.items()}
    if args.sionna2 and shutil.which(args.sionna2):
        snr_db = _snr_for(links["perfect"], 0.1)
        cases["Sionna, perfect"] = lambda: 20 / _sionna(args.sionna2, USUAL | C300, snr_db, 20, exact=False)[0]
    results = in_turn(cases, args.repeats)
    row("", "", "against AWGN", "perfect is faster by")
    for name, own in results.items():
        row(name, spread(own), spread(ratios(own, results["AWGN"])), spread(ratios(results["perfect"], own)))


def growth(args):
    """The time for ten times the PRBs, and for ten times the slots, against 320 slots of 27 PRBs."""

    def seconds(prbs, slots):
        link = harqsim.LdpcLink(**USUAL | C300 | {"prbs": prbs, "estimation": "lmmse"})
        measured(link, 10, 1)
        return lambda: timed(measured, link, 10, slots)[0]

    results = in_turn(
        {"": seconds(27, 320), "10 × PRBs": seconds(270, 320), "10 × slots": seconds(27, 3200)}, args.repeats
    )
    for name in list(results)[1:]:
        row(name, spread(ratios(results[name], results[""])))


def largest(args):
    """The time and memory of 273 PRBs with 4 layers, 8 antennas and 256-QAM, on one worker, once."""
    link = "--prbs 273 --scs 30 --mcs-table nr-2 --mcs 27 --mimo-layers 4 --rx-antennas 8 --channel TDL-C"
    link += " --delay-spread 100 --doppler 100 --workers 1 --estimation"
    runs = {
        f"{name}, {estimation}": [command(*f"{name} {link} {estimation} {length}".split())]
        for name, length in [
            ("bler", "--snr 28 --max-blocks 48"),
            ("simulate", "--mean-snr 40 --rounds 2 --cycles 1 --round-trip 1"),
        ]
        for estimation in ("lmmse", "ls")
    }
    report_commands(runs)


def against_sionna(args):
    """The dB by which Sionna needs more than we do, on our curve, near a BLER of 0.3."""
    for options in [
        {"prbs": 6, "mcs": 10, "channel": "TDLB100-400", "estimation": "ls"},
        {"prbs": 2, "mcs": 10, "channel": "TDLC300-100", "mimo_layers": 4, "rx_antennas": 4},
        {"prbs": 3, "mcs": 20, "scs": 30, "channel": "TDL-A", "rx_antennas": 4},
    ]:
        options = USUAL | options
        link = harqsim.LdpcLink(
            **options, **({"delay_spread": 100, "doppler": 200} if options["channel"] == "TDL-A" else {})
        )
        snr_db, slots = round(_snr_for(link, 0.3), 1), 3000
        snrs_db = snr_db + np.array([-0.5, 0.5])
        ours = harqsim.measure(link, snr=snrs_db, errors=10**9, max_packets=20_000).to_frame().per
        theirs, slope = _sionna(args.sionna2, options, snr_db, slots, exact=True)[1] / slots, ours[0] - ours[1]
        margin = 1.96 * math.sqrt(theirs * (1 - theirs) * (1 / slots + 1 / 40_000)) / slope
        print(options)
        row(
            f"  at {snr_db} dB: {ours.mean():.3f}, Sionna {theirs:.3f}",
            f"{(theirs - ours.mean()) / slope:.2f} ± {margin:.2f}",
        )


def _simulated(source, scheme, mean, **options):
    return harqsim.simulate(source, scheme, 4, mean, rx_antennas=2, estimation="lmmse", **options)


def drawn(args):
    """Drawn errors against real bits, on MCS 16: the gap in throughput in per cent, at three SNRs."""
    table = harqsim.load(FAMILY / "nr-1_mcs-16.h5")
    link = harqsim.LdpcLink(prbs=12, mcs=16, mimo_layers=2, rx_antennas=2, known_bits="parity")
    two = harqsim.measure(link, levels=8, rounds=4, errors=30, min_per=0.02)
    for label, source, channel, means in [
        ("TDLC300-100", table, "TDLC300-100", [3, 7, 11]),
        ("TDLA30-10", table, "TDLA30-10", [3, 7, 11]),
        ("TDLC300-100, 2 MIMO layers", two, "TDLC300-100", [9, 14, 19]),
    ]:
        real, fast = (_simulated(source, "ir,adaptive", means, channel=channel, drawn=how) for how in (False, True))
        row(label, " ".join(f"{gap:+.1f}" for gap in 100 * (fast.throughput / real.throughput - 1)))
    real = _simulated(table, "ir,adaptive,stacked", [3, 7, 11], channel="TDLB100-400")
    row("optimize less simulate, on TDLB100-400", " ".join(f"{gap:+.3f}" for gap in real.predicted - real.throughput))
