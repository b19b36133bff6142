"""More workers, more packets, and a cluster."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np

import harqsim
from benchmarks.chain import RARE_ERRORS_DB
from benchmarks.timing import command, in_turn, ratios, report_commands, row, spread, timed
from benchmarks.work import measured
from harqsim.execution.pool import WorkerPool
from harqsim.sweep import driver
from harqsim.sweep.job import Job
from harqsim.sweep.plan import Plan


def threads(args):
    """Two threads against two separate processes, in packets a second."""
    link, packets = harqsim.TurboLink(), 30_000
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def apart():
            return list(pool.map(measured, [link] * 2, [RARE_ERRORS_DB] * 2, [packets] * 2))

        cases = {
            "two threads": lambda: 2 * packets / timed(measured, link, RARE_ERRORS_DB, 2 * packets, workers=2)[0],
            "two processes": lambda: 2 * packets / timed(apart)[0],
        }
        in_turn(cases, 1)
        results = in_turn(cases, args.repeats)
    for name, speeds in results.items():
        row(name, spread(speeds), spread(ratios(speeds, results["two processes"])) + " of processes")


def growth(args):
    """The time and memory of one sweep with ten times the packets, on two workers."""
    whole = ["measure", "--levels=1", f"--snr={RARE_ERRORS_DB}", "--errors=1e9", "--workers=2", "-o", "t.h5"]
    for code in "lte-turbo", "nr-ldpc":
        command(*whole, f"--code={code}", "--max-packets=1")  # compiles
        runs = {n: [command(*whole, f"--code={code}", f"--max-packets={n}")] for n in (20_000, 200_000)}
        report_commands({f"{code}, {n:,} packets": run for n, run in runs.items()})


def _cost_of_a_task(executor, link, **plan):
    """Run one sweep, and return this process's CPU seconds for each task."""
    job, cpu = Job(link, Plan(**plan), None), time.process_time()
    with mock.patch.object(executor, "submit", wraps=executor.submit) as submit:
        list(driver.Driver([(job, key) for key in job.curves]).run(executor))
    return (time.process_time() - cpu) / submit.call_count


def dask(args):
    """Two local Dask workers against two threads, on a sweep of four curves down to a BLER of 1e-2."""
    import distributed

    link, plan = harqsim.TurboLink(), {"levels": 4, "min_per": 0.01}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        address = cluster.scheduler_address
        venues = {"two threads": {"workers": 2}, "two Dask workers": {"scheduler": address}}
        for where in venues.values():
            harqsim.measure(link, levels=2, min_per=0.3, **where)
        cases = {
            name: lambda where=where: timed(harqsim.measure, link, **plan, **where) for name, where in venues.items()
        }
        results = in_turn(cases, args.repeats)
        tables = [table for runs in results.values() for _, table in runs]
        row("all counts are equal", str(all(table == tables[0] for table in tables)))
        seconds = {name: [seconds for seconds, _ in runs] for name, runs in results.items()}
        for name, times in seconds.items():
            row(name, spread(times) + " s", spread(ratios(seconds["two threads"], times)) + " of threads")

        # The scheduler runs in this process, as with --cluster, so its time counts as the driver's.
        with WorkerPool(scheduler=address).executor() as executor:
            cost = _cost_of_a_task(executor, link, levels=1, snr=30 + np.arange(1000) / 100, max_packets=1)
            length = executor.task_seconds
        row("CPU time of driver and scheduler for each task", f"{cost * 1e3:.2f} ms")
        row(f"cores for one driver, with full tasks of {length:g} s", f"about {length / cost:,.0f}")
