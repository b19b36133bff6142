"""The schemes that share slots, and a scheduler in Python."""

import time

import harqsim
from benchmarks.timing import ROOT, command, in_turn, ratios, report_commands, row, spread

FAMILY = ROOT / "data/family"
LINK = {"channel": "TDLC300-100", "rx_antennas": 2, "estimation": "lmmse", "workers": 1}


class Partial(harqsim.Scheduler):
    """partial-ir with its usual shares."""

    def schedule(self, slot):
        grants, used = [], 0
        for packet in slot.waiting:
            prbs = max(1, round((0.25, 0.5, 1)[packet.transmissions - 1] * packet.first_prbs))
            if used + prbs <= slot.prbs:
                grants.append(harqsim.Grant(packet, used, prbs))
                used += prbs
        if slot.prbs - used >= 4:
            grants.append(harqsim.Grant(None, used, slot.prbs - used))
        return grants


def _seconds_per_slot(source, scheme, mean, **options):
    began = time.process_time()
    frame = harqsim.simulate(source, scheme, 4, mean, **LINK, **options)
    return (time.process_time() - began) / frame.slots[0]


def grants(args):
    """Slots in a second of CPU time on TDLC300-100 at 10 dB, settling included; a Python scheduler; the memory."""
    family = harqsim.load_all(FAMILY)
    adapted = {"link_adaptation": True, "slots": 8000}
    cases = {
        "ir, MCS 16": lambda: _seconds_per_slot(family["nr-1_mcs-16"], "ir", 10, slots=8000),
        "ir, link adaptation": lambda: _seconds_per_slot(family, "ir", 10, **adapted),
        "vl-ir, link adaptation": lambda: _seconds_per_slot(
            family, "vl-ir", 10, target_bler=0.8, need_multiples=[1, 1.5, 3], **adapted
        ),
    }
    harqsim.simulate(family, "ir,partial-ir", 2, 10, link_adaptation=True, slots=512, **LINK)  # loads the kernels
    seconds = in_turn(cases, args.repeats)
    row("", "slots/s", "against the row above")
    for (name, own), above in zip(seconds.items(), [None, *seconds.values()], strict=False):
        row(name, spread([1 / each for each in own]), spread(ratios(above, own)) if above else "")

    def drawn(scheme):
        return _seconds_per_slot(family["nr-1_mcs-16"], scheme, 7, drawn=True, slots=40_000)

    drawn("partial-ir")
    built_in, own = in_turn({1: lambda: drawn("partial-ir"), 2: lambda: drawn(Partial)}, args.repeats).values()
    row(
        "a scheduler in Python adds, for each slot",
        spread([1e6 * (b - a) for a, b in zip(built_in, own, strict=True)]) + " µs",
    )
    words = ["simulate", FAMILY / "nr-1_mcs-16.h5", "--scheme=partial-ir", "--rounds=4", "--mean-snr=7", "--workers=1"]
    words += ["--channel=TDLC300-100", "--rx-antennas=2"]
    report_commands({f"partial-ir, {n:,} slots": [command(*words, f"--slots={n}")] for n in (3000, 30_000)})
