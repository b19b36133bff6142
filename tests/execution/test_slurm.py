"""A real single-node Slurm, on loopback, in a temporary folder."""

import contextlib
import getpass
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import HARQSIM, ROOT, SMALL, need, wait_until

import harqsim
from harqsim.execution import cluster, jobqueue

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.slow]
AWKWARD = 'it\'s a "dir" $(touch pwned)'
CONFIG = "message-bits = 104\nsymbols = 64\nlevels = 4\nerrors = 50\nmin-per = 3e-3\n"


def expected(**link):
    return harqsim.measure(harqsim.TurboLink(**SMALL, **link), levels=4, errors=50, min_per=3e-3)


def output(command, env, **options):
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def slurm():
    """The environment in which Slurm's commands reach it."""
    env = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin"}
    need("slurmctld", "slurmd", "munged", "sbatch", path=env["PATH"])
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for the sockets' sake
        folder.chmod(0o755)
        with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
            ports = first.getsockname()[1], second.getsockname()[1]
        host, user = socket.gethostname().split(".")[0], getpass.getuser()
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        (folder / "slurm.conf").write_text(f"""
            ClusterName=test
            SlurmctldHost={host}(127.0.0.1)
            SlurmctldPort={ports[0]}
            SlurmdPort={ports[1]}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
            SlurmUser={user}
            SlurmdUser={user}
            AuthInfo=socket={folder}/munge
            StateSaveLocation={folder}/state
            SlurmdSpoolDir={folder}/spool
            SlurmctldPidFile={folder}/slurmctld.pid
            SlurmdPidFile={folder}/slurmd.pid
            ProctrackType=proctrack/linuxproc
            TaskPlugin=task/none
            JobAcctGatherType=jobacct_gather/none
            MpiDefault=none
            SelectType=select/cons_tres
            SelectTypeParameters=CR_CPU
            SlurmdParameters=config_overrides
            SchedulerParameters=batch_sched_delay=0,sched_interval=1
            KillWait=2
            NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
            PartitionName=main Nodes=ALL Default=YES State=UP
        """)
        env["SLURM_CONF"] = str(folder / "slurm.conf")

        def start(*command):
            process = stack.enter_context(subprocess.Popen(command, env=env, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.terminate)

        files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed", "log")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
        wait_until((folder / "munge").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", host)
        wait_until(
            lambda: b"idle" in subprocess.run(["sinfo", "-h", "-o%t"], env=env, capture_output=True).stdout.split()
        )
        yield env
        output(["scancel", "--partition=main"], env)
        wait_until(lambda: not output(["squeue", "-h"], env))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / AWKWARD).mkdir()
    yield tmp_path / AWKWARD
    assert not list(tmp_path.rglob("pwned"))


@pytest.mark.parametrize("batch", [False, True])
def test_the_array_script(slurm, folder, batch):
    (folder / "my $config.toml").write_text(CONFIG + "iterations = [2, 8]" * batch)
    target = folder / ("$(touch pwned) tables" if batch else "$(touch pwned) table.h5")
    env = slurm | {"HARQSIM": str(Path(sys.executable).with_name("harqsim"))}
    if batch:
        target.mkdir()
    options = ["--partition=main", *(["--array=0-2%2"] if batch else ["-a", "0-2"])]
    output([ROOT / "scripts/slurm-array", "my $config.toml", target.name, "3", *options], env, cwd=folder)
    wait_until(lambda: not output(["squeue", "-h"], env), 240)
    assert harqsim.load(target / "iterations-8.h5" if batch else target) == expected()
    assert len(list(folder.glob("slurm-*.out"))) == 3 + 1  # the merge ran once
    assert not batch or harqsim.load(target / "iterations-2.h5") == expected(iterations=2)


def test_cluster_slurm(slurm, folder):
    settings = 'cluster = "slurm"\nqueue = "main"\njobs = 1\ncores = 1\nmemory = "1GB"\nwalltime = "00:05:00"\n'
    (folder / "c.toml").write_text(CONFIG + settings + 'listen = "127.0.0.1"\n')
    (folder / "venv").symlink_to(sys.prefix)
    command = [folder / "venv/bin/python", *HARQSIM[1:], "measure", "c.toml", "-o", "t.h5"]
    prologue = '["mkdir first 2> /dev/null && exit 1"]'  # so the first job dies before its worker connects
    loopback = {"DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS": '["--host", "127.0.0.1"]'}
    output(command, slurm | loopback | {"DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": prologue}, cwd=folder)
    assert len(list(folder.glob("slurm-*.out"))) == 2
    assert harqsim.load(folder / "t.h5") == expected() and not list(folder.glob(".harqsim*"))
    wait_until(lambda: not output(["squeue", "-h"], slurm), 60)

    refused = subprocess.run(
        [*command, "--force", "--queue=nope"], env=slurm, cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert refused.returncode == 1 and "nvalid partition" in refused.stderr and "Traceback" not in refused.stderr
    assert harqsim.load(folder / "t.h5") == expected()


@pytest.mark.parametrize("system", cluster.SYSTEMS)
def test_job_scripts_keep_paths_as_text(folder, monkeypatch, system):
    monkeypatch.setattr(sys, "executable", str(folder / "python"))
    with jobqueue.make(harqsim.Cluster(system, "q1", "acct", cores=40, listen="127.0.0.1"), folder) as made:
        script = made.job_script()
    words = shlex.split(script.strip().splitlines()[-1])
    assert (
        words[0] == str(folder / "python") and str(folder / "key.pem") in words and "q1" in script and "acct" in script
    )
    assert words[words.index("--nthreads") + 1] == "10" and words[3].startswith("tls://127.0.0.1")


def test_directives_cannot_be_broken_out_of():
    with pytest.raises(harqsim.InputError, match="--queue"):
        harqsim.Cluster(queue="main\ntouch pwned")
