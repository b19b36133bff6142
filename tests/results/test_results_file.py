"""The results file of simulate: resuming, shards, merging and bad input."""

import json
import math
import shutil
import signal
import subprocess
from fractions import Fraction

import h5py
import numpy as np
import pandas as pd
import pytest
from support import DATA, FIXTURES, HARQSIM, csv, wait_until

import harqsim
from harqsim.harq.clock import Extent
from harqsim.harq.engine.ledger import COUNTS
from harqsim.harq.results import batches, keeper
from harqsim.harq.scenario import Scenario
from harqsim.harq.tally import Tally
from harqsim.tables.lock import FileLock

TABLE = DATA / "family" / "nr-1_mcs-10.h5"
COMMAND = ["simulate", "--synthetic", "--scheme", "ir", "--rounds", "2", "--mean-snr", "10,15", "--workers", "1"]


def simulated(**options):
    usual = {"scheme": "ir", "rounds": 2, "mean_snr": [10, 15], "workers": 1}
    return harqsim.simulate(harqsim.Synthetic(), **usual | options)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "results.h5"


@pytest.fixture
def ran(monkeypatch):
    """The scenario and the number of each batch that is simulated."""
    seen, tallies = [], Scenario.tallies
    monkeypatch.setattr(Scenario, "tallies", lambda self, batch: seen.append((self, batch)) or tallies(self, batch))
    return seen


def test_packed_batches_add_up_exactly():
    rng = np.random.default_rng(1)
    tallies = [Tally.of(10 ** rng.uniform(-9, 9, (len(COUNTS), 3)), rng.random(n), n) for n in range(20)]
    (total,) = batches.summed([batches.packed([each]) for each in tallies])
    assert total == sum(tallies, Tally()) and total.sums[0] != Fraction(float(total.sums[0]))


def test_a_file_gives_the_rows_again_and_nothing_is_run_twice(path, ran):
    options = {"scheme": "ir,layered", "cycles": 20_000, "max_loss": 0.5}
    plain = simulated(**options)
    assert_same(simulated(**options, output=path), plain)
    ran.clear()
    assert_same(simulated(**options, output=path), plain)
    assert_same(loaded := harqsim.load_results(path), plain)
    assert not ran and json.dumps(loaded.attrs, sort_keys=True) == json.dumps(plain.attrs, sort_keys=True)


def test_more_cycles_rounds_schemes_and_snrs_add_what_is_missing(path, ran):
    simulated(cycles=20_000, mean_snr=15, output=path)
    ran.clear()
    options = {"scheme": "ir,fixed-outage", "epsilon": 0.2, "rounds": [2, 3], "cycles": 40_000}
    more = simulated(**options, output=path)
    old = [batch for own, batch in ran if (own.name, own.mean_snr_db) == ("scheme ir, rounds 2", 15)]
    assert sorted(old) == [1, 2]  # the first was whole, and the second was not
    assert_same(more, simulated(**options))
    assert_same(harqsim.load_results(path), more)
    with pytest.warns(harqsim.HarqsimWarning, match="keep that length"):
        assert simulated(cycles=100, output=path).cycles.tolist() == [40_000] * 2


def test_more_slots_add_runs_of_the_stored_length(path, ran):
    options = {"correlation": 0.9, "mean_snr": 10}
    first = simulated(**options, slots=2000, output=path)
    (window,), (size,) = {own.extent.window for own, _ in ran}, {own.batch_runs for own, _ in ran}
    ran.clear()
    more = simulated(**options, slots=6000, output=path)
    assert [(own.extent, own.batch_runs, batch) for own, batch in ran] == [
        (Extent(96, window), size, n) for n in (1, 2)
    ]
    assert more.slots[0] == pytest.approx(3 * first.slots[0], rel=0.02)
    assert_same(harqsim.load_results(path), more)


