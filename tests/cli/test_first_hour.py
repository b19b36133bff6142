"""bler, help, progress, notebooks and the bound."""

import math
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special
from support import DATA, HARQSIM, ROOT, csv, legend

import harqsim
from harqsim.cli import cli
from harqsim.link.bound import block_error_rate
from harqsim.sweep.plan import StopRule
from harqsim.sweep.progress import packets_beyond, packets_left
from harqsim.tables.records import Run


def test_bler_is_measure_and_show(run):
    link = "--mcs 4,10 --prbs 1 --errors 20 --min-bler 0.1"
    frame = csv(run(f"bler {link} --format csv --plot p.png"))
    counts = ["snr_db", "blocks", "errors", "bler", "bler_low", "bler_high", "ber"]
    assert list(frame) == [*counts, "mcs", "mean_iterations", "edge_updates_per_bit"]
    assert [path.name for path in Path().iterdir()] == ["p.png"]
    run(f"measure {link} -o tables")
    assert csv(run("show tables --format csv")).errors.tolist() == frame.errors.tolist()
    assert harqsim.bler(mcs=[4, 10], prbs=1, errors=20, min_per=0.1).errors.tolist() == frame.errors.tolist()


def test_a_point_with_no_errors_is_an_upper_bound(run):
    assert f"<{1 - 0.025 ** (1 / 100):.3e}" in run("bler --mcs 4 --prbs 1 --snr 20 --max-blocks 100").stdout


def test_what_is_missing_comes_with_examples_that_work(run):
    examples = re.findall(r"harqsim (bler [^.\n]*)", run("bler", status=2).stderr)
    assert len(examples) == 2 and all(
        len(csv(run(f"{each} --snr 9 --max-blocks 16 --format csv"))) for each in examples
    )
    assert "--channel" in run("bler --chanel awgn", status=2).stderr


@pytest.mark.parametrize("name", cli.commands)
def test_help_fits_a_screen_and_the_rest_is_behind_help_all(run, name):
    short = run(f"{name} --help").stdout
    assert len(short.splitlines()) <= 42
    whole = run(f"{name} --help-all").stdout if "--help-all" in short else short
    assert all(param.opts[-1] in whole for param in cli.commands[name].params if param.opts[0].startswith("-"))


@pytest.mark.parametrize(
    "options",
    [
        "--message-bits 40 --symbols 24 --offset 0 --no-scrambling --levels 2 --rounds 2 --seed 3",
        "--prbs 1 --mcs 9 --channel TDL-C --delay-spread 123.456 --doppler 7 --rx-antennas 2 --estimation ls",
        "--prbs 1 --code-rate 1/3 --modulation qpsk --tap-delays 0,5 --tap-powers 0,-3 --doppler 5 --dmrs-symbols none",
    ],
)
def test_show_prints_the_command_that_measures_it_again(run, options):
    stop = "--snr 3 --max-packets 20 --errors 5"
    run(f"measure {options} {stop} -o t.h5")
    run(*shlex.split(re.search("command: +harqsim (.*)", run("show t.h5").stdout)[1]), *stop.split())
    assert harqsim.load("again.h5") == harqsim.load("t.h5")
    assert harqsim.link_of("t.h5").settings() == harqsim.load("t.h5").link


@pytest.mark.parametrize(
    ("first", "command", "status"),
    [
        ("--mcs 4 --symbols 40", "optimize fam --scheme ir --rounds 2 --mean-snr 5", 0),
        ("--mcs 4 --symbols 40", "show fam --rounds 2", 2),
        ("--mcs 4 --symbols 40", "optimize fam --scheme ir --rounds 2 --mean-snr 5 --combining measured", 2),
        ("--mcs 4 --prbs 1 --channel EPA5", "optimize fam --channel EVA70", 2),
        ("--mcs 4 --prbs 1 --snr -4,-3", "calibrate fam --channel EVA70 --slots 128", 2),
    ],
)
@pytest.mark.slow
def test_a_suggested_command_runs_and_mends_the_fault(run, first, command, status):
    run(f"measure --mcs-table nr-1 {first} --errors 20 --min-per 0.02 -o fam")
    advice = shlex.split(re.search("harqsim (measure .*)", run(command, status=status).stderr)[1])
    run(*advice, "--errors", "10", "--min-per", "0.01", "--max-packets", "200")
    output = advice[advice.index("-o") + 1]
    assert harqsim.load(output).link["mcs"] == 4
    assert "harqsim measure" not in run(command.replace("fam", output)).stderr


