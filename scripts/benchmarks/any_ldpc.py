"""A user's LDPC codes beside NR's: the decoder's speed, and the time to get ready."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import harqsim
from benchmarks import peers
from benchmarks.timing import ROOT, command, in_turn, ratios, row, spread
from harqsim.codes.llrs import decode_llrs

ITERATIONS, ESN0_DB = 10, -1.5
# This runs in either checkout, and prints the CPU seconds of each kind of work on NR's graph 1.
_NR_SECONDS = """
import time, numpy as np, harqsim
def best(work):
    seconds = []
    for _ in range(8):
        began = time.process_time(); work(); seconds.append(time.process_time() - began)
    return min(seconds)
llr = np.random.default_rng(0).normal(1.7, 1.8, (64, 25344)).astype(np.float32)
for name in "sum-product", "adjusted-min-sum":
    print(best(lambda: harqsim.ldpc_decode(llr, 8448, 1, 10, algorithm=name)))
    for bits in 8448, 256:
        link = harqsim.LdpcLink(message_bits=bits, code_rate=1 / 3, modulation="qpsk", algorithm=name, iterations=10)
        print(best(lambda: link.counts(0, [-1], [np.random.default_rng(0), np.random.default_rng(1)])))
"""
_NR_WORK = [
    f"{name}, {work}" for name in ("exact", "8 bits") for work in ("the decoder", "the chain", "the chain at 256 bits")
]


def _write_random_alist(path, width, height, rng, staircase=False):
    """Write a matrix with three ones in each column, or with a staircase as its parity columns, as DVB-S2 has."""
    free = width - height * staircase
    drawn = rng.permutation(3 * free).reshape(free, 3) % height
    columns = [sorted(set(rows)) for rows in drawn.tolist()]
    columns += [list(range(i, min(i + 2, height))) for i in range(width - free)]
    rows = [[] for _ in range(height)]
    for column, own in enumerate(columns):
        for each in own:
            rows[each].append(column)
    degrees = [list(map(len, side)) for side in (columns, rows)]
    lines = [[width, height], map(max, degrees), *degrees, *([i + 1 for i in own] for own in columns + rows)]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return path


def _given(args, pattern):
    return next(Path(args.matrices).resolve().rglob(pattern), None) if args.matrices else None


def _ours(frames, **options):
    """Make a function that returns millions of edge updates in a second of CPU time. Also return a frame's updates."""
    code = harqsim.LdpcLink(modulation="bpsk", iterations=ITERATIONS, early_stop=False, **options).chain.code
    (block,), mean = code.blocks, 4 * 10 ** (ESN0_DB / 10)
    llr = np.random.default_rng(0).normal(mean, (2 * mean) ** 0.5, (frames, block.length)).astype(np.float32)
    updates = frames * ITERATIONS * code.edges(block, np.arange(block.length))
    decode_llrs(code, block, llr[:1])

    def run():
        began = time.process_time()
        decode_llrs(code, block, llr)
        return updates / (time.process_time() - began) / 1e6

    return run, updates / frames


def _aff3ct(program, matrix, updates, frames=64):
    return lambda: frames * updates / peers.aff3ct(program, matrix, ITERATIONS, ESN0_DB, frames, 1)[0] / 1e6


def speeds(args):
    """Millions of edge updates a second of the exact decoder, on one core, and the ratio to NR's graph 1."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        plain = _given(args, "MACKAY_4000_8000.alist") or _write_random_alist(
            Path(folder) / "random-8000.alist", 8000, 4000, rng
        )
        cases = {"NR's graph 1, 8448 bits in 25344": _ours(64, base_graph=1, message_bits=8448, coded_bits=25344)[0]}
        cases["own-code.txt, Z = 27"] = _ours(4096, parity_check=ROOT / "configs/own-code.txt", lifting=27)[0]
        cases["own-code.txt, Z = 512"] = _ours(256, parity_check=ROOT / "configs/own-code.txt", lifting=512)[0]
        if cyclic := _given(args, "AR4JA_4096_8192.qc"):
            cases[cyclic.name] = _ours(256, parity_check=cyclic)[0]
        cases[plain.name], updates = _ours(256, parity_check=plain)
        if args.aff3ct_decoder:
            cases["AFF3CT's SPA on that matrix"] = _aff3ct(args.aff3ct_decoder, plain, updates)
        results = in_turn(cases, 2 * args.repeats)
        for name, own in results.items():
            row(name, spread(own), spread(ratios(own, next(iter(results.values())))))
        if args.aff3ct_decoder:
            row("harqsim over AFF3CT", spread(ratios(results[plain.name], results["AFF3CT's SPA on that matrix"])))

        long = _given(args, "DVB-S2_64800x32400.alist") or _write_random_alist(
            Path(folder) / "random-64800.alist", 64800, 32400, rng, staircase=True
        )
        one_packet = "--modulation=qpsk", "--snr=3", "--max-packets=1", "--workers=1"
        command("bler", "--parity-check", plain, *one_packet)  # which compiles, if need be
        seconds, megabytes = command("bler", "--parity-check", long, *one_packet)
        row(f"{long.name}, up to its first packet", f"{seconds:.1f} s", f"{megabytes:.0f} MB")
    if args.other:
        _against_other(args)


def _against_other(args):
    def seconds(checkout):
        how = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}}
        return lambda: list(map(float, subprocess.check_output([sys.executable, "-c", _NR_SECONDS], **how).split()))

    results = in_turn({"this": seconds(ROOT), "other": seconds(Path(args.other).resolve())}, args.repeats)
    for i, work in enumerate(_NR_WORK):
        this, other = ([run[i] for run in results[name]] for name in ("this", "other"))
        row(f"NR over --other: {work}", spread(ratios(other, this)), f"best: {min(other) / min(this):.3g}")
