"""Keeps a number of worker jobs in a batch system's queue, replacing those that end.

dask-jobqueue writes and submits the jobs. Its own scaling is not used: it never asks the queue, so it misses a
job that dies before its worker connects.
"""

import asyncio
import contextlib
import getpass
import itertools
import re
import shlex
import subprocess
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harqsim.base.errors import RunError, warn
from harqsim.execution import jobqueue
from harqsim.execution.cluster import Cluster

FIRST_DELAY = 1.0  # the seconds before a failed job is submitted again; doubled each time, until one connects
_LONGEST_DELAY, _LONGEST_LOOK = 60.0, 30.0
_MOST_DEATHS = 5  # give up once jobs have ended this often with no task finished in between
_MOST_FIRST_REFUSALS, _MOST_REFUSALS = 3, 10


class Fleet:
    """The worker jobs of one run.

    A background thread submits and replaces them, so that code which blocks while it waits for a worker cannot keep one
    from starting.
    """

    def __init__(self, spec: Cluster, cluster: Any) -> None:
        self.spec, self.cluster = spec, cluster
        self._jobs: dict[str, Any] = {}  # each job, keyed by the prefix of its workers' names
        self._numbers, self._connected = itertools.count(), set[str]()
        self._deaths = self._refusals = 0
        self._ever_accepted = False
        self._delay, self._submit_at = FIRST_DELAY, 0.0
        self._look_every, self._look_at = FIRST_DELAY, 0.0
        self._failure: Exception | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def report(self, finished_tasks: int) -> None:
        """Note how many tasks have finished since the last call, and raise the error if the fleet has given up."""
        if finished_tasks:
            self._deaths = 0
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join(30)  # wait for a submission under way, whose job must be cancelled too
        self._cancel(list(self._jobs.values()))

    def _run(self) -> None:
        try:
            while not self._stopped.is_set():
                self._drop_ended()
                self._submit_missing()
                self._stopped.wait(FIRST_DELAY / 4)
        except Exception as error:
            self._failure = error if isinstance(error, RunError) else RunError(f"The jobs cannot be tended: {error}.")

    def _drop_ended(self) -> None:
        async def names() -> set[str]:
            return {str(worker.name).partition("-worker")[0] for worker in self.cluster.scheduler.workers.values()}

        connected = self.cluster.sync(names)
        if connected - self._connected:
            self._delay = FIRST_DELAY
        if self._connected - connected:
            self._look_soon()
        self._connected = connected
        absent = [name for name in self._jobs if name not in connected]
        if not absent or time.monotonic() < self._look_at:
            return
        self._look_every = min(1.5 * self._look_every, _LONGEST_LOOK)
        self._look_at, queued = time.monotonic() + self._look_every, self._queued()
        ended = [
            self._jobs.pop(name) for name in absent if queued is not None and self._jobs[name].job_id not in queued
        ]
        if ended:
            self._cancel(ended)
            self._deaths += 1
            self._back_off()
            if self._deaths >= _MOST_DEATHS and not connected:
                raise RunError(
                    f"The {self.spec.system} jobs keep ending before they finish any work. {_log_of(ended[-1])}\n"
                    "Mend the cause, such as too little --memory or --walltime, and run the same command to go on."
                )

    def _submit_missing(self) -> None:
        while len(self._jobs) < self.spec.jobs and time.monotonic() >= self._submit_at and not self._stopped.is_set():
            name, template = f"harqsim-{next(self._numbers)}", self.cluster.new_spec
            job = template["cls"](self.cluster.scheduler.address, name=f"{name}-worker", **template["options"])
            try:
                asyncio.run(job.start())
            except (OSError, RuntimeError, ValueError) as error:
                self._refused(error)
            else:
                self._jobs[name], self._refusals, self._ever_accepted = job, 0, True
                self._look_soon()

    def _refused(self, error: Exception) -> None:
        self._refusals += 1
        self._back_off()
        if not self._jobs and self._refusals >= (_MOST_REFUSALS if self._ever_accepted else _MOST_FIRST_REFUSALS):
            raise _not_started(self.spec, error)
        if self._ever_accepted and self._refusals == _MOST_FIRST_REFUSALS:
            warn(f"{self.spec.system} refuses more jobs: {_cause(error)}. harqsim goes on, and keeps trying.")

    def _back_off(self) -> None:
        self._submit_at, self._delay = time.monotonic() + self._delay, min(2 * self._delay, _LONGEST_DELAY)

    def _look_soon(self) -> None:
        self._look_every, self._look_at = FIRST_DELAY, time.monotonic() + FIRST_DELAY

    def _queued(self) -> set[str] | None:
        """Return the numbers of the jobs that wait or run, or None if the batch system does not say."""
        system = jobqueue.SYSTEMS[self.spec.system]
        done = _call([word.format(user=getpass.getuser()) for word in system.listing.split()])
        if done is None or (done.returncode and "No unfinished job" not in done.stderr):
            return None
        lines = [line for line in done.stdout.splitlines() if not re.search(system.ended, line)]
        return {found[1] for line in lines if (found := re.match(r"\s*(\d+)", line))}

    def _cancel(self, jobs: list[Any]) -> None:
        if jobs:
            _call([*shlex.split(jobs[0].cancel_command), *(job.job_id for job in jobs)])


@contextlib.contextmanager
def started(spec: Cluster) -> Iterator[Fleet]:
    with contextlib.ExitStack() as stack:
        try:
            # Jobs start in this folder, so they can read the keys; its mode lets no other user do so.
            keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".harqsim-keys-", dir=Path.cwd())))
            with warnings.catch_warnings(action="ignore"):
                cluster = jobqueue.make(spec, keys)
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            raise _not_started(spec, error) from None
        stack.callback(_close, cluster)
        fleet = Fleet(spec, cluster)
        stack.callback(fleet.stop)  # runs before `_close`, which would wait for workers that are still busy
        yield fleet


def _close(cluster: Any) -> None:
    with contextlib.suppress(Exception):
        cluster.close(timeout=0.5)


def _call(command: list[str]) -> "subprocess.CompletedProcess[str] | None":
    """Run a command in a process session of its own, where the terminal's hang-up does not reach it."""
    try:
        return subprocess.run(command, capture_output=True, errors="replace", timeout=60, start_new_session=True)
    except (OSError, subprocess.TimeoutExpired):
        return None


def _cause(error: Exception) -> str:
    return " ".join(str(error).rpartition("stderr:")[2].split()).rstrip(".")


def _not_started(spec: Cluster, error: Exception) -> RunError:
    return RunError(f"The {spec.system} jobs could not be started: {_cause(error)}. Check the cluster options.")


def _log_of(job: Any) -> str:
    """Return the end of a job's log. Every batch system puts the job's number into that file's name."""
    for folder in Path(job.log_directory or "."), Path.home():
        for path in sorted(folder.glob(f"*[!0-9]{job.job_id}*")):
            if re.search(rf"(\.[eo]{job.job_id}|\D{job.job_id}\.(.*\.)?(out|err|ER|OU))$", path.name):
                with contextlib.suppress(OSError), path.open("rb") as file:
                    file.seek(max(path.stat().st_size - 2000, 0))
                    if lines := file.read().decode(errors="replace").splitlines()[-12:]:
                        return "\n  ".join([f"The log of the last, {path}, ends:", *lines])
    return f"The last was job {job.job_id}, which left no log; set log-directory in dask-jobqueue's config."