def test_added_runs_cover_a_trace_evenly(path, tmp_path):
    """The trace is good in its first half and dead in its second, so runs that crowd either half give a bias."""
    np.savetxt(trace := tmp_path / "trace.txt", np.repeat([0.0, -60.0], 6400))
    options = {"fading": f"trace:{trace}", "mean_snr": 40, "output": path}
    first, more = (simulated(**options, slots=slots).iloc[0] for slots in (640, 900))
    assert more.slots == pytest.approx(2 * first.slots, rel=0.01)
    assert more.throughput_percent == pytest.approx(50, abs=0.5)


def test_runs_of_later_laps_start_between_the_earlier_ones(path, tmp_path, ran):
    np.savetxt(trace := tmp_path / "trace.txt", np.random.default_rng(0).normal(size=12_800))
    for slots in 640, 4 * 640:
        simulated(fading=f"trace:{trace}", mean_snr=10, slots=slots, output=path)
    starts = [Fraction(int(top), own._trace_starts(n)[1]) for own, n in ran for top in own._trace_starts(n)[0]]
    assert sorted(starts) == [Fraction(n, 128) for n in range(128)]


def test_shards_merge_to_the_whole_and_shared_batches_count_once(run, ran):
    command = [*COMMAND, "--cycles", "50000", "--format", "csv"]
    whole, count = run(*command).stdout, len(ran)
    for i in range(3):
        assert "unfinished" in run(*command, "--shard", f"{i}/3", "-o", f"{i}.h5").stdout
    assert len(ran) == 2 * count
    run(*command, "--shard", "0/2", "-o", "other.h5")
    assert "2 of 2 rows are unfinished" in run("merge", "0.h5", "1.h5", "-o", "all.h5").stderr
    assert csv(run("show", "all.h5", "--format", "csv")).note.str.contains("of 50000 runs").all()
    run("merge", "all.h5", "other.h5", "2.h5", "0.h5", "-o", "all.h5", "--force")
    assert run("show", "all.h5", "--format", "csv", "--plot", "all.png").stdout == whole
    run("export", "all.h5", "-o", "all.csv")
    run("export", "all.h5", "-o", "all.xlsx")
    run("export", "all.h5", "-o", "all.json")
    expected = harqsim.load_results("all.h5").throughput.tolist()
    for read, name in (pd.read_csv, "all.csv"), (pd.read_excel, "all.xlsx"), (pd.read_json, "all.json"):
        assert read(name).throughput.tolist() == pytest.approx(expected, rel=1e-12)


def test_at_percent_is_stored_and_sharded_by_curves(tmp_path, ran):
    options = {"rounds": [1, 2], "at_percent": 70, "cycles": 2000}
    plain, paths = simulated(**options), [tmp_path / f"{i}.h5" for i in range(2)]
    for i, path in enumerate(paths):
        assert simulated(**options, shard=(i, 2), output=path).note[1 - i] == "unfinished"
    assert_same(harqsim.load_results(paths), plain)
    ran.clear()
    assert simulated(**options, shard=(1, 2), output=paths[1]).mean_snr_db[1] == plain.mean_snr_db[1] and not ran


