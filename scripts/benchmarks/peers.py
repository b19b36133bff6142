"""Other people's decoders. Each maker returns a contestant, or text that says why it is missing."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.timing import timed
from benchmarks.work import LDPC, TURBO, Result, result
from harqsim.codes.lte.log_map import _branch
from harqsim.codes.lte.qpp import interleaver
from harqsim.codes.nr.functions import PUNCTURED_COLUMNS
from harqsim.codes.nr.given_graph import standard_graph


def commpy(rng):
    """Make a contestant of CommPy's turbo decoder, which knows no tail bits, and takes positive samples for a 1."""
    from commpy.channelcoding import RandInterlv, Trellis, turbo_decode

    trellis = Trellis(np.array([3]), np.array([[1, 0o15]]), np.array([[0o13]]), "rsc")
    for state, bit in np.ndindex(8, 2):  # it reads polynomials its own way, so spell LTE's branches out
        after, parity = _branch.py_func(state, bit)
        trellis.next_state_table[state, bit], trellis.output_table[state, bit] = after, 2 * bit + parity
    order = RandInterlv(TURBO.bits, 0)
    order.p_array = interleaver(TURBO.bits)
    variance = 0.5 / 10 ** (TURBO.esn0_db / 10)

    def run():
        messages, llr = TURBO.noisy_frames(1, rng)
        samples = -llr[0, :, : TURBO.bits].astype(float) * variance / 2
        with np.errstate(all="ignore"):
            seconds, decoded = timed(turbo_decode, *samples, trellis, variance, TURBO.iterations, order)
        return result(seconds, messages, decoded[None])

    return run


def itpp(rng, folder):
    binary, frames = Path(folder) / "itpp_turbo", 24
    build = ["c++", "-O2", Path(__file__).with_name("itpp_turbo.cpp"), "-o", binary, "-litpp"]
    if not shutil.which("c++") or subprocess.run(build, capture_output=True).returncode:
        return "missing: it needs a C++ compiler and Debian's libitpp-dev"

    return _script(rng, [binary], TURBO, [TURBO.bits, TURBO.iterations, TURBO.esn0_db], frames)


def sionna(rng, python, iterations):
    """Make a contestant of Sionna's LDPC decoder, compiled by XLA. It floods, and needs about twice the iterations."""
    if not python or not shutil.which(python):
        return "missing: give a Python that has Sionna 1 with --sionna"
    script = [python, Path(__file__).with_name("sionna_ldpc.py")]
    return _script(rng, script, LDPC, [LDPC.bits, LDPC.coded_bits, iterations, LDPC.esn0_db], 32)


def _script(rng, command, work, arguments, frames):
    """Make a contestant of a program that takes a count of frames and a seed, and prints its seconds and errors."""

    def run():
        words = list(map(str, [*command, *arguments, frames, rng.integers(2**30)]))
        seconds, errors = subprocess.run(words, capture_output=True, check=True).stdout.split()[-2:]
        return Result(work.bits * frames / float(seconds) / 1e6, frames, int(errors))

    return run


def aff3ct_turbo(rng, binary, precision, exact=False):
    options = "-C TURBO --enc-sub-std LTE --dec-implem FAST --dec-sub-simd INTER --src-implem FAST"
    if exact:
        options += " --dec-sub-implem FAST --dec-sub-max MAXS --sim-max-fra 256"
    else:
        options += " --dec-sub-implem VERY_FAST --dec-sub-max MAX --dec-sf-type LTE_VEC --sim-max-fra 3200"
    return _aff3ct(rng, binary, TURBO, precision, options.split())


def aff3ct_ldpc(rng, binary, folder, precision):
    """Make a contestant of AFF3CT's LDPC chain. It sends the all-zero word, and so runs no source or encoder."""
    graph, matrix = standard_graph(1), Path(folder) / "nr.qc"
    z = LDPC.bits // graph.message_columns
    shifts, lifted = np.full(graph.shape, -1), graph.lifted(z).matrix
    shifts[lifted.rows, lifted.columns] = lifted.shifts
    lines = [[*shifts.shape[::-1], z], [], *shifts, [], 1 * (np.arange(graph.shape[1]) >= PUNCTURED_COLUMNS)]
    matrix.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    options = f"-C LDPC -N {LDPC.coded_bits} --src-type AZCW --enc-type AZCW --dec-no-synd --dec-simd INTER"
    if precision == 32:  # its SPA is faster, but divides 0 by 0 at a punctured bit, and fails 15 times as often here
        options += " --dec-type BP_HORIZONTAL_LAYERED --dec-implem LSPA --sim-max-fra 256"
    else:
        options += " --dec-type BP_HORIZONTAL_LAYERED_LEGACY --dec-implem OMS --dec-off 8"
        options += " --qnt-bits 10 --qnt-dec 4 --sim-max-fra 2048"
    return _aff3ct(rng, binary, LDPC, precision, [*options.split(), "--dec-h-path", matrix])


def _aff3ct(rng, binary, work, precision, words):
    """Make a contestant of AFF3CT on one thread, with its fastest channel, modem and quantizer."""
    if not binary or not shutil.which(binary):
        return "missing: give the path of its binary with --aff3ct"
    options = f"--sim-type BFER -K {work.bits} -i {work.iterations} -m {work.ebn0_db} -M {work.ebn0_db + 0.01}"
    options += f" -p {precision} -t 1 -e 1000000 --chn-implem FAST --mdm-implem FAST --sim-stats --ter-freq 0"
    options += " --qnt-implem FAST" * (precision < 32)

    def run():
        seed = ["--sim-seed", str(rng.integers(2**30))]
        output = subprocess.check_output([binary, *words, *options.split(), *seed], text=True)
        point = re.split(r"\|+", next(line for line in output.splitlines() if re.match(r"\s+-?\d", line)))
        task = re.split(r"\|+", next(line for line in output.splitlines() if "decode_siho" in line))
        return Result(float(task[6]), int(point[2]), int(point[4]), float(point[7]))

    return run
