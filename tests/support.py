"""What several test files use."""

import io
import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqsim

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
FIXTURES = Path(__file__).parent / "data"
HARQSIM = [sys.executable, "-m", "harqsim"]
# Random inputs, with what Robert Maunder's turbo-3gpp-matlab computes from them.
VECTORS = json.loads((FIXTURES / "coding-vectors.json").read_text())
SMALL = {"message_bits": 104, "symbols": 64}


def bits(text):
    return np.array(list(map(int, text)), np.uint8)


def csv(result):
    return pd.read_csv(io.StringIO(result.stdout))


def within_chance(errors, packets, per, sigmas=4):
    return abs(errors - packets * per) <= sigmas * math.sqrt(packets * per * (1 - per)) + 1


def assert_agrees(frame, slack, widen=1.0):
    """Played throughputs are the predicted ones, within `widen` times their intervals plus `slack`."""
    margin = widen * (frame.throughput_high - frame.throughput) + slack
    assert ((frame.throughput - frame.predicted).abs() <= margin).all(), frame.to_string()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def logistic_per(rho, snr_db):
    return 1 / (1 + math.exp(min(4 * (snr_db - 6 + 3 * rho), 500)))


def logistic_link(**options):
    """A link whose curves are known: their middle is at 6 − 3ρ dB."""
    return harqsim.CustomLink("logistic", 2, lambda rho, snr, n, rng: rng.random(n) < logistic_per(rho, snr), **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def python(code, *args, **options):
    done = subprocess.run([sys.executable, "-c", code, *map(str, args)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def need(*programs, path=None):
    if missing := [program for program in programs if not shutil.which(program, path=path)]:
        message = f"{', '.join(missing)} is not installed; .ci/run installs it"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