@pytest.mark.slow
def test_a_search_is_kept_and_every_shard_comes_to_the_same_settings(tmp_path, ran):
    tables = [DATA / "family" / f"nr-1_mcs-{mcs}.h5" for mcs in ("04", "10")]
    options = {"link_adaptation": True, "target_bler": "best", "drawn": True, "slots": 30_000, "workers": 1}
    paths = [tmp_path / f"{i}.h5" for i in range(2)]

    def searched(**more):
        return harqsim.simulate(tables, "ir", 2, 5, **options, **more)

    plain = searched()
    for i, path in enumerate(paths):
        searched(shard=(i, 2), output=path)
    assert_same(harqsim.load_results(paths), plain)
    ran.clear()
    assert_same(searched(output=paths[0]), plain)
    assert ran and all(len(own.variants) == 1 and batch % 2 for own, batch in ran)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_real_bits_that_are_killed_and_resumed_give_the_same_numbers(run, path, stop):
    command = ["simulate", "--mcs", "10", "--prbs", "2", "--channel", "TDLC300-100", "--scheme", "ir,partial-ir"]
    command += ["--rounds", "4", "--mean-snr", "4", "--slots", "1500", "--workers", "1", "--format", "csv"]
    saving_often = "from harqsim.harq.results import keeper; keeper.SAVE_SECONDS = 0; import harqsim.cli as c; c.main()"

    def has_a_batch():
        assert process.poll() is None
        if not path.exists():
            return False
        with path.open("rb") as stream, h5py.File(stream) as file:
            return len(file["batches"]) > 0

    start = [HARQSIM[0], "-c", saving_often, *command, "-o", path]
    with subprocess.Popen(start, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        wait_until(has_a_batch, 600)
        process.send_signal(stop)
        assert ("What was counted is saved" in process.communicate()[1]) == (stop == signal.SIGTERM)
    part = csv(run("show", path, "--format", "csv"))
    assert part.slots.sum() > 0 and part.note.str.contains("unfinished").any()
    assert run(*command, "-o", path).stdout == run(*command).stdout == run("show", path, "--format", "csv").stdout


def test_an_interruption_saves_what_was_finished(path, ran):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulated(cycles=600_000, output=path, progress=interrupt)
    with pytest.warns(harqsim.HarqsimWarning, match="unfinished"):
        assert 0 < harqsim.load_results(path).cycles.sum() < 1_200_000
    assert_same(simulated(cycles=600_000, output=path), simulated(cycles=600_000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 3}, "--seed is 0 there, and 3 here"),
        ({"fading": "rice:3"}, "--fading is rayleigh there, and rice:3 here"),
        ({"nack_to_ack": 0.01}, "--nack-to-ack is not set there, and 0.01 here"),
        ({"epsilon": 0.3}, "--epsilon is 0.2 there, and 0.3 here"),
        ({"at_percent": 50}, "--at-percent is not set there"),
        ({"cycles": None, "slots": 1000}, "in --cycles, and can add only those"),
    ],
)
def test_another_scenario_is_refused_and_nothing_is_lost(path, change, message):
    options = {"scheme": "fixed-outage", "epsilon": 0.2, "cycles": 100, "output": path}
    simulated(**options)
    before = path.read_bytes()
    with pytest.raises(harqsim.InputError, match=f"{message}.*--force"):
        simulated(**options | change)
    assert path.read_bytes() == before
    assert_same(simulated(**options | change, force=True), harqsim.load_results(path))


@pytest.mark.slow
def test_another_link_table_or_scheduler_is_refused(path):
    class Shorter(harqsim.Scheduler):
        def __init__(self, spare):
            self.spare = spare

        def schedule(self, slot):
            return [harqsim.Grant(slot.waiting[0] if slot.waiting else None, 0, slot.prbs - self.spare)]

    def scheduled(source=TABLE, spare=0, **changes):
        return harqsim.simulate(source, Shorter(spare), 1, 10, slots=256, drawn=True, output=path, **changes)

    assert_same(scheduled(), scheduled())
    with pytest.raises(harqsim.InputError, match=r"the scheduler is Shorter \(code \w+\) there"):
        scheduled(spare=1)
    with pytest.raises(harqsim.InputError, match="the link's mcs is 10 there, and 12 here"):
        scheduled(DATA / "family" / "nr-1_mcs-12.h5")
    Shorter.schedule = lambda self, slot: [harqsim.Grant(None, 0, slot.prbs)]
    with pytest.raises(harqsim.InputError, match="the scheduler is"):
        scheduled()


def test_a_table_with_other_counts_is_refused(path):
    def table(per):
        return harqsim.from_frame(pd.DataFrame({"snr_db": [0, 2, 4], "bler": [1, per, 1e-4]}), rate=1)

    harqsim.simulate(table(0.1), "ir", 1, 5, cycles=100, output=path)
    with pytest.raises(harqsim.InputError, match=r"table is .*hash"):
        harqsim.simulate(table(0.2), "ir", 1, 5, cycles=100, output=path)


