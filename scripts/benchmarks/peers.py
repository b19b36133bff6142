"""Other people's decoders, each behind a small program that the user builds round the library.

Every program decodes on one thread with no early stop, and times the decoder alone.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def aff3ct(program, code, iterations, esn0_db, frames, seed):
    """Run `PROGRAM CODE ITERATIONS ESN0_DB FRAMES SEED`, and return the seconds and the frame errors that it prints.

    CODE is an alist file for the LDPC decoder, and the number of message bits for the turbo decoder. The program
    sends the all-zero word over BPSK.
    """
    printed = subprocess.check_output(list(map(str, [program, code, iterations, esn0_db, frames, seed])))
    seconds, errors = printed.split()
    return float(seconds), int(errors)


def srsran(program, llr, iterations):
    """Run `PROGRAM IN OUT N ITERATIONS`, and return the seconds that it prints and the decoded bits.

    IN holds frames of N float32 LLRs of NR's graph 1 with Z = 384. The program quantizes them as srsRAN's BPSK
    demapper does, decodes them, and writes each message bit to OUT as one byte.
    """
    with tempfile.TemporaryDirectory() as folder:
        received, decoded = Path(folder) / "in", Path(folder) / "out"
        llr.tofile(received)
        printed = subprocess.check_output([program, received, decoded, str(llr.shape[1]), str(iterations)])
        return float(printed), np.fromfile(decoded, np.uint8).reshape(len(llr), -1)
