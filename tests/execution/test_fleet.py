"""Replacing jobs, on a make-believe Slurm: three small programs that run each job as a local process."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask.config
import pytest
from support import HARQSIM, wait_until

import harqsim
from harqsim.execution import fleet, jobqueue

pytestmark = pytest.mark.slow
PROGRAMS = {
    # A job's number is its process group's. Line n of `fates` says what becomes of the nth submission.
    "sbatch": """
        echo >> tries; fate=$(sed -n "$(wc -l < tries)p" fates)
        [ "$fate" = refused ] && { echo "sbatch: error: Socket timed out" >&2; exit 1; }
        script=$(mktemp job.XXXX)
        if [ "$fate" = dies ]; then echo 'echo "No module named distributed" >&2' > $script; else cp "$1" $script; fi
        setsid bash -c 'exec bash "$0" > slurm-$$.out 2>&1' $script < /dev/null > /dev/null 2>&1 &
        echo $! >> jobs; echo "Submitted batch job $!"
    """,
    "squeue": 'for job in $(cat jobs); do grep -qs "^State:.[^Z]" /proc/$job/status && echo $job; done; true',
    "scancel": 'for job in "$@"; do grep -qx $job jobs && kill -KILL -- -$job; done; true',
}


class Slurm:
    def fates(self, *fates):
        Path("fates").write_text("".join(f"{fate}\n" for fate in fates))

    def jobs(self):
        return [int(job) for job in Path("jobs").read_text().split()]

    def running(self):
        return subprocess.run("squeue", capture_output=True).stdout.split()


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, code in PROGRAMS.items():
        Path(name).write_text(f"#!/bin/bash\n{code}")
        Path(name).chmod(0o755)
    Path("jobs").touch()
    Path("fates").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS", '["--host", "127.0.0.1"]')
    monkeypatch.setattr(fleet, "FIRST_DELAY", 0.05)
    with dask.config.set({"jobqueue.slurm.worker-extra-args": ["--host", "127.0.0.1"]}):
        yield Slurm()
    for job in Slurm().running():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(job), signal.SIGKILL)


def measure(cores=None, seconds=0.0, progress=None):
    def send(rho, snr, n, rng):
        time.sleep(seconds)
        return rng.random(n) < 0.5

    where = {"cluster": harqsim.Cluster(cores=cores, listen="127.0.0.1")} if cores else {}
    link = harqsim.CustomLink("coin", 1, send)
    return harqsim.measure(link, levels=1, snr=range(60), errors=100, progress=progress, **where)


@pytest.mark.parametrize(("cores", "number"), [(16, signal.SIGTERM), (18, signal.SIGKILL)])
def test_the_last_job_ends_in_the_middle_and_is_replaced(slurm, cores, number):
    """18 cores are two worker processes."""
    began = time.monotonic()

    def end_the_first_job(state):
        assert time.monotonic() - began < 120, "it hangs"
        if state.packets and len(slurm.jobs()) == 1 and slurm.running():
            os.killpg(slurm.jobs()[0], number)

    assert measure(cores, 0.1, end_the_first_job) == measure()
    assert len(slurm.jobs()) == 2
    wait_until(lambda: not slurm.running(), 10)


def test_a_result_that_cannot_be_fetched_holds_up_no_replacement(slurm, monkeypatch):
    """The job ends between a task's end and the fetching of its result."""
    import distributed

    gather, began = distributed.Client.gather, time.monotonic()

    def too_late(client, futures):
        if len(slurm.jobs()) == 1:
            os.killpg(slurm.jobs()[0], signal.SIGKILL)
            wait_until(lambda: not slurm.running())
        return gather(client, futures)

    def watch(state):
        assert time.monotonic() - began < 120, "it hangs"

    monkeypatch.setattr(distributed.Client, "gather", too_late)
    assert measure(4, progress=watch) == measure() and len(slurm.jobs()) == 2


def test_refusals_and_jobs_that_never_connect_are_got_over(slurm):
    slurm.fates("refused", "dies", "refused", "dies")
    assert measure(4) == measure() and len(slurm.jobs()) == 3


@pytest.mark.parametrize(
    ("fate", "message", "tries"),
    [("dies", r"keep ending(?s:.*)slurm-\d+.out(?s:.*)No module named", 5), ("refused", "Socket timed out", 3)],
)
def test_lasting_trouble_stops_the_run_with_its_cause(slurm, fate, message, tries):
    slurm.fates(*[fate] * 99)
    began = time.monotonic()
    with pytest.raises(harqsim.RunError, match=message):
        measure(1)
    assert len(Path("tries").read_text()) == tries and not list(Path().glob(".harqsim*"))
    assert time.monotonic() - began > fleet.FIRST_DELAY * (2 ** (tries - 1) - 1)  # it backed off


def test_a_hang_up_cancels_the_jobs_and_removes_the_keys(slurm):
    command = [*HARQSIM, "measure", "-o", "t.h5", "--cluster=slurm", "--listen=127.0.0.1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_until(slurm.jobs)
            process.stderr.close()  # as the terminal is gone
            process.send_signal(signal.SIGHUP)
            assert process.wait(60) == 128 + signal.SIGHUP
        finally:
            process.kill()
    wait_until(lambda: not slurm.running(), 10)
    assert not list(Path().glob(".*"))


def script(tmp_path, system, config=None, **options):
    settings = {f"jobqueue.{system}.{name}": value for name, value in (config or {}).items()}
    options = {"listen": "127.0.0.1"} | options
    with dask.config.set(settings), jobqueue.make(harqsim.Cluster(system, **options), tmp_path) as made:
        return made.job_script(), made.scheduler


def test_the_users_config_counts_where_no_option_is_given(tmp_path):
    config = {
        "walltime": "05:00:00",
        "python": "/opt/my/python",
        "cores": 3,
        "worker-extra-args": ["--lifetime", "4h"],
        "scheduler-options": {"host": "127.0.0.1", "allowed-failures": 9},
    }
    text, scheduler = script(tmp_path, "slurm", config, listen=None)
    assert all(part in text for part in ("-t 05:00:00", "/opt/my/python -m", "--lifetime 4h", "--cpus-per-task=3"))
    assert scheduler.allowed_failures == 9
    assert "-t 2:00:00" in script(tmp_path, "slurm", config, walltime="2:00:00")[0]
    assert all(part in script(tmp_path, "slurm")[0] for part in ("-t 01:00:00", sys.executable))


@pytest.mark.parametrize(
    ("system", "config", "options", "lines"),
    [
        ("lsf", {}, {}, ["#BSUB -W 1:00"]),
        ("lsf", {}, {"walltime": "1-02:30:01"}, ["#BSUB -W 26:31"]),
        ("lsf", {}, {"walltime": "2:30"}, ["#BSUB -W 2:30"]),
        ("pbs", {}, {"walltime": "2-00"}, ["#PBS -l walltime=48:00:00"]),
        ("sge", {}, {"cores": 4, "memory": "4GiB"}, ["#$ -pe smp 4", "#$ -l mem_free=1024M"]),
        ("sge", {"job-extra-directives": ["-pe omp 4"], "resource-spec": "h_vmem=1G"}, {"cores": 4}, ["#$ -pe omp 4"]),
    ],
)
def test_each_system_is_asked_in_its_own_words(tmp_path, system, config, options, lines):
    text = script(tmp_path, system, config, **options)[0]
    assert set(lines) <= set(text.splitlines()) and not (config and ("smp" in text or "mem_free" in text))