def test_matlabs_ranges_are_refused_and_ours_work_wherever_lists_do(run):
    assert "0:10:2" in run("bler --mcs 4 --snr 0:2:10", status=2).stderr
    assert csv(run("measure --iterations 4:8:2 --dry-run --format csv -o f")).iterations.tolist() == [4, 6, 8]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_under_stdout_gets_a_message():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*HARQSIM, "optimize", "--synthetic"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "No space" in done.stderr and "Traceback" not in done.stderr


def test_a_full_disk_under_a_workbook_gets_a_message(run, monkeypatch):
    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", fail)
    assert "No space" in run("export -o t.xlsx", DATA / "parity/rate-3.75.h5", status=1).stderr


def test_a_rename_that_is_refused_for_a_while_is_tried_again(tmp_path, monkeypatch, lte):
    refusals, rename = [PermissionError(13, "in use")] * 2, Path.replace

    def held(self, target):
        if refusals:
            raise refusals.pop()
        return rename(self, target)

    monkeypatch.setattr("harqsim.base.files._PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", held)
    harqsim.save(lte, tmp_path / "t.h5")
    assert harqsim.load(tmp_path / "t.h5") == lte


def test_loading_the_batch_systems_leaves_ctrl_c_alone():
    code = "import signal, harqsim.execution.jobqueue; assert signal.getsignal(2) is signal.default_int_handler"
    subprocess.run(
        [sys.executable, "-c", f"import signal; signal.signal(2, signal.default_int_handler); {code}"], check=True
    )


