"""The downlink: its speed beside the uplink and Sionna, its memory, and its CDL channel against Sionna's."""

import json
import math
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import ks_2samp

import harqsim
from benchmarks.timing import command, in_turn, report_commands, row
from benchmarks.work import measured

TDL = {"prbs": 52, "mcs": 13, "rx_antennas": 2, "channel": "TDLC300-100"}
CDL = {"channel": "CDL-C", "delay_spread": 300, "doppler": 100, "tx_array": "1x4x2", "rx_array": "1x1x2"}
# Sionna's link has 11 data symbols, and no data beside the DM-RS.
SVD = CDL | {"downlink": True, "mcs": 13, "mimo_layers": 2, "precoder": "svd", "dmrs_symbols": 2, "dmrs_cdm_groups": 2}
warnings.filterwarnings("ignore", ".*present slot")


def _snr_for(link, bler):
    table = harqsim.measure(link, errors=100, min_per=bler / 1.5, workers=1)
    return round(harqsim.required_snr(table, bler).snr_db[0], 1)


def _sionna(python, options):
    printed = subprocess.check_output([python, Path(__file__).with_name("sionna_cdl.py"), json.dumps(options)])
    return tuple(map(float, printed.split()[-2:]))


def _sionna_link(python, link, **run):
    """Return Sionna's seconds and block errors on the sizes of one of our links."""
    sizes = {"payload": link.message_bits, "bits_per_symbol": link.mcs.bits_per_symbol, "code_rate": link.mcs.code_rate}
    return _sionna(python, SVD | sizes | {"prbs": link.grid.prbs} | run)


def _megabits_a_second(link, snr_db, slots=640):
    def run():
        began = time.process_time()
        packets = measured(link, snr_db, slots).packets
        return packets * link.message_bits / (time.process_time() - began) / 1e6

    return run


def speeds(args):
    """MCS 13 in 52 PRBs, each link at its BLER of 0.1: Mb/s of payload on one core, as the best CPU time."""
    links = {
        "uplink, 1 × 2, lmmse": harqsim.LdpcLink(**TDL, estimation="lmmse"),
        "downlink, 2 × 2, random, practical": harqsim.LdpcLink(
            **TDL, downlink=True, tx_antennas=2, estimation="practical"
        ),
        "CDL-C, 8 × 2, two layers, svd, perfect": harqsim.LdpcLink(**SVD, prbs=52),
    }
    snrs_db = {name: _snr_for(link, 0.1) for name, link in links.items()}
    cases = {name: _megabits_a_second(link, snrs_db[name]) for name, link in links.items()}
    uplink, downlink, clustered = links
    best = {name: max(own) for name, own in in_turn(cases, args.repeats).items()}
    for name, speed in best.items():
        row(name, f"{speed:.3g}")
    row("the downlink against the uplink", f"{best[downlink] / best[uplink]:.2f}")
    if args.sionna2:
        link, run = links[clustered], {"slots": 16, "batch": 4, "scaling": 4, "exact": False}
        seconds, _ = _sionna_link(args.sionna2, link, snr=snrs_db[clustered], **run)
        theirs = run["slots"] * link.message_bits / seconds / 1e6
        row("Sionna on that CDL link", f"{theirs:.3g}", f"{best[clustered] / theirs:.0f} times slower")


def memory(args):
    """273 PRBs with 32 × 4 antennas and four layers, on one worker, once."""
    link = "--downlink --prbs 273 --scs 30 --mcs 27 --mcs-table nr-2 --mimo-layers 4 --tx-antennas 32 --rx-antennas 4"
    link += " --delay-spread 100 --doppler 100 --estimation practical --workers 1"
    runs = [
        "bler --channel CDL-C --precoder svd --evm 1 --snr 40 --max-blocks 32",
        "simulate --channel TDL-C --precoder pmi --mean-snr 40 --scheme ir --rounds 1 --slots 64 --round-trip 1",
    ]
    report_commands({" ".join(run.split()[:5]): [command(*f"{run} {link}".split())] for run in runs})


def _statistics(gains, delays_ns):
    """Summarise path gains (runs, antennas, transmit antennas, paths, times)."""
    powers = np.square(np.abs(gains)).mean(axis=(0, 1, 2, 4))
    flat = gains.sum(axis=3) / math.sqrt(powers.sum())
    correlation = (gains * gains[..., :1].conj()).mean(axis=(0, 1, 2)).sum(axis=0).real / powers.sum()
    spread_ns = math.sqrt(np.cov(delays_ns, aweights=powers, ddof=0))
    return spread_ns, correlation / correlation[0], np.linalg.svd(flat[..., 0], compute_uv=False)


def against_sionna(args):
    """CDL against Sionna's: the statistics of 2000 realisations, ours first, and then one BLER."""
    runs, slots = 2000, 5
    row("", "delay spread, ns", "gap in time correlation", "median singular values", "KS distance (5 %: 0.043)")
    for model in "CDL-C", "CDL-D":
        for tx_array, rx_array in ("1x4x2", "1x1x2"), ("2x2x1", "1x2x1"):
            options = CDL | {"channel": model, "tx_array": tx_array, "rx_array": rx_array}
            channel = harqsim.LdpcLink(**SVD | options, prbs=1).chain.channel
            process, (delays_ns, powers, _) = (
                channel.start(runs, 1, np.random.default_rng(0)),
                np.array(channel.profile.taps).T,
            )
            rows = np.stack([process(slot).values[:, 0] for slot in range(slots)], axis=-1)
            gains = np.moveaxis(rows[..., 0, :, :] + 1j * rows[..., 1, :, :], -2, 1).reshape(runs, *rows.shape[1:4], -1)
            gains = gains * np.sqrt(powers)[:, None]
            ours = _statistics(gains, delays_ns)
            with tempfile.TemporaryDirectory() as folder:
                output = f"{folder}/paths.npz"
                _sionna(
                    args.sionna2, options | {"output": output, "slots": runs, "batch": 100, "times": slots, "rate": 1e3}
                )
                with np.load(output) as stored:
                    theirs = _statistics(stored["gains"], 1e9 * stored["delays"])
            medians = (" ".join(f"{value:.2f}" for value in np.median(each[2], axis=0)) for each in (ours, theirs))
            row(
                f"{model}, {tx_array} to {rx_array}",
                f"{ours[0]:.1f} / {theirs[0]:.1f}",
                f"{np.abs(ours[1] - theirs[1]).max():.3f}",
                " / ".join(medians),
                f"{max(ks_2samp(a, b).statistic for a, b in zip(ours[2].T, theirs[2].T, strict=True)):.3f}",
            )
    link, slots = harqsim.LdpcLink(**SVD, prbs=2), 3000
    snr_db = _snr_for(link, 0.3)
    low, high = (measured(link, snr_db + step, 20_000).per for step in (-0.5, 0.5))
    theirs = _sionna_link(args.sionna2, link, snr=snr_db, slots=slots, batch=100, scaling=4000, exact=True)[1] / slots
    ours, margin = (low + high) / 2, 1.96 * math.sqrt(theirs * (1 - theirs) * (1 / slots + 1 / 40_000))
    gap = f"Sionna needs {(theirs - ours) / (low - high):.2f} ± {margin / (low - high):.2f} dB more"
    row(f"BLER with svd in 2 PRBs at {snr_db} dB", f"{ours:.3f} / {theirs:.3f}", gap)