@pytest.mark.parametrize(("change", "message"), [({"seed": 1}, "--seed is 1"), ({"slots": 900}, "other --slots")])
def test_files_that_cannot_be_added_are_refused(tmp_path, change, message):
    simulated(slots=600, correlation=0.5, output=tmp_path / "a.h5")
    simulated(**{"slots": 600} | change, correlation=0.5, output=tmp_path / "b.h5")
    with pytest.raises(harqsim.InputError, match=message):
        harqsim.load_results([tmp_path / "a.h5", tmp_path / "b.h5"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ([*COMMAND, "-o", "table.h5", "--force"], "is a table of error rates"),
        (["merge", "results.h5", "table.h5", "-o", "new.h5"], "is a table of error rates"),
        (["merge", "table.h5", "results.h5", "-o", "new.h5"], "holds the results of a simulation"),
        (["merge", "results.h5", "-o", "results.h5"], "--force"),
        (["optimize", "results.h5"], "holds the results of a simulation"),
        (["simulate", "results.h5"], "holds the results of a simulation"),
        (["measure", "-o", "results.h5"], "holds the results of a simulation"),
        (["show", "results.h5", "--rounds", "0"], "--rounds is for tables"),
        (["export", "results.h5", "--to", "sionna"], "--to is for tables"),
        ([*COMMAND, "--shard", "1/2"], "Name one with -o"),
        ([*COMMAND, "-o", "rows.csv"], "no known suffix"),
    ],
)
def test_bad_input_names_the_way_out(run, path, tmp_path, command, message):
    shutil.copy(FIXTURES / "results-v1.h5", path)
    shutil.copy(TABLE, tmp_path / "table.h5")
    assert message in run(*command, status=2).stderr
    assert path.read_bytes() == (FIXTURES / "results-v1.h5").read_bytes()
    assert (tmp_path / "table.h5").read_bytes() == TABLE.read_bytes()


def test_a_configs_output_stays_that_of_measure(run, tmp_path):
    (tmp_path / "both.toml").write_text('output = "tables"\nshard = "1/2"\ncycles = 100\n')
    assert "output is for another command" in run(*COMMAND, "both.toml").stderr
    assert [each.name for each in tmp_path.iterdir()] == ["both.toml"]


def test_a_second_writer_and_too_many_batches_are_refused(path, monkeypatch):
    with FileLock(path), pytest.raises(harqsim.InputError, match="being written by another"):
        simulated(output=path)
    monkeypatch.setattr(keeper, "MOST_BATCHES", 3)
    with pytest.raises(harqsim.InputError, match="which is the limit"):
        simulated(cycles=20_000, output=path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("about", np.frombuffer(b"[1]", np.uint8)),
        ("batches", np.array([[99, 0, 0]])),
        ("latencies", np.array([[math.nan, 1]])),
        ("sums", np.zeros(3)),
    ],
)
def test_a_damaged_file_is_refused(path, name, values):
    shutil.copy(FIXTURES / "results-v1.h5", path)
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = values
    with pytest.raises(harqsim.InputError, match="damaged"):
        harqsim.load_results(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(harqsim.InputError, match="truncated"):
        simulated(output=path)


def test_a_file_of_version_1_opens():
    """The expected rows are those that simulate printed when it wrote the file."""
    expected = pd.read_csv(FIXTURES / "results-v1.csv")
    numbers = list(expected.dropna(axis=1, how="all").select_dtypes("number"))
    found = harqsim.load_results(FIXTURES / "results-v1.h5")
    assert found.scheme.tolist() == ["ir", "partial-ir"]
    pd.testing.assert_frame_equal(found[numbers], expected[numbers], check_dtype=False, rtol=1e-9)
