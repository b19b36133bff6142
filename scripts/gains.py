#!/usr/bin/env python
"""Makes the tables and the figure of docs/gains.md, by simulating HARQ bit by bit."""

import argparse
import io
import math
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import harqsim
from harqsim.plots.style import MEAN_SNR_LABEL, look_of, save_figure

ROOT = Path(__file__).parent.parent
FAMILY = ROOT / "data/family"
PAPERS = {
    "turbo": {"first": "lte/rate-3.75_offset-6.25.h5", "parity": "parity/rate-3.75.h5"},
    "LDPC": {"first": "nr/rate-3.75_known-bits-first.h5", "parity": "nr/rate-3.75_known-bits-parity.h5"},
}
ROUNDS, TARGET, CAP = 4, 3, 2e-4
CHANNELS, RECEIVER = ("TDLC300-100", "TDLA30-10"), {"rx_antennas": 2, "estimation": "lmmse"}
MISREAD = ("ack_to_nack", "nack_to_ack")
COSTS = ["residual_loss", "residual_loss_low", "residual_loss_high", "mean_delay", "delay_p99"]
PRICES = ["residual_loss", "mean_latency_ms", "latency_p99_ms", "feedback_bits", "grants_per_slot", "processes"]
NAMES = {
    "ir": "ir: retransmit on the whole slot",
    "partial-ir": "partial-ir: on a fixed share",
    "stacked": "stacked: parity inside the next packet",
    "vl-ir": "vl-ir: on as many PRBs as it lacks",
}
SCHEMES, MEANS, MAX_LOSS = list(NAMES), range(-5, 26, 5), 1e-3
CONFIGS = dict(zip(CHANNELS, [ROOT / "configs/headline.toml", ROOT / "configs/headline-slow.toml"], strict=True))
CONFIG = f'''# Four HARQ schemes with link adaptation, bit by bit, at the best settings that scripts/gains.py found.
# harqsim simulate data/family {{path}} --plot throughput.png
link-adaptation = true
scheme = "{",".join(SCHEMES)}"
rounds = {ROUNDS}
max-loss = {MAX_LOSS}
channel = "{{channel}}"
rx-antennas = 2
estimation = "lmmse"
mean-snr = "-5:25:5"
slots = 4000
target-bler = "best"
shares = "best"
# Each line has a scheme, a mean SNR in dB, the target BLER, and for partial-ir the shares.
best-settings = """
{{settings}}
"""
'''


def show(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format), flush=True)


def needed(tables, scheme, slots, cap=CAP, *, crude=False, **options):
    """The mean SNR for the target, with the best table that is predicted to meet the cap.

    Real bits are simulated at the predicted SNR, and the prediction's slope takes them to the target.
    """
    known = {name: value for name, value in options.items() if name not in MISREAD}
    predicted = [harqsim.gains(table, TARGET, scheme, ROUNDS, max_loss=cap, **known).mean_snr_db[0] for table in tables]
    table, snr_db = tables[np.nanargmin(predicted)], np.nanmin(predicted)
    if scheme == "adaptive":
        options["max_loss"] = cap
    slope = harqsim.optimize(table, scheme, ROUNDS, snr_db + np.array([0.01, 0.51]), **known).throughput.diff()[1] / 0.5
    source = harqsim.link_of(table) if crude else table
    row = harqsim.simulate(source, scheme, ROUNDS, snr_db + 0.01, slots=slots, **options).iloc[0]
    found = {"scheme": scheme, "mcs": table.link.get("mcs"), "predicted_db": snr_db}
    found["snr_db"] = row.mean_snr_db + (TARGET - row.throughput) / slope
    found["margin_db"] = (row.throughput_high - row.throughput) / slope
    return found | dict(row[COSTS]) | {"decodings": row.decodings / row.slots}


def with_gain(label, row, baseline):
    margin_db = math.hypot(row["margin_db"], baseline["margin_db"])
    return {"case": label, "gain_db": baseline["snr_db"] - row["snr_db"], "gain_margin_db": margin_db} | row


def high_mcss():
    return [table for table in harqsim.load_all(FAMILY).values() if table.rate > TARGET]


def flat(args):
    """Flat Rayleigh fading, at 3 bits a symbol: each scheme at its best MCS under the cap on the loss."""
    tables = high_mcss()
    baseline = needed(tables, "ir", 3 * args.slots)
    rows = [with_gain("", baseline, baseline), with_gain("", needed(tables, "stacked", 3 * args.slots), baseline)]
    for label, scheme, options in [
        ("max-age 8", "stacked", {"max_age": 8}),
        ("crude rule", "stacked", {"crude": True}),
        ("capped", "adaptive", {}),
        ("4 levels", "stacked", {"levels": 4}),
        ("2 levels", "stacked", {"levels": 2}),
        ("SNR error", "stacked", {"snr_error": 1}),
    ]:
        rows.append(with_gain(label, needed(tables, scheme, args.slots, **options), baseline))
    misread = dict.fromkeys(MISREAD, 0.01)
    ir, stacked = (needed(tables, scheme, args.slots, **misread) for scheme in ("ir", "stacked"))
    show([*rows, with_gain("1 % misread", ir, ir), with_gain("1 % misread", stacked, ir)])


