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

SPEEDS = {
    "slot": slot.speeds,
    "slot-growth": slot.growth,
    "largest-slot": slot.largest,
    "downlink": downlink.speeds,
    "downlink-memory": downlink.memory,
    "open-slot": open_slot.speeds,
    "slots-memory": open_slot.memory,
    "grants": harq.grants,
    "ldpc": decoders.ldpc,
    "turbo": decoders.turbo,
    "any-ldpc": any_ldpc.speeds,
    "targets": decoders.targets,
    "chain": chain.speeds,
    "stages": chain.stages,
    "startup": commands.startup,
    "compiling": commands.compiling,
    "optimizer": commands.optimizer,
    "growth": scale.growth,
    "threads": scale.threads,
    "dask": scale.dask,
}
# These run only when they are named. The first two need --other, and docs/validation.md has the results of the rest.
ON_REQUEST = {
    "release": release.measure,
    "release-simulate": release.simulate,
    "exactness": exactness.paired,
    "ldpc8-losses": eight_bits.losses,
    "ldpc8-floors": eight_bits.floors,
    "against-sionna": slot.against_sionna,
    "cdl-against-sionna": downlink.against_sionna,
    "drawn": slot.drawn,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(SPEEDS)} (the default), {', '.join(ON_REQUEST)}")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--other", metavar="PATH", help="a checkout of another version of harqsim")
    parser.add_argument("--sionna2", metavar="PATH", help="a Python that has Sionna 2")
    parser.add_argument("--srsran", metavar="PATH", help="a program round srsRAN's LDPC decoder: see peers.py")
    parser.add_argument("--aff3ct-decoder", metavar="PATH", help="a program round AFF3CT's LDPC decoder: see peers.py")
    parser.add_argument("--aff3ct-turbo", metavar="PATH", help="a program round AFF3CT's turbo decoder: see peers.py")
    parser.add_argument("--matrices", metavar="PATH", help="a checkout of aff3ct/configuration_files")
    args, parts = parser.parse_args(), SPEEDS | ON_REQUEST
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {', '.join(unknown)}; known: {', '.join(parts)}")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{model[1] if model else platform.processor()}; medians of {args.repeats}, with the least and the most")
    for name in args.parts or SPEEDS:
        print(f"\n== {name}: {parts[name].__doc__.splitlines()[0]}", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
