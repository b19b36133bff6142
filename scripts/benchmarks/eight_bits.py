"""The 8-bit LDPC decoder: its speed, and the dB that it loses."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, special

import harqsim
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import LDPC, measured

ADJUSTED = {"algorithm": "adjusted-min-sum"}
WORKS = {"1/3": LDPC, "0.85": LDPC._replace(coded_bits=9984, ebn0_db=3.15)}


def _ours(**options):
    return lambda llr: timed(harqsim.ldpc_decode, llr, LDPC.bits, iterations=LDPC.iterations, **options)


def _srsran(program):
    """`PROGRAM IN OUT N ITERATIONS` decodes frames of N float32 LLRs into bytes of 0 or 1, and prints its seconds."""

    def decode(llr):
        with tempfile.TemporaryDirectory() as folder:
            llr.tofile(heard := Path(folder) / "in")
            printed = subprocess.check_output(
                [program, heard, f"{folder}/out", str(llr.shape[1]), str(LDPC.iterations)]
            )
            return float(printed), np.fromfile(f"{folder}/out", np.uint8).reshape(len(llr), -1)

    return decode


def _frames(work, frames):
    messages, llr = work.noisy_frames(frames, np.random.default_rng(0))
    return messages, np.ascontiguousarray(llr[:, : work.coded_bits])


def _middle_db(work, decode):
    """The Eb/N0 at which half of the frames fail. All decoders get the same noise."""

    def excess(ebn0_db):
        messages, llr = _frames(work._replace(ebn0_db=ebn0_db), 192)
        return special.logit(np.clip((decode(llr)[1] != messages).any(axis=1).mean(), 0.01, 0.99))

    return optimize.brentq(excess, work.ebn0_db - 0.5, work.ebn0_db + 1, xtol=0.004)


def speeds(args):
    """8448 bits, BPSK, 10 iterations, on one core: Mb/s, the ratio to the first, and the dB lost at a FER of 0.5."""
    decoders = {
        "adjusted-min-sum": _ours(**ADJUSTED),
        "offset-min-sum": _ours(algorithm="offset-min-sum"),
        "exact": _ours(),
    }
    if args.srsran and shutil.which(args.srsran):
        decoders["srsRAN"] = _srsran(args.srsran)
    for rate, work in WORKS.items():
        middles = {name: _middle_db(work, decode) for name, decode in decoders.items()}
        messages, llr = _frames(work, 256)
        cases = {name: lambda d=decode, m=messages, x=llr: m.size / d(x)[0] / 1e6 for name, decode in decoders.items()}
        results = in_turn(cases, 3 * args.repeats)
        for name, own in results.items():
            faster = spread(ratios(results["adjusted-min-sum"], own))
            row(f"ldpc_decode at {rate}, {name}", spread(own), faster, f"{middles[name] - middles['exact']:.2f} dB")

    def chain(link):
        packets = 10**7 // link.message_bits
        measured(link, LDPC.esn0_db, 1)
        return lambda: packets * link.message_bits / timed(measured, link, LDPC.esn0_db, packets)[0] / 1e6

    links = {"8 bits": LDPC.link(**ADJUSTED), "exact": LDPC.link()}
    links["8 bits, blocks of 256"] = LDPC.link(message_bits=256, coded_bits=768, **ADJUSTED)
    results = in_turn({name: chain(link) for name, link in links.items()}, args.repeats)
    for name, own in results.items():
        row(f"whole chain at 1/3, {name}", spread(own), spread(ratios(results["8 bits"], own)))


def losses(args):
    """The dB that the 8-bit decoder needs beyond the exact one at a BLER of 1e-2, on the same packets."""
    for modulation, channel in ("qpsk", "awgn"), ("256qam", "awgn"), ("qpsk", "TDLC300-100"), ("256qam", "TDLC300-100"):
        for bits in 40, 1000, 8448:
            cells = []
            for rate in 0.2, 0.5, 0.92:
                symbols = round(bits / rate / (2 if modulation == "qpsk" else 8))
                options = {"message_bits": bits, "symbols": symbols, "modulation": modulation}
                if channel != "awgn":
                    options |= {"prbs": -(-symbols // 144), "channel": channel, "rx_antennas": 2}
                cells.append(f"{rate}: {_loss_db(options):.2f}")
            row(f"{modulation}, {channel}, {bits} bits", *cells)


def _loss_db(options):
    """Measure the 8-bit decoder's loss: both decoders get the same packets at two SNRs round the target BLER."""
    fast = harqsim.measure(harqsim.LdpcLink(**options, **ADJUSTED), levels=1, errors=30, min_per=0.008)
    middle = harqsim.required_snr(fast, 0.01).snr_db[0]
    if np.isnan(middle):
        return np.nan
    step = max((middle - harqsim.required_snr(fast, 0.03).snr_db[0]) / 2, 0.03)
    plan = {"levels": 1, "errors": 10**9, "max_packets": 4000 if options["message_bits"] > 1000 else 12_000}

    def log_bler(snr_db, **decoder):
        return np.log(harqsim.measure(harqsim.LdpcLink(**options, **decoder), snr=snr_db, **plan).to_frame().per + 1e-4)

    ours = log_bler([middle - 2 * step, middle], **ADJUSTED)
    exact = log_bler([middle - 2 * step])
    return (ours[0] - exact[0]) / (ours[0] - ours[1]) * 2 * step


def floors(args):
    """The 8-bit decoder's curves down to a BLER of 1e-5, which would show an error floor."""
    for bits, rate in (256, 1 / 2), (8448, 0.85):
        options = {"message_bits": bits, "code_rate": rate, "modulation": "qpsk"}
        print(options)
        print(harqsim.bler(**options, **ADJUSTED, errors=10, min_per=1e-5).tail(7).to_string(index=False))
