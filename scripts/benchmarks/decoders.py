"""The decoders side by side, on one core."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import harqsim
from benchmarks import peers
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import BITS, ITERATIONS, bpsk_link, esn0_db, measured, noisy_frames, result
from harqsim.codes.lte.decoder import Decoder, Decoding
from harqsim.codes.soft import from_llrs
from harqsim.simd.layout import from_words, to_rows, to_words


def ours(rng, algorithm="map", bits=BITS, frames=1024, scale=1.0, whole_chain=False):
    """The decoder alone: its input is already in lanes, and in its own kind of soft value."""

    def run(frames=frames):
        messages, llr = noisy_frames(frames, bits, rng)
        rows, sent, wanted = to_rows(llr.reshape(frames, -1)), to_words(messages), np.ones(frames, bool)
        from_llrs(rows, bits, algorithm)
        positions, how = np.arange(rows.shape[1], dtype=np.int32), Decoding(algorithm, ITERATIONS, False, scale)
        decoder = Decoder(bits, positions, how, frames, keep_bits=True)
        seconds, outcome = timed(lambda: decoder.feed(0, rows, sent, wanted) or decoder.finish())
        found = result(seconds, messages, from_words(outcome.bits, frames))
        if whole_chain:
            link = bpsk_link(bits, algorithm=algorithm, extrinsic_scale=scale)
            seconds, _ = timed(measured, link, esn0_db(bits), 4 * frames)
            found = found._replace(whole_chain=4 * frames * bits / seconds / 1e6)
        return found

    run(1)  # compiles
    return run


def public(rng):
    def run():
        messages, llr = noisy_frames(1024, BITS, rng)
        seconds, decoded = timed(harqsim.turbo_decode, llr, ITERATIONS)
        return result(seconds, messages, decoded)

    return run


def compare(args):
    """6144 bits in 18444, BPSK at an Eb/N0 of 0.4 dB, 6 iterations, in Mb/s of message bits."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        contestants = {
            "harqsim map (exact)": ours(rng, whole_chain=True),
            "harqsim map, 3840 bits": ours(rng, bits=3840),
            "harqsim turbo_decode, from float32 LLRs": public(rng),
            "harqsim log-map (exact)": ours(rng, "log-map", frames=24),
            "harqsim max-log, scaled by 0.75": ours(rng, "max-log", scale=0.75, whole_chain=True),
            "AFF3CT max* (exact)": peers.aff3ct(rng, args.aff3ct, 32, exact=True),
            "AFF3CT max-log, float": peers.aff3ct(rng, args.aff3ct, 32),
            "AFF3CT max-log, 16 bits": peers.aff3ct(rng, args.aff3ct, 16),
            "AFF3CT max-log, 8 bits": peers.aff3ct(rng, args.aff3ct, 8),
            "IT++ LOGMAP (exact)": peers.itpp(rng, folder),
            "CommPy": peers.commpy(rng),
        }
        results = in_turn({name: run for name, run in contestants.items() if callable(run)}, args.repeats)
    row("", "decoder alone", "map is faster by", "whole chain", "frame errors")
    baseline = [each.speed for each in results["harqsim map (exact)"]]
    for name, run in contestants.items():
        if name not in results:
            row(name, run)
            continue
        speeds, frames, errors, chains = zip(*results[name], strict=True)
        wrong = f"{sum(errors) / sum(frames):.3f} of {sum(frames)}"
        row(name, spread(speeds), spread(ratios(baseline, speeds)), spread(chains) if chains[0] else "", wrong)


def targets(args):
    """The exact decoder alone when it is compiled for narrower CPUs, in Mb/s."""
    choices = {"this CPU": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if platform.machine() in ("x86_64", "AMD64"):
        choices["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

    def speed(env):
        module, folder = [sys.executable, "-m", __name__], Path(__file__).parent.parent
        return lambda: float(subprocess.check_output(module, env=os.environ | env, cwd=folder))

    results = in_turn({name: speed(env) for name, env in choices.items()}, args.repeats)
    for name, speeds in results.items():
        row(name, spread(speeds), spread(ratios(speeds, results["this CPU"])) + " of this CPU")


if __name__ == "__main__":
    contestant = ours(np.random.default_rng(0), frames=256)
    print(statistics.median(contestant().speed for _ in range(5)))
