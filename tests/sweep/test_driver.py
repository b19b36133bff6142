import errno
import os
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, logistic_link, logistic_per, within_chance

import harqsim
from harqsim.execution.cores import usable_cores
from harqsim.execution.seeds import generator
from harqsim.sweep import driver
from harqsim.sweep.job import Job
from harqsim.sweep.plan import Plan


def coin(per, chunk=16):
    return harqsim.CustomLink("coin", 1, lambda rho, snr, n, rng: rng.random(n) < per(snr), chunk)


class Shuffler:
    """Many workers, which finish in any order."""

    task_seconds, workers, capacity = 0.001, 200, 300

    def __init__(self):
        self.tasks, self.busy, self.random = [], [], random.Random(0)

    def submit(self, ticket, function, *args):
        self.tasks.append((ticket, function(*args)))

    def collect(self, timeout):
        self.busy.append(len(self.tasks))
        return [self.tasks.pop(self.random.randrange(len(self.tasks)))]


def test_a_point_is_the_shortest_run_of_chunks_that_meets_the_rule():
    (run,) = harqsim.measure(coin(lambda snr: 0.03), levels=1, snr=2.5, errors=40, seed=9, workers=3).runs
    errors = np.cumsum([(generator(9, 0, 2.5, chunk).random(16) < 0.03).sum() for chunk in range(300)])
    last = np.argmax(errors >= 40)
    assert (run.packets, run.errors) == (16 * (last + 1), errors[last])


@pytest.mark.slow
def test_counts_depend_on_neither_workers_nor_order_nor_shards():
    link, options = harqsim.TurboLink(**SMALL), {"levels": 4, "errors": 30, "min_per": 0.01}
    table = harqsim.measure(link, workers=1, **options)
    assert harqsim.measure(link, workers=2, **options) == table
    assert harqsim.merge(harqsim.measure(link, shard=(i, 3), **options) for i in range(3)) == table
    assert harqsim.measure(link, seed=1, **options).to_frame().errors.tolist() != table.to_frame().errors.tolist()


@pytest.mark.slow
def test_many_workers_stay_busy_and_change_nothing():
    job, executor = Job(logistic_link(), Plan(levels=2), None), Shuffler()
    list(driver.Driver([(job, key) for key in job.curves]).run(executor))
    assert job.table() == harqsim.measure(logistic_link(), levels=2, workers=1)
    assert np.median(executor.busy) >= executor.workers


def test_auto_follows_each_waterfall_on_the_lattice():
    frame = harqsim.measure(logistic_link(), levels=4).to_frame()
    assert sorted(set(frame.rho)) == [0, 0.5, 1, 1.5]
    np.testing.assert_allclose(frame.snr_db * 10, (frame.snr_db * 10).round(), atol=1e-9)
    for rho, curve in frame.groupby("rho"):
        assert curve.per.iloc[0] >= 0.97 and curve.per.iloc[-1] <= 1e-3 < curve.per.iloc[-2] and len(curve) < 20
        assert all(within_chance(p.errors, p.packets, logistic_per(rho, p.snr_db)) for p in curve.itertuples())


def test_auto_strides_over_a_floor_and_returns_for_a_cliff():
    link = coin(lambda snr: 1 if snr < -20 else 0.05 if snr < 10 else 0, 64)
    snrs = harqsim.measure(link, levels=1, errors=400, min_per=0.005).to_frame().snr_db.tolist()
    assert {-20.1, -20.0, 9.9, 10.0} <= set(snrs) and np.diff(snrs).max() >= 2 and len(snrs) < 35


@pytest.mark.parametrize(("per", "message"), [(1, "still has a BLER of 1"), (0, "BLER of only 0")])
def test_auto_ends_where_there_is_no_waterfall(per, message):
    with pytest.warns(harqsim.HarqsimWarning, match=message):
        assert len(harqsim.measure(coin(lambda snr: per), levels=1, min_per=0.1).runs) == 1


