"""Times contestants in turn, so that a machine whose speed drifts treats them all alike."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
HARQSIM = [sys.executable, "-m", "harqsim"]


def in_turn(contestants, repeats):
    """Run the contestants in turn, several times over, and return each one's results by its name."""
    results = {name: [] for name in contestants}
    for _ in range(repeats):
        for name, contestant in contestants.items():
            results[name].append(contestant())
    return results


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def spread(values):
    digits = ",.0f" if min(values) >= 100 else ".3g"
    return f"{statistics.median(values):{digits}} [{min(values):{digits}}, {max(values):{digits}}]"


def ratios(tops, bottoms):
    return [top / bottom for top, bottom in zip(tops, bottoms, strict=True)]


def row(label, *cells):
    print(f"{label:<58}" + "".join(f"{cell:<28}" for cell in cells).rstrip(), flush=True)


def command(*args, env=None, checkout=ROOT):
    """Run a command of the harqsim in `checkout`, in an empty folder, and return its seconds and peak megabytes."""
    # A small process starts the command, because a child of this one would inherit this one's peak.
    watcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    env = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())} | (env or {})
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-c", watcher, *HARQSIM, *map(str, args)]
        done = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def report_commands(results):
    for name, runs in results.items():
        seconds, megabytes = zip(*runs, strict=True)
        row(name, spread(seconds) + " s", spread(megabytes) + " MB")
