#!/usr/bin/env python
"""Runs the PUSCH requirements of TS 38.104 §8.2.1.2, or the PDSCH ones of TS 38.101-4, and prints how each is met."""

import argparse
import sys
import tomllib
from pathlib import Path

import pandas as pd

import harqsim

CONFIGS = Path(__file__).parent.parent / "configs"
LINK = ["scs", "prbs", "mimo_layers", "rx_antennas", "channel", "mcs"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--downlink", action="store_true", help="run the throughput cases of configs/pdsch")
    parser.add_argument("--estimation", default="lmmse,ls", help="in the uplink")
    parser.add_argument("--slots", type=int, default=1000, help="for each row")
    parser.add_argument("--most-prbs", type=int, default=275)
    parser.add_argument("--margins", action="store_true", help="also search each SNR for 70 %%, which takes longer")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    missed = downlink(args) if args.downlink else uplink(args)
    sys.exit(f"{missed} are not shown to be met." if missed else 0)


def downlink(args):
    missed = 0
    print("config,required_db,required_percent,percent,percent_low,margin_db")
    for row in pd.read_csv(CONFIGS / "pdsch/requirements.csv").itertuples():
        config = tomllib.loads((CONFIGS / "pdsch" / row.config).read_text())
        options = {name.replace("-", "_"): value for name, value in config.items()}
        if "at_percent" not in options or options["prbs"] > args.most_prbs:
            continue
        options |= {"slots": args.slots, "workers": args.workers}
        found = harqsim.simulate(**options | {"at_percent": None}, mean_snr=row.snr_db).iloc[0]
        low = found.throughput_percent * found.throughput_low / found.throughput
        margin = f"{row.snr_db - harqsim.simulate(**options).mean_snr_db[0]:.1f}" if args.margins else ""
        missed += low < options["at_percent"]
        figures = row.snr_db, options["at_percent"], f"{found.throughput_percent:.1f}", f"{low:.1f}", margin
        print(row.config, *figures, sep=",", flush=True)
    return missed


def uplink(args):
    missed = 0
    print("frc", *LINK, "estimation", "required_db", "percent", "percent_low", "margin_db", sep=",")
    for row in pd.read_csv(CONFIGS / "pusch/requirements.csv").query(f"prbs <= {args.most_prbs}").to_dict("records"):
        for estimation in args.estimation.split(","):
            link = harqsim.LdpcLink(**{name: row[name] for name in LINK}, estimation=estimation)
            assert link.message_bits == row["payload_bits"]
            options = {"scheme": "ir", "rounds": 4, "slots": args.slots, "workers": args.workers}
            found = harqsim.simulate(link, mean_snr=row["snr_db"], **options).iloc[0]
            low, margin = 100 * found.throughput_low / link.rate, ""
            if args.margins:
                margin = f"{row['snr_db'] - harqsim.simulate(link, at_percent=70, **options).mean_snr_db[0]:.1f}"
            missed += low < 70
            figures = row["snr_db"], f"{found.throughput_percent:.1f}", f"{low:.1f}", margin
            print(row["frc"], *(row[name] for name in LINK), estimation, *figures, sep=",", flush=True)
    return missed


if __name__ == "__main__":
    main()
