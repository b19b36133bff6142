"""The options that say where to run, and the executor that they ask for."""

import contextlib
import importlib.util
from collections.abc import Iterator
from dataclasses import dataclass

from harqsim.base.errors import InputError
from harqsim.base.options import TEXT, Options, Whole, option
from harqsim.execution.cluster import SYSTEMS, Cluster
from harqsim.execution.cores import usable_cores
from harqsim.execution.executor import Executor, Threads


@dataclass(frozen=True)
class WorkerPool(Options):
    title = "Where to run"

    workers: int | None = option(
        None, Whole(1, 1024), "The number of threads.", shown="every core that may be used", sets="where"
    )
    scheduler: str | None = option(
        None, TEXT, "Run on the workers of the Dask scheduler at this address.", metavar="ADDRESS", sets="where"
    )
    cluster: Cluster | None = option(
        None,
        TEXT,
        "Start Dask workers through this batch system.",
        in_python="Give a `Cluster`.",
        metavar="|".join(SYSTEMS),
        sets="where",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [f"--{name}" for name in self.given()]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run. Give one of them.")
        if self.cluster is not None and not isinstance(self.cluster, Cluster):
            raise InputError(f"cluster is {self.cluster!r}; it must be a harqsim.Cluster.")

    @contextlib.contextmanager
    def executor(self) -> Iterator[Executor]:
        with contextlib.ExitStack() as stack:
            executor: Executor
            if self.scheduler is None and self.cluster is None:
                executor = Threads(int(self.workers or usable_cores()))
            else:
                needed = ["distributed", *(["dask_jobqueue", "cryptography"] if self.cluster else [])]
                if missing := [name for name in needed if importlib.util.find_spec(name) is None]:
                    raise InputError(
                        f"Running on a cluster needs {', '.join(missing)}. "
                        'In harqsim\'s source folder, run: pip install ".[cluster]"'
                    )
                from harqsim.execution.dask_executor import DaskExecutor, quiet_logs

                stack.enter_context(quiet_logs())
                if self.cluster:
                    from harqsim.execution.fleet import started

                    fleet = stack.enter_context(started(self.cluster))
                    executor = DaskExecutor(fleet.cluster, fleet.report)
                else:
                    executor = DaskExecutor(self.scheduler)
            try:
                yield executor
            except BaseException:
                executor.close(wait=False)
                raise
            executor.close(wait=True)
