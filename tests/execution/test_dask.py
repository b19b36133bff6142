import contextlib
import logging
import os
import shutil
import socket
import subprocess
import sys

import distributed
import pytest
from support import ROOT, SMALL, logistic_link, wait_until

import harqsim
from harqsim.execution import dask_executor

pytestmark = pytest.mark.slow
OPTIONS = {"levels": 4, "errors": 50, "min_per": 3e-3}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Pool:
    """A scheduler and workers, each a process, on loopback."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self.start("dask_scheduler", "--port", str(port), "--scheduler-file", "scheduler.json")
        wait_until((folder / "scheduler.json").exists)

    def start(self, module, *args):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *args, *LOOPBACK]
        env = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
        process = self.stack.enter_context(
            subprocess.Popen(command, cwd=self.folder, env=env, stderr=subprocess.DEVNULL)
        )
        self.stack.callback(process.kill)
        return process

    def worker(self):
        return self.start("dask_worker", self.address, "--nthreads=1", "--no-nanny")


@pytest.fixture
def pool(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Pool(stack, tmp_path)


def test_workers_that_join_late_or_die_change_nothing(pool):
    link, workers = harqsim.TurboLink(**SMALL), []
    expected = harqsim.measure(link, workers=1, **OPTIONS)

    def join_late(state):
        workers.extend([] if workers else [pool.worker(), pool.worker()])

    table = harqsim.measure(link, scheduler=pool.address, progress=join_late, **OPTIONS)
    assert table == expected
    with distributed.Client(pool.address) as client:
        client.wait_for_workers(2, timeout=60)
    assert harqsim.measure(link, scheduler=pool.address, **OPTIONS) == expected
    assert harqsim.measure(logistic_link(), scheduler=pool.address, levels=1) == harqsim.measure(
        logistic_link(), levels=1
    )
    played = [
        harqsim.simulate(table, "layered", 3, 5, cycles=9000, **where) for where in ({"scheduler": pool.address}, {})
    ]
    assert played[0].equals(played[1])

    def kill_half_way(state):
        if state.packets > sum(run.packets for run in expected.runs) / 2:
            workers[0].kill()

    assert harqsim.measure(link, scheduler=pool.address, progress=kill_half_way, **OPTIONS) == expected
    assert workers[0].wait(10) < 0


def test_a_worker_of_another_version_is_refused(pool, tmp_path):
    package = shutil.copytree(ROOT / "harqsim", tmp_path / "harqsim", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "base/version.py").write_text('__version__ = "0.0.1"')
    pool.worker()
    with pytest.raises(harqsim.InputError, match=r"has harqsim 0\.0\.1"):
        harqsim.measure(logistic_link(), scheduler=pool.address)


def test_a_lost_scheduler_ends_the_run_with_its_counts_saved(pool, tmp_path, monkeypatch):
    monkeypatch.setattr(dask_executor, "CONNECT_SECONDS", 3)
    pool.worker()
    with pytest.raises(harqsim.RunError, match="scheduler was lost"):
        harqsim.measure(
            logistic_link(),
            tmp_path / "t.h5",
            scheduler=pool.address,
            progress=lambda state: state.points and pool.scheduler.kill(),
        )
    kept = harqsim.load(tmp_path / "t.h5")
    with pytest.raises(harqsim.InputError, match="No Dask scheduler answers"):
        harqsim.measure(logistic_link(), tmp_path / "t.h5", scheduler=pool.address)
    assert kept.runs and harqsim.load(tmp_path / "t.h5") == kept


def test_dasks_logger_is_left_as_it_was():
    log = logging.getLogger("distributed")
    level = log.level
    with pytest.raises(harqsim.InputError):
        harqsim.measure(logistic_link(), scheduler="foo://127.0.0.1:1")
    assert log.level == level != logging.CRITICAL
