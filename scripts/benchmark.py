#!/usr/bin/env python
"""Measures harqsim beside its peers, in turn and several times over. docs/performance.md has the results."""

import argparse
import platform
import re
from pathlib import Path

from benchmarks import (
    any_ldpc,
    chain,
    commands,
    decoders,
    downlink,
    eight_bits,
    exactness,
    harq,
    open_slot,
    release,
    scale,
    slot,
)

QUICK = {
    "turbo": decoders.turbo,
    "ldpc": decoders.ldpc,
    "ldpc8": eight_bits.speeds,
    "any-ldpc": any_ldpc.speeds,
    "slot": slot.speeds,
    "slot-growth": slot.growth,
    "open-slot": open_slot.speeds,
    "downlink": downlink.speeds,
    "adaptation": slot.adaptation,
    "targets": decoders.targets,
    "stages": chain.stages,
    "chain": chain.speeds,
    "threads": scale.threads,
    "startup": commands.startup,
    "optimizer": commands.optimizer,
    "adaptive": commands.adaptive,
    "simulate": commands.simulate,
    "impairments": commands.impairments,
    "files": commands.files,
    "growth": scale.growth,
}
SLOW = {
    "dask": scale.dask,
    "release": release.measure,
    "grants": harq.grants,
    "release-simulate": release.simulate,
    "slots-memory": open_slot.memory,
    "reproduce": commands.reproduce,
    "exactness": exactness.paired,
    "ldpc8-losses": eight_bits.losses,
    "ldpc8-floors": eight_bits.floors,
    "against-sionna": slot.against_sionna,
    "downlink-memory": downlink.memory,
    "cdl-against-sionna": downlink.against_sionna,
    "drawn": slot.drawn,
    "system-level": slot.system_level,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(QUICK)} (the default), {', '.join(SLOW)}")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--other", metavar="PATH", help="a checkout of another version of harqsim")
    parser.add_argument("--aff3ct", metavar="PATH", help="AFF3CT's binary")
    parser.add_argument("--sionna", metavar="PATH", help="a Python that has Sionna 1")
    parser.add_argument("--sionna2", metavar="PATH", help="a Python that has Sionna 2")
    parser.add_argument("--srsran", metavar="PATH", help="a program round srsRAN's LDPC decoder: see eight_bits.py")
    parser.add_argument("--aff3ct-decoder", metavar="PATH", help="a program round AFF3CT's SPA: see any_ldpc.py")
    parser.add_argument("--matrices", metavar="PATH", help="a checkout of aff3ct/configuration_files")
    args, parts = parser.parse_args(), QUICK | SLOW
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}; known: {', '.join(parts)}")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{model[1] if model else platform.processor()}; medians of {args.repeats}, with the least and the most")
    for name in args.parts or QUICK:
        print(f"\n== {name}: {parts[name].__doc__.splitlines()[0]}", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
