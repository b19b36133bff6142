"""The open slot: a user's function beside the built-in receiver, `link.draw` beside Sionna, and `harqsim slots`."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import harqsim
from benchmarks.timing import command, in_turn, report_commands, row
from benchmarks.work import measured

USUAL = {"prbs": 25, "mcs": 16, "rx_antennas": 2, "channel": "TDLC300-100"}
SNR_DB = 9.9  # lmmse has a BLER near 0.1 there
SIONNA = {"scs": 15, "mimo_layers": 1, "model": "C300", "spread": 300, "doppler": 100, "snr": SNR_DB, "slots": 100}


def _receiver(batch):
    return harqsim.demap(batch, *harqsim.equalize(batch, *harqsim.estimate_lmmse(batch)))


def _slots_a_second(function, slots=640):
    def speed():
        began = time.process_time()
        function(slots)
        return slots / (time.process_time() - began)

    return speed


def _sionna(python):
    given = json.dumps(USUAL | SIONNA | {"estimation": "perfect", "exact": False, "receive": False})
    printed = subprocess.check_output([python, Path(__file__).with_name("sionna_slot.py"), given])
    return SIONNA["slots"] / float(printed.split()[-2])


def speeds(args):
    """MCS 16 in 25 PRBs on TDLC300-100 with 2 antennas: slots in a second of CPU time, the best of each."""
    links = {
        "built-in lmmse": harqsim.LdpcLink(**USUAL, estimation="lmmse"),
        "estimation=estimate_lmmse": harqsim.LdpcLink(**USUAL, estimation=harqsim.estimate_lmmse),
        "receiver= the three public steps": harqsim.LdpcLink(**USUAL, receiver=_receiver),
    }
    cases = {name: _slots_a_second(lambda n, link=link: measured(link, SNR_DB, n)) for name, link in links.items()}
    cases["link.draw"] = _slots_a_second(lambda n: links["built-in lmmse"].draw(SNR_DB, n))
    best = {name: max(own) for name, own in in_turn(cases, args.repeats + 1).items()}
    row("", "slots a second", "against the built-in chain")
    for name, speed in best.items():
        row(name, f"{speed:,.0f}", f"{speed / best['built-in lmmse']:.2f}")
    if args.sionna2 and shutil.which(args.sionna2):
        theirs = max(_sionna(args.sionna2) for _ in range(2))
        row(
            "Sionna, with no receiver", f"{theirs:,.0f}", f"link.draw is {best['link.draw'] / theirs:.1f} times as fast"
        )


def memory(args):
    """The time and memory of harqsim slots, on 2 PRBs. The larger file takes 1.5 GB in the temporary folder."""
    words = "slots --mcs 16 --prbs 2 --channel TDLC300-100 --rx-antennas 2 --snr 10 --workers 1 -o s.h5 --slots"
    command(*words.split(), 16)  # compiles
    report_commands({f"{slots:,} slots": [command(*words.split(), slots)] for slots in (1000, 100_000)})
