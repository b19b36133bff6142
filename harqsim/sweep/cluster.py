"""Workers that a batch system starts, through dask-jobqueue."""

import asyncio
import contextlib
import re
import shlex
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from harqsim.errors import InputError, RunError, one_of, whole

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_MOST_THREADS = 16  # in one worker process: beyond that, they would queue for the GIL
_REPLACE_SECONDS = 20


@dataclass(frozen=True)
class Cluster:
    """`jobs` batch jobs of `cores` cores and `memory` each, for `measure` or `simulate` to start and end.

    `listen` is the address of this machine on which the scheduler waits for them.
    """

    system: str = "slurm"
    queue: str | None = None
    account: str | None = None
    jobs: int = 1
    cores: int = 1
    memory: str = "2GB"
    walltime: str = "01:00:00"
    listen: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", one_of("--cluster", self.system, SYSTEMS))
        whole("--jobs", self.jobs, 1, 10_000)
        whole("--cores", self.cores, 1, 1024)
        # These go into the job script's directives, which each batch system quotes in its own way.
        name = r"\w[\w.,@+-]*", "letters, digits and . , @ + - _ alone"
        rules = {
            "queue": name,
            "account": name,
            "memory": (r"\d+(\.\d+)? ?[kmgt]i?b?", "a size such as 4GB"),
            "walltime": (r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 02:00:00"),
            "listen": (r"[\w.:\[\]-]+", "a host name or an address, with a port if you like"),
        }
        for option, (pattern, rule) in rules.items():
            value = getattr(self, option)
            if value is not None and not re.fullmatch(pattern, str(value), re.IGNORECASE | re.ASCII):
                raise InputError(f"--{option} is {value!r}; it must be {rule}.")


@contextlib.contextmanager
def started(spec: Cluster) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A running dask-jobqueue cluster, and a function that replaces the jobs that have ended."""
    with contextlib.ExitStack() as stack:
        try:
            # Jobs start in this folder, so they can read the keys; its mode lets no other user do so.
            keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".harqsim-keys-", dir=Path.cwd())))
            with warnings.catch_warnings(action="ignore"):
                cluster = make(spec, keys)
            stack.callback(_close, cluster)
            _scale(cluster, spec)
        except (OSError, RuntimeError, ValueError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split())
            raise RunError(
                f"The {spec.system} jobs could not be started: {cause}. Check the cluster options."
            ) from None
        scaled = time.monotonic()

        def tend() -> None:
            nonlocal scaled
            if time.monotonic() - scaled > _REPLACE_SECONDS:
                scaled = time.monotonic()
                cluster.scale(jobs=spec.jobs)

        yield cluster, tend


def make(spec: Cluster, keys: Path) -> Any:
    """A cluster with no jobs yet, whose scheduler admits only the holders of keys made for this run."""
    import dask_jobqueue
    from distributed.security import Security

    cluster_class = getattr(dask_jobqueue, SYSTEMS[spec.system])
    fresh = Security.temporary()
    certificate, key = keys / "certificate.pem", keys / "key.pem"
    certificate.write_text(fresh.tls_ca_file)
    key.write_text(fresh.tls_worker_key)
    files = {
        f"tls_{role}_{kind}": str(path)
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", certificate), ("key", key))
    }
    processes = next(n for n in range(1, spec.cores + 1) if spec.cores % n == 0 and spec.cores <= n * _MOST_THREADS)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | (
        {"host": spec.listen} if spec.listen else {}
    )
    named = {"queue": spec.queue, "project" if spec.system in ("sge", "lsf") else "account": spec.account}
    return cluster_class(
        job_cls=_quoting(cluster_class.job_cls),
        job_name="harqsim",
        cores=spec.cores,
        processes=processes,
        memory=spec.memory,
        walltime=spec.walltime,
        python=shlex.quote(sys.executable),
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        security=Security(tls_ca_file=str(certificate), require_encryption=True, **files),
        scheduler_options=scheduler,
        silence_logs="critical",
        **{option: value for option, value in named.items() if value},
    )


def _quoting(job_class: Any) -> Any:
    """dask-jobqueue joins the worker's command with no quoting, so quote the paths that go into it."""

    def __init__(self: Any, *args: Any, security: Any, **options: Any) -> None:
        paths = {k: shlex.quote(v) for k, v in security.get_tls_config_for_role("worker").items() if v}
        quoted = SimpleNamespace(get_tls_config_for_role=lambda role: paths)
        job_class.__init__(self, *args, security=quoted, **options)

    return type(job_class.__name__, (job_class,), {"__init__": __init__})


def _scale(cluster: Any, spec: Cluster) -> None:
    """Submit the jobs and wait for the batch system's answer: `scale` alone would only log a refusal."""

    async def submit() -> None:
        cluster.scale(jobs=spec.jobs)
        await cluster

    cluster.sync(submit)


def _close(cluster: Any) -> None:
    async def cancel() -> None:
        await asyncio.gather(*(job.close() for job in cluster.workers.values()), return_exceptions=True)

    with contextlib.suppress(Exception):
        cluster.sync(cancel)  # first, since closing waits for workers that are in the middle of a task
        cluster.close(timeout=0.5)
