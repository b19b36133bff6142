"""Other people's decoders. Each maker returns a contestant, or text that says why it is missing."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.timing import timed
from benchmarks.work import BITS, EBN0_DB, ITERATIONS, Result, esn0_db, noisy_frames, result
from harqsim.codes.lte.log_map import _branch
from harqsim.codes.lte.qpp import interleaver


def commpy(rng):
    """It knows no tail bits, and takes samples that are positive for a 1."""
    from commpy.channelcoding import RandInterlv, Trellis, turbo_decode

    trellis = Trellis(np.array([3]), np.array([[1, 0o15]]), np.array([[0o13]]), "rsc")
    for state, bit in np.ndindex(8, 2):  # it reads polynomials its own way, so spell LTE's branches out
        after, parity = _branch.py_func(state, bit)
        trellis.next_state_table[state, bit], trellis.output_table[state, bit] = after, 2 * bit + parity
    order = RandInterlv(BITS, 0)
    order.p_array = interleaver(BITS)
    variance = 0.5 / 10 ** (esn0_db(BITS) / 10)

    def run():
        messages, llr = noisy_frames(1, BITS, rng)
        samples = -llr[0, :, :BITS].astype(float) * variance / 2
        with np.errstate(all="ignore"):
            seconds, decoded = timed(turbo_decode, *samples, trellis, variance, ITERATIONS, order)
        return result(seconds, messages, decoded[None])

    return run


def itpp(rng, folder):
    binary, frames = Path(folder) / "itpp_turbo", 24
    build = ["c++", "-O2", Path(__file__).with_name("itpp_turbo.cpp"), "-o", binary, "-litpp"]
    if not shutil.which("c++") or subprocess.run(build, capture_output=True).returncode:
        return "missing: it needs a C++ compiler and Debian's libitpp-dev"

    def run():
        arguments = map(str, [BITS, ITERATIONS, esn0_db(BITS), frames, rng.integers(2**30)])
        seconds, errors = subprocess.check_output([binary, *arguments]).split()
        return Result(BITS * frames / float(seconds) / 1e6, frames, int(errors))

    return run


def aff3ct(rng, binary, precision, exact=False):
    """On one thread, with its fastest source, channel and modem."""
    if not binary or not shutil.which(binary):
        return "missing: give the path of its binary with --aff3ct"
    options = f"--sim-type BFER -C TURBO -K {BITS} -i {ITERATIONS} -m {EBN0_DB} -M {EBN0_DB + 0.01} -p {precision}"
    options += " -t 1 -e 1000000 --enc-sub-std LTE --dec-implem FAST --dec-sub-simd INTER"
    options += " --src-implem FAST --chn-implem FAST --mdm-implem FAST --sim-stats --ter-freq 0"
    if exact:
        options += " --dec-sub-implem FAST --dec-sub-max MAXS --sim-max-fra 256"
    else:
        options += " --dec-sub-implem VERY_FAST --dec-sub-max MAX --dec-sf-type LTE_VEC --sim-max-fra 3200"
    if precision < 32:
        options += " --qnt-implem FAST"

    def run():
        output = subprocess.check_output([binary, *options.split(), "--sim-seed", str(rng.integers(2**30))], text=True)
        point = re.split(r"\|+", next(line for line in output.splitlines() if re.match(r"\s+-?\d", line)))
        task = re.split(r"\|+", next(line for line in output.splitlines() if "decode_siho" in line))
        return Result(float(task[6]), int(point[2]), int(point[4]), float(point[7]))

    return run