def paper(args):
    """The paper's link, at its one rate, with no cap on the loss; and the predicted gain with the cap."""
    for code, paths in PAPERS.items():
        tables = {carried: harqsim.load(ROOT / "data" / path) for carried, path in paths.items()}
        baseline, rows = needed([tables["first"]], "ir", args.slots, None), []
        for scheme, carried in ("ir", "first"), ("layered", "first"), ("adaptive", "parity"), ("stacked", "parity"):
            row = baseline if scheme == "ir" else needed([tables[carried]], scheme, args.slots, None)
            capped = harqsim.gains(tables[carried], TARGET, scheme, ROUNDS, max_loss=CAP).gain_db[0]
            rows.append(with_gain(code, row, baseline) | {"capped_gain_db": capped})
        show(rows)


def replayed(channel, *words):
    """The rows of a channel's config, as the command line gives them."""
    command = [sys.executable, "-m", "harqsim", "simulate", FAMILY, CONFIGS[channel], "--format=csv", *words]
    return pd.read_csv(io.BytesIO(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def search(args):
    """Search each scheme's best settings at each SNR, and store them in the headline's configs."""
    for channel in args.channels:
        options = {
            "link_adaptation": True,
            "target_bler": "best",
            "shares": "best",
            "max_loss": MAX_LOSS,
            "drawn": True,
        }
        frame = harqsim.simulate(FAMILY, SCHEMES, ROUNDS, MEANS, channel=channel, slots=3000, **RECEIVER, **options)
        lines = [
            f"{row.scheme} {row.mean_snr_db:g} {row.target_bler:g} {row.shares}".strip() for row in frame.itertuples()
        ]
        path = CONFIGS[channel]
        path.write_text(CONFIG.format(path=path.relative_to(ROOT), channel=channel, settings="\n".join(lines)))
        print(f"Wrote {path}")


def headline(args):
    """Replay those configs bit by bit, and draw the README's figure."""
    for channel in args.channels:
        frame = replayed(channel)
        frame["margin"] = frame.throughput_high - frame.throughput
        print(channel)
        show(frame[["scheme", "mean_snr_db", "throughput", "margin", "capacity", "target_bler", "shares", *PRICES]])
        if channel == CHANNELS[0]:
            draw(frame, args.figures / "throughput.png")


def losses(args):
    """Replay those configs at 10 dB, for long enough to bound the loss."""
    for channel in args.channels:
        frame = replayed(channel, "--mean-snr=10", f"--slots={args.slots}", "--seed=1")
        print(channel)
        show(frame[["scheme", "throughput", "throughput_high", "residual_loss", "residual_loss_high"]])


def code_block_groups(args):
    """cbg beside ir, on 273 PRBs and a channel that changes within the slot."""
    link = {"mcs": 16, "prbs": 273, "scs": 30, "rx_antennas": 2, "round_trip": 0.5, "slots": args.slots // 50}
    for channel in "TDLC300-100", "TDLC300-1000":
        frame = harqsim.simulate(None, "ir,cbg", ROUNDS, [7, 8, 9], channel=channel, **link)
        print(channel)
        show(frame[["scheme", "mean_snr_db", "throughput", "throughput_high", "first_bler", "grants_per_slot"]])


def draw(frame, path):
    left, right = Figure((9, 4), layout="constrained").subplots(1, 2, width_ratios=[3, 2])
    ceiling = frame.groupby("mean_snr_db").capacity.mean()
    left.plot(ceiling, color="0.45", linestyle=":", label="capacity")
    for i, (scheme, rows) in enumerate(frame.groupby("scheme", sort=False)):
        left.errorbar(rows.mean_snr_db, rows.throughput, rows.margin, label=NAMES[scheme], markersize=4, **look_of(i))
        right.plot(rows.mean_snr_db, rows.mean_latency_ms, markersize=4, **look_of(i))
    for ax, label in (left, "Throughput (bits per resource element)"), (right, "Mean latency (ms)"):
        ax.set(xlabel=MEAN_SNR_LABEL, ylabel=label, ylim=(0, None))
        ax.grid(alpha=0.3, linewidth=0.6)
    left.legend(frameon=False, loc="upper left", fontsize="small")
    title = "HARQ with link adaptation on TDLC300-100: 25 PRBs, 2 antennas, LMMSE estimation, 8 ms round trip"
    left.figure.suptitle(title, fontsize="medium")
    save_figure(left, path)


def main():
    parts = {part.__name__: part for part in (search, headline, losses, code_block_groups, flat, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--slots", type=int, default=20_000, help="for a point; some take a multiple")
    parser.add_argument("--figures", type=Path, default=ROOT / "docs", help="the folder to draw in")
    parser.add_argument("--channels", nargs="+", choices=CHANNELS, default=CHANNELS, help="for the headline's parts")
    args = parser.parse_args()
    warnings.simplefilter("ignore", harqsim.HarqsimWarning)  # they speak of caps that some MCSs cannot meet
    for name in args.parts:
        print(f"\n== {name}: {parts[name].__doc__}", flush=True)
        parts[name](args)


if __name__ == "__main__":
    main()
