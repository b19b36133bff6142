"""The decoders side by side, on one core. Ours are called as a user calls them, with float32 LLRs."""

import functools
import os
import platform
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import optimize, special

import harqsim
from benchmarks import peers
from benchmarks.timing import in_turn, ratios, row, spread, timed
from benchmarks.work import LDPC, TURBO

LDPC_RATES = {"1/3": LDPC, "0.85": LDPC._replace(coded_bits=9984, ebn0_db=3.15)}


def _turbo(llr, **options):
    return timed(harqsim.turbo_decode, llr, TURBO.iterations, **options)


def _ldpc(llr, **options):
    return timed(harqsim.ldpc_decode, llr, LDPC.bits, iterations=LDPC.iterations, **options)


def _one_at_a_time(decode, llr):
    seconds, decoded = zip(*(decode(frame[None]) for frame in llr), strict=True)
    return sum(seconds), np.concatenate(decoded)


def _contestant(work, decode, frames):
    """Make a function that decodes the same frames each time, and returns its Mb/s and its frame error rate."""
    messages, llr = work.noisy_frames(frames)
    decode(llr[:1])  # compiles

    def run():
        seconds, decoded = decode(llr)
        return messages.size / seconds / 1e6, (decoded != messages).any(axis=1).mean()

    return run


def _aff3ct_turbo(program, frames=256):
    seconds, errors = peers.aff3ct(program, TURBO.bits, TURBO.iterations, TURBO.esn0_db, frames, 1)
    return frames * TURBO.bits / seconds / 1e6, errors / frames


def _compare(contestants, repeats, losses_db=None):
    results = in_turn(contestants, repeats)
    first = [speed for speed, _ in next(iter(results.values()))]
    row("", "Mb/s", "against the first", "frame error rate", "dB lost" if losses_db else "")
    for name, runs in results.items():
        speeds, error_rates = zip(*runs, strict=True)
        lost = f"{losses_db[name]:.2f}" if name in (losses_db or {}) else ""
        row(name, spread(speeds), spread(ratios(speeds, first)), f"{error_rates[0]:.3f}", lost)


def turbo(args):
    """The turbo decoders on 6144 bits in 18444, over BPSK at an Eb/N0 of 0.4 dB, with 6 iterations."""
    max_log = functools.partial(_turbo, algorithm="max-log", extrinsic_scale=0.75)
    contestants = {
        "map": _contestant(TURBO, _turbo, 512),
        "map, one packet a call": _contestant(TURBO, functools.partial(_one_at_a_time, _turbo), 64),
        "log-map": _contestant(TURBO, functools.partial(_turbo, algorithm="log-map"), 16),
        "max-log, scaled by 0.75": _contestant(TURBO, max_log, 512),
    }
    if args.aff3ct_turbo:
        contestants["AFF3CT, max*"] = functools.partial(_aff3ct_turbo, args.aff3ct_turbo)
    _compare(contestants, args.repeats)


def _middle_db(work, decode):
    """Find the Eb/N0 at which half of the frames fail. All decoders get the same noise."""

    def excess(ebn0_db):
        messages, llr = work._replace(ebn0_db=ebn0_db).noisy_frames(192)
        return special.logit(np.clip((decode(llr)[1] != messages).any(axis=1).mean(), 0.01, 0.99))

    return optimize.brentq(excess, work.ebn0_db - 0.5, work.ebn0_db + 1, xtol=0.004)


def ldpc(args):
    """The LDPC decoders on 8448 bits over BPSK, with 10 layered iterations, and the dB lost at a FER of 0.5."""
    names = "sum-product", "adjusted-min-sum", "offset-min-sum"
    decoders = {name: functools.partial(_ldpc, algorithm=name) for name in names}
    if args.srsran:
        decoders["srsRAN"] = functools.partial(peers.srsran, args.srsran, iterations=LDPC.iterations)
    for rate, work in LDPC_RATES.items():
        print(f"rate {rate}, at an Eb/N0 of {work.ebn0_db} dB")
        contestants = {name: _contestant(work, decode, 256) for name, decode in decoders.items()}
        contestants["sum-product, one packet a call"] = _contestant(work, functools.partial(_one_at_a_time, _ldpc), 32)
        middles_db = {name: _middle_db(work, decode) for name, decode in decoders.items()}
        losses_db = {name: middle_db - middles_db["sum-product"] for name, middle_db in middles_db.items()}
        _compare(contestants, args.repeats, losses_db)


def targets(args):
    """The share of their speed that the exact decoders keep when they are compiled for a narrower CPU."""
    choices = {"this CPU": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if platform.machine() in ("x86_64", "AMD64"):
        choices["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

    def speeds(env):
        module, folder = [sys.executable, "-m", __name__], Path(__file__).parent.parent
        return list(map(float, subprocess.check_output(module, env=os.environ | env, cwd=folder).split()))

    results = in_turn({name: functools.partial(speeds, env) for name, env in choices.items()}, args.repeats)
    native = np.transpose(results.pop("this CPU"))
    row("", "turbo", "LDPC")
    for name, runs in results.items():
        row(name, *(spread(shares) for shares in np.transpose(runs) / native))


if __name__ == "__main__":  # `targets` runs this module once for each CPU
    for contestant in _contestant(TURBO, _turbo, 128), _contestant(LDPC, _ldpc, 64):
        print(statistics.median(contestant()[0] for _ in range(5)))
