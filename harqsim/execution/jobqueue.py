"""Makes the Dask scheduler and the job script with dask-jobqueue.

An option overrides the user's dask-jobqueue config, which overrides harqsim's defaults.
"""

import math
import re
import shlex
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import dask.config
import dask.utils
from distributed.security import Security

from harqsim.execution.cluster import Cluster

_ON_CTRL_C = signal.getsignal(signal.SIGINT)
try:
    import dask_jobqueue
finally:  # the import replaces the Ctrl-C handler with one that exits with the status 0
    if _ON_CTRL_C is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, _ON_CTRL_C)

_MOST_THREADS = 16  # the most threads in one worker process; more would queue for the GIL


class System(NamedTuple):
    cluster_class: Any
    listing: str  # the command that lists the user's jobs, each on a line that starts with its number
    ended: str  # a pattern for the line of a job that is listed, but will never run again
    options: Callable[["_Request"], dict[str, Any]]


class _Request(NamedTuple):
    spec: Cluster
    config: dict[str, Any]
    cores: int
    memory: str
    walltime: str


def _clock(walltime: str) -> tuple[int, int, int] | None:
    """Read a walltime as hours, minutes and seconds, or return None if its form is unknown or ambiguous.

    A time with no days and only one or two fields is ambiguous, since each batch system reads it in its own way.
    """
    days, _, rest = walltime.rpartition("-")
    fields = [int(field) for field in rest.split(":")] if re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime) else []
    if not fields or (not days and len(fields) < 3):
        return None
    hours, minutes, seconds = [*fields, 0, 0][:3]
    return 24 * int(days or 0) + hours, minutes, seconds


def _in_hours(walltime: str) -> str:
    clock = _clock(walltime)
    return "{:02}:{:02}:{:02}".format(*clock) if clock else walltime


def _slurm(request: _Request) -> dict[str, Any]:
    return {"account": request.spec.account, "walltime": request.walltime}


def _pbs(request: _Request) -> dict[str, Any]:
    return {"account": request.spec.account, "walltime": _in_hours(request.walltime)}


def _lsf(request: _Request) -> dict[str, Any]:
    clock = _clock(request.walltime)
    minutes = 60 * clock[0] + clock[1] + (clock[2] > 0) if clock else 0
    return {
        "project": request.spec.account,
        "walltime": f"{minutes // 60}:{minutes % 60:02}" if clock else request.walltime,
    }


def _sge(request: _Request) -> dict[str, Any]:
    """Request cores and memory from SGE under their usual names.

    dask-jobqueue requests neither, since sites name them differently.
    """
    directives = list(request.config.get("job-extra-directives") or [])
    resources = request.config.get("resource-spec") or ""
    if request.cores > 1 and not any("-pe " in directive for directive in directives):
        directives.append(f"-pe smp {request.cores}")
    if not re.search(r"mem\w*=|h_data=|h_rss=", " ".join([resources, *directives])):
        directives.append(f"-l mem_free={math.ceil(dask.utils.parse_bytes(request.memory) / request.cores / 2**20)}M")
    return {
        "project": request.spec.account,
        "walltime": _in_hours(request.walltime),
        "job_extra_directives": directives,
    }


SYSTEMS = {
    "slurm": System(dask_jobqueue.SLURMCluster, "squeue --all --noheader --user={user} --format=%i", "(?!)", _slurm),
    "pbs": System(dask_jobqueue.PBSCluster, "qstat -u {user}", r"\s[CF]\s+\S+\s*$", _pbs),
    "sge": System(dask_jobqueue.SGECluster, "qstat -u {user}", r"\sEqw\s", _sge),
    "lsf": System(dask_jobqueue.LSFCluster, "bjobs -w", r"\s(DONE|EXIT)\s", _lsf),
}


def make(spec: Cluster, keys: Path) -> Any:
    """Make a cluster with no jobs yet, whose scheduler accepts only a new TLS key, written to the folder `keys`."""
    system, config = SYSTEMS[spec.system], _users_config(spec.system)
    cores = int(spec.cores or config.get("cores") or 1)
    memory, walltime = (
        spec.memory or config.get("memory") or "2GB",
        spec.walltime or config.get("walltime") or "01:00:00",
    )
    fewest = next(n for n in range(1, cores + 1) if cores % n == 0 and cores <= n * _MOST_THREADS)
    scheduler = {name.replace("-", "_"): value for name, value in (config.get("scheduler-options") or {}).items()}
    if spec.listen:
        scheduler = {name: value for name, value in scheduler.items() if name != "interface"} | {"host": spec.listen}
    no_dashboard = {"dashboard": "dashboard_address" in scheduler, "dashboard_address": "127.0.0.1:0"}
    own = {"queue": spec.queue} | system.options(_Request(spec, config, cores, str(memory), str(walltime)))
    extra = config.get("worker-extra-args") or config.get("extra") or []
    return system.cluster_class(
        job_cls=_quoting(system.cluster_class.job_cls),
        job_name=config.get("name") or "harqsim",
        cores=cores,
        processes=min(config.get("processes") or fewest, cores),
        memory=memory,
        python=config.get("python") or shlex.quote(sys.executable),
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *extra],  # a later flag wins
        security=_security(keys),
        scheduler_options=no_dashboard | scheduler,
        silence_logs=False,
        **{option: value for option, value in own.items() if value},
    )


def _users_config(system: str) -> dict[str, Any]:
    """Return the user's settings from files, the environment or Python, without dask-jobqueue's defaults."""
    path = f"jobqueue.{system}"
    defaults, written = (
        dask.config.get(path, {}, config=c) for c in (dask.config.merge(*dask.config.defaults), dask.config.collect())
    )
    chosen = {name.replace("_", "-") for name in written}
    return {
        name.replace("_", "-"): value
        for name, value in dask.config.get(path).items()
        if name.replace("_", "-") in chosen or value != defaults.get(name)
    }


def _security(keys: Path) -> Security:
    fresh = Security.temporary()
    certificate, key = keys / "certificate.pem", keys / "key.pem"
    certificate.write_text(fresh.tls_ca_file)
    key.write_text(fresh.tls_worker_key)
    files = {
        f"tls_{role}_{kind}": str(path)
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", certificate), ("key", key))
    }
    return Security(tls_ca_file=str(certificate), require_encryption=True, **files)


def _quoting(job_class: Any) -> Any:
    """Return a subclass of `job_class` that shell-quotes the TLS paths in the worker's command.

    dask-jobqueue joins that command with no quoting.
    """

    def __init__(self: Any, *args: Any, security: Any, **options: Any) -> None:
        paths = {k: shlex.quote(v) for k, v in security.get_tls_config_for_role("worker").items() if v}
        quoted = SimpleNamespace(get_tls_config_for_role=lambda role: paths)
        job_class.__init__(self, *args, security=quoted, **options)

    return type(job_class.__name__, (job_class,), {"__init__": __init__})