def test_an_interrupted_simulation_keeps_its_finished_rows():
    def progress(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        harqsim.simulate(harqsim.Synthetic(), "ir", 4, range(40), workers=1, progress=progress)
    assert 20 <= len(stopped.value.finished) <= 40


def test_the_packets_left_are_judged_within_a_factor_of_two():
    """From a tenth of the way through a real curve, counted in packets, which no clock disturbs."""
    rule = StopRule(30, 30_000)
    link = harqsim.LdpcLink(message_bits=40, code_rate=1 / 2, modulation="qpsk", algorithm="adjusted-min-sum")
    runs = harqsim.measure(link, levels=1, errors=30, min_per=1e-3).runs
    total, done, judged = sum(run.packets for run in runs), 0, 0
    for i, run in enumerate(runs):
        for share in 0.3, 0.6:
            so_far = Run(*run[:3], round(share * run.packets), round(share * run.errors))
            if done + so_far.packets > total / 10:
                left = packets_left(so_far, rule) + packets_beyond([*runs[:i], so_far], rule, 1e-3)
                assert 0.5 < left / (total - done - so_far.packets) < 2
                judged += 1
        done += run.packets
    assert judged > 1


@pytest.mark.slow
def test_a_terminal_gets_a_live_table_and_a_deep_run_its_length(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    words = [*HARQSIM, "bler", "--mcs", "4", "--prbs", "1", "--min-bler", "1e-7"]
    process, shown = subprocess.Popen(words, stderr=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}), b""
    os.close(theirs)
    try:
        while not all(text in shown for text in (b"This run will take about", b"95 % interval", b" left")):
            shown += os.read(ours, 4096)
            assert len(shown) < 10**6
    finally:
        process.terminate()
        assert process.wait(60) == 143


def test_objects_show_themselves_and_users_text_stays_text(lte):
    table = replace(lte, note="<script>")
    assert "lte-turbo" in repr(table) and len(repr(table)) < 600
    assert "&lt;script&gt;" in table._repr_html_() and "per_high" in table._repr_html_()
    for each in harqsim.link_of(lte), harqsim.make_policy(lte), harqsim.make_policy(lte, "stacked"):
        assert "3.75" in each._repr_html_() and re.search("rate=3.75|message_bits=3840", repr(each))


def test_a_single_curve_is_named_by_its_link_and_the_best_is_one_line():
    ax = harqsim.load(DATA / "family/nr-1_mcs-04.h5").plot(rhos=[0], bound=True)
    assert legend(ax)[0].startswith("nr-1 MCS 4") and "normal approximation" in legend(ax) and ax.get_ylabel() == "BLER"
    best = harqsim.envelope(DATA / "family", "one-shot", 1, range(0, 21, 2))
    line = harqsim.plot_throughput(best).lines[0]
    assert best.table.nunique() > 3 and line.get_ydata().tolist() == best.throughput.tolist()


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_progress(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "notebooks/curve-to-gain.ipynb", 4)
    notebook.cells.insert(
        0, nbformat.v4.new_code_cell("import harqsim.base.notebook; harqsim.base.notebook._QUIET_SECONDS = 0")
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        patch.setenv("PYTHONPATH", str(ROOT))
        nbclient.execute(notebook, cwd=tmp_path)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in each for each in shown) == 2 and sum("text/html" in each for each in shown) == 5
    assert any(each.get("text/plain", "").startswith("100 %, ") for each in shown)


@pytest.mark.parametrize(("snr_db", "bler", "published"), [(0, 1e-3, 2750), (20, 1e-6, 190)])
def test_the_length_for_90_percent_of_capacity_is_polyanskiy_poor_and_verdus(snr_db, bler, published):
    snr = 10 ** (snr_db / 10)
    capacity, dispersion = math.log2(1 + snr) / 2, snr * (snr + 2) / (snr + 1) ** 2 / 2 / math.log(2) ** 2
    length = optimize.brentq(lambda n: block_error_rate(0.9 * capacity * n, n, capacity, dispersion) - bler, 50, 10**4)
    assert length == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize(
    ("modulation", "bits", "uses", "snr_db"), [("bpsk", 1, 1, -2), ("16qam", 4, 2, 6), ("8psk", 3, 1, 3.5)]
)
def test_the_bound_has_the_moments_of_a_drawn_information_density(modulation, bits, uses, snr_db):
    rng, labels = np.random.default_rng(0), np.arange(2**bits)[:, None] >> np.arange(bits) & 1
    points = 10 ** (snr_db / 20) * harqsim.modulate(labels.ravel(), modulation)
    sent = rng.integers(0, len(points), 200_000)
    fits = -(np.abs(harqsim.awgn(points[sent], 0, rng)[:, None] - points) ** 2)
    density = bits + (fits[np.arange(len(sent)), sent] - special.logsumexp(fits, axis=1)) / math.log(2)
    expected = (50 * bits - 100 * density.mean() - math.log2(100 * uses) / 2) / (10 * density.std())
    link = harqsim.LdpcLink(message_bits=50 * bits, symbols=100, modulation=modulation)
    assert special.ndtri(harqsim.normal_approximation(link, snr_db)) == pytest.approx(
        expected, abs=4 * 10 / 200_000**0.5
    )


def test_the_gap_to_the_bound(run):
    link = "bler --message-bits 64 --code-rate 1/2 --modulation qpsk --errors 30 --bound --format csv"
    row = csv(run(f"{link} --at-bler 0.01 --plot p.png")).iloc[0]
    assert row.gap_db == pytest.approx(row.snr_db - row.bound_db) and 0.5 < row.gap_db < 2
    assert "over AWGN" in run(f"{link} --channel rayleigh", status=2).stderr


def test_examples_replace_nothing(run):
    Path("configs").mkdir()
    Path("configs/nr.toml").write_text("mine")
    assert "1 files were there" in run("examples").stdout and Path("configs/nr.toml").read_text() == "mine"
    assert harqsim.load_all("data/family") == harqsim.load_all(DATA / "family")


@pytest.mark.parametrize(("sizes", "tables"), [("128,256", 2), ("64,128,256", 3), ("8;448", 2), ("40,1024", 2)])
def test_sizes_of_three_digits_are_a_list(run, sizes, tables):
    listed = run(f"measure --code nr-ldpc --message-bits {sizes} --dry-run -o tables").stdout
    assert all(f"message-bits-{size}" in listed for size in re.split("[,;]", sizes)) and listed.count(".h5") == tables


@pytest.mark.parametrize(("words", "meant"), [("--symbols 1,024", "1024"), ("--rate 3,750", "3.750")])
def test_what_may_be_one_number_or_two_is_refused(run, words, meant):
    assert f"Write {meant}, or" in run(f"measure {words} -o t.h5", status=2).stderr


def test_three_decimals_after_a_zero_are_one_number(run):
    run("measure --message-bits 64 --code-rate 0,125 --modulation qpsk --levels 1 --snr 0 --max-packets 8 -o t.h5")
    assert harqsim.load("t.h5").rate == pytest.approx(0.25)
