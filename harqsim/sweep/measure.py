"""Measuring the error rates of links, and saving the counts as tables."""

import contextlib
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from harqsim.base import notebook
from harqsim.base.errors import warn
from harqsim.base.files import PathLike, check_output
from harqsim.base.keywords import spelt_out
from harqsim.base.limits import check_batch_size
from harqsim.base.text import duration
from harqsim.execution.pool import WorkerPool
from harqsim.sweep.driver import Driver
from harqsim.sweep.job import Job
from harqsim.sweep.plan import Plan
from harqsim.sweep.progress import Progress
from harqsim.sweep.sampling import Link
from harqsim.tables.hdf5 import HDF5_SUFFIXES
from harqsim.tables.lock import FileLock
from harqsim.tables.naming import resolved
from harqsim.tables.table import Table, facts

_DEEP = 1.001e-5  # a run that goes down to this BLER first says how long it will take
_OPEN_LOCKS = 32  # the most lock files kept open, since a process may be allowed as few as 256 open files


@spelt_out("link", "output")
def measure(
    link: Link,
    output: PathLike | None = None,
    *,
    plan: Plan,
    pool: WorkerPool,
    force: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> Table:
    """Measure a link's error rates over the SNR, into a table that `optimize` and `simulate` can use.

    Parameters
    ----------
    link : LdpcLink, TurboLink or CustomLink
        The link to measure.
    output : path, optional
        An .h5 file, to which the table is saved every few seconds. Counts that it already holds are built on, and
        `levels`, `rounds` and `seed` then default to the file's.
    force : bool, default False
        Start the file anew if it exists.
    progress : callable, optional
        A function that is called with the state of the run, about ten times a second.

    Returns
    -------
    Table
        The packets and errors at each point.

    Examples
    --------
    >>> from harqsim import TurboLink
    >>> table = measure(TurboLink(rate=1, symbols=40), levels=1, snr=[-10, 20], max_packets=50)
    >>> table.to_frame().errors.tolist()
    [50, 0]
    """
    return sweep([(output, link)], plan, pool, force, progress)[0]


@spelt_out("links")
def measure_batch(
    links: Mapping[str, Link] | Mapping[Path, Link],
    *,
    plan: Plan,
    pool: WorkerPool,
    force: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> list[Table]:
    """Measure several links on the same workers, as `measure` does one.

    Parameters
    ----------
    links : dict
        The link for each output file, keyed by the file's path.
    force : bool, default False
        Start each file anew if it exists.
    progress : callable, optional
        A function that is called with the state of the run, about ten times a second.

    Returns
    -------
    list of Table
        The tables, in the order of `links`.

    Examples
    --------
    >>> import tempfile
    >>> from harqsim import TurboLink
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     links = {f"{folder}/rate-{rate}.h5": TurboLink(rate=rate, symbols=40) for rate in (1, 2)}
    ...     [table.rate for table in measure_batch(links, levels=1, snr=20, max_packets=16)]
    [1.0, 2.0]
    """
    return sweep([(path, link) for path, link in links.items()], plan, pool, force, progress)


def sweep(
    links: Sequence[tuple[PathLike | None, Link]],
    plan: Plan,
    pool: WorkerPool,
    force: bool,
    progress: Callable[[Progress], None] | None,
) -> list[Table]:
    """Measure each link into its file, or only into memory if its path is None, and return the tables."""
    check_batch_size(len(links))
    progress = progress or notebook.progress_display(str)
    jobs = [Job(link, plan, None if path is None else Path(path)) for path, link in links]
    with contextlib.ExitStack() as stack:
        for i, job in enumerate(jobs):
            if job.path:
                check_output(job.path, HDF5_SUFFIXES)
                job.attach(stack.enter_context(FileLock(job.path, keep_open=i < _OPEN_LOCKS)), force)
        shard, shards = plan.shard
        driver = Driver([(job, key) for job in jobs for key in job.curves][shard::shards])
        for job in jobs:
            if facts(table := job.table()).is_own:
                logging.getLogger("harqsim").info(f"{job.path or 'Link'}: {resolved(table)}")
        if not driver.finished:
            with pool.executor() as executor, contextlib.closing(driver.run(executor)) as states:
                has_announced = plan.rule.packets < plan.rule.errors / _DEEP
                for state in states:
                    if not has_announced and state.seconds_left > 0 and state.seconds > 1:
                        has_announced = True
                        logging.getLogger("harqsim").info(f"This run will take about {duration(state.seconds_left)}.")
                    if progress:
                        progress(state)
        for job in jobs:
            job.save(even_if_empty=True)  # a shard may have none of a table's curves
    for job in jobs:
        for message in job.warnings():
            warn(f"{job.path}: {message}" if job.path else message)
    return [job.table() for job in jobs]
