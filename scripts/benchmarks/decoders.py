"""The decoders side by side, on one core."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import LDPC, TURBO, measured, result
from harqsim.codes.soft import from_llrs
from harqsim.simd.layout import from_words, to_rows, to_words


def ours(work, rng, frames=256, whole_chain=True, **options):
    """Make a contestant of our decoder alone, whose input is already in lanes and in its own kind of soft value."""
    link = work.link(**options)
    code = link.chain.code
    (block,) = code.blocks

    def run(frames=frames):
        messages, llr = work.noisy_frames(frames, rng)
        rows = to_rows(np.pad(llr.reshape(frames, -1), ((0, 0), (block.length - work.coded_bits, 0))))
        from_llrs(rows, block.size, code.decoding.soft)
        decoder = code.decoder(block, np.arange(block.length, dtype=np.int32), frames, True)
        batch = rows, to_words(messages), np.ones(frames, bool)
        seconds, outcome = timed(lambda: decoder.feed(0, *batch) or decoder.finish())
        found = result(seconds, messages, from_words(outcome.bits, frames))
        if whole_chain:
            seconds, _ = timed(measured, link, work.esn0_db, 8 * frames)
            found = found._replace(whole_chain=8 * frames * work.bits / seconds / 1e6)
        return found

    run(1)  # compiles
    return run


def public(work, rng, frames, calls=1):
    def run():
        batches = [work.noisy_frames(frames, rng) for _ in range(calls)]
        seconds, decoded = timed(lambda: [work.decode(work, llr) for _, llr in batches])
        return result(seconds, np.concatenate([messages for messages, _ in batches]), np.concatenate(decoded))

    run()
    return run


def turbo(args):
    """The turbo decoders' speed in Mb/s of message bits: 6144 bits in 18444, BPSK at Eb/N0 0.4 dB, 6 iterations."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        contestants = {
            "harqsim map (exact)": ours(TURBO, rng, 512),
            "turbo_decode, from float32 LLRs": public(TURBO, rng, 512),
            "turbo_decode, one packet at a time": public(TURBO, rng, 1, 40),
            "harqsim log-map (exact)": ours(TURBO, rng, 16, False, algorithm="log-map"),
            "harqsim max-log, scaled by 0.75": ours(TURBO, rng, 512, algorithm="max-log", extrinsic_scale=0.75),
            "AFF3CT max* (exact)": peers.aff3ct_turbo(rng, args.aff3ct, 32, exact=True),
            "AFF3CT max-log, float": peers.aff3ct_turbo(rng, args.aff3ct, 32),
            "AFF3CT max-log, 16 bits": peers.aff3ct_turbo(rng, args.aff3ct, 16),
            "AFF3CT max-log, 8 bits": peers.aff3ct_turbo(rng, args.aff3ct, 8),
            "IT++ LOGMAP (exact)": peers.itpp(rng, folder),
            "CommPy": peers.commpy(rng),
        }
        _compare(contestants, args.repeats)


def ldpc(args):
    """The LDPC decoders' speed in Mb/s of message bits: 8448 bits in 25344, BPSK at Eb/N0 0.6 dB, 10 iterations."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        contestants = {
            "harqsim sum-product (exact)": ours(LDPC, rng),
            "ldpc_decode, from float32 LLRs": public(LDPC, rng, 256),
            "ldpc_decode, one packet at a time": public(LDPC, rng, 1, 40),
            "harqsim log-sum-product (exact)": ours(LDPC, rng, 16, False, algorithm="log-sum-product"),
            "harqsim min-sum, scaled by 0.75": ours(LDPC, rng, algorithm="min-sum"),
            "harqsim sum-product, 20 flooding iterations": ours(LDPC, rng, 128, schedule="flooding", iterations=20),
            "AFF3CT sum-product (exact)": peers.aff3ct_ldpc(rng, args.aff3ct, folder, 32),
            "AFF3CT offset min-sum, 16 bits": peers.aff3ct_ldpc(rng, args.aff3ct, folder, 16),
            "Sionna sum-product, 20 flooding iterations": peers.sionna(rng, args.sionna, 20),
        }
        _compare(contestants, args.repeats)


def _compare(contestants, repeats):
    results = in_turn({name: run for name, run in contestants.items() if callable(run)}, repeats)
    row("", "decoder alone", "the first is faster by", "whole chain", "the first is faster by", "frame errors")
    first = next(iter(results.values()))
    for name, run in contestants.items():
        if name not in results:
            row(name, run)
            continue
        speeds, frames, errors, chains = zip(*results[name], strict=True)
        cells = [spread(speeds), spread(ratios([each.speed for each in first], speeds)), "", ""]
        if chains[0]:
            cells[2:] = spread(chains), spread(ratios([each.whole_chain for each in first], chains))
        row(name, *cells, f"{sum(errors) / sum(frames):.3f} of {sum(frames)}")


def targets(args):
    """The exact decoders alone when they are compiled for narrower CPUs, in Mb/s."""
    choices = {"this CPU": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if platform.machine() in ("x86_64", "AMD64"):
        choices["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

    def speed(code, env):
        module, folder = [sys.executable, "-m", __name__, code], Path(__file__).parent.parent
        return lambda: float(subprocess.check_output(module, env=os.environ | env, cwd=folder))

    for code in "turbo", "ldpc":
        results = in_turn({name: speed(code, env) for name, env in choices.items()}, args.repeats)
        for name, speeds in results.items():
            row(f"{code}, {name}", spread(speeds), spread(ratios(speeds, results["this CPU"])) + " of this CPU")


if __name__ == "__main__":
    contestant = ours({"turbo": TURBO, "ldpc": LDPC}[sys.argv[1]], np.random.default_rng(0), 128, False)
    print(statistics.median(contestant().speed for _ in range(5)))