def test_running_again_adds_only_what_is_missing(tmp_path):
    sent = []

    def send(rho, snr, n, rng):
        sent.append(n)
        return rng.random(n) < logistic_per(rho, snr)

    link, path = harqsim.CustomLink("logistic", 2, send), tmp_path / "t.h5"
    first = harqsim.measure(link, path, levels=1, snr=[6, 7], errors=50, max_packets=1000)
    assert first.runs[1].packets == 1000
    options = {"levels": 2, "snr": [5, 6, 7], "errors": 80, "max_packets": 3001}
    assert harqsim.measure(link, path, **options) == harqsim.measure(link, **options)

    shallow = harqsim.measure(link, path, levels=2, min_per=0.01, force=True)
    sent.clear()
    assert harqsim.measure(link, path, levels=2, min_per=0.01) == shallow and not sent
    deep = harqsim.measure(link, path, levels=2, errors=150)
    assert harqsim.merge([shallow, deep]) == deep and deep.to_frame().groupby("rho").per.min().max() <= 1e-3
    assert all(run.errors >= 150 or run.packets == 150_000 for run in deep.runs)


def test_an_interrupted_sweep_ends_as_an_unbroken_one(tmp_path):
    rng, stops = random.Random(0), 0

    def interrupt(state):
        if state.points and rng.random() < 0.7:
            raise KeyboardInterrupt

    while True:
        try:
            table = harqsim.measure(logistic_link(), tmp_path / "t.h5", levels=3, progress=interrupt)
            break
        except KeyboardInterrupt:
            stops += 1
    assert stops > 3 and table == harqsim.measure(logistic_link(), levels=3)


@pytest.mark.parametrize(("owner", "call", "code"), [(os, "fsync", errno.ENOSPC), (Path, "replace", errno.EIO)])
def test_a_failed_save_keeps_the_last_good_file(tmp_path, monkeypatch, owner, call, code):
    def fail(*args):
        raise OSError(code, os.strerror(code))

    good = harqsim.measure(logistic_link(), tmp_path / "t.h5", levels=1, snr=6)
    with pytest.raises(harqsim.RunError, match=f"{os.strerror(code)}. The last good file is kept"):
        harqsim.measure(
            logistic_link(),
            tmp_path / "t.h5",
            levels=1,
            snr=7,
            progress=lambda _: monkeypatch.setattr(owner, call, fail),
        )
    assert harqsim.load(tmp_path / "t.h5") == good and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("per", [0.3, 0.01])
@pytest.mark.statistical
@pytest.mark.slow
def test_intervals_cover_the_truth_under_the_stop_rule(per):
    """Clopper and Pearson's interval errs wide, so up to 97.5 % is right."""
    points = 1500
    frame = harqsim.measure(
        coin(lambda snr: per, 64), levels=1, snr=np.arange(points) / 10, errors=50, workers=1
    ).to_frame()
    covered = ((frame.per_low <= per) & (per <= frame.per_high)).mean()
    margin = 3 * (0.95 * 0.05 / points) ** 0.5
    assert 0.95 - margin < covered < 0.975 + margin


def test_memory_does_not_grow_with_the_packets():
    peaks = []
    for packets in 2 * 10**7, 2 * 10**8:
        tracemalloc.start()
        link = harqsim.CustomLink("clean", 1, lambda rho, snr, n, rng: np.zeros(n, bool), 2**16)
        harqsim.measure(link, levels=1, snr=0, max_packets=packets, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_link_that_returns_a_count_is_refused():
    with pytest.raises(harqsim.InputError, match="one true or false for each"):
        harqsim.measure(harqsim.CustomLink("sum", 1, lambda rho, snr, n, rng: 3), levels=1, snr=0)


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, "", 12),
        ({}, "3", 3),
        (
            {
                "proc/self/cgroup": "0::/a/b",
                "sys/fs/cgroup/a/b/cpu.max": "max 100",
                "sys/fs/cgroup/a/cpu.max": "250 100",
            },
            "8",
            3,
        ),
        (
            {
                "proc/self/cgroup": "4:cpu,cpuacct:/x",
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "200",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100",
            },
            "",
            2,
        ),
    ],
)
def test_default_workers_respect_affinity_cgroups_and_slurm(tmp_path, monkeypatch, files, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(12)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == expected
