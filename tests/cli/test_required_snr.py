"""The code designer's figure: the SNR for several BLERs against a swept option, with the decoder's cost."""

from pathlib import Path

import numpy as np
import pytest
from support import csv

import harqsim
from harqsim.base.errors import InputError
from harqsim.plots.style import blank_axes

SIZES, RATES = [40, 100, 250], [0.5, 0.7]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves")
    stop = {"snr": np.arange(0, 7.0), "max_packets": 400, "workers": 1}
    harqsim.bler(message_bits=SIZES, code_rate=RATES, modulation="qpsk", output=path, **stop)
    return path


@pytest.mark.parametrize(
    ("text", "targets"), [("0,1", [0.1]), ("5e-1,1e-1", [0.5, 0.1]), ("0,5;0,1", [0.5, 0.1]), ("1e-12", [1e-12])]
)
def test_at_bler_takes_a_list(run, folder, text, targets):
    result = run("show", folder, "--at-bler", text, "--format", "csv")
    frame = csv(result)
    assert frame.at_bler.tolist() == np.repeat(targets, 6).tolist() and "one number" not in result.stderr
    assert frame.snr_db[-6:].tolist() == pytest.approx(harqsim.required_snr(folder, targets[-1]).snr_db, nan_ok=True)
    assert frame.message_bits[:6].tolist() == 2 * SIZES


@pytest.mark.parametrize(("line", "targets"), [("0,1", [0.1]), ("[0.5, 0.1]", [0.5, 0.1])])
def test_a_config_takes_the_list_too(run, line, targets):
    Path("c.toml").write_text(f"at-bler = {line}\nmessage-bits = 40\ncode-rate = 0.5\niterations = [2, 4]")
    frame = csv(run("bler c.toml --snr 4,8 --max-blocks 50 --workers 1 --format csv"))
    assert list(zip(frame.at_bler, frame.iterations, strict=True)) == [(t, n) for t in targets for n in (2, 4)]


def test_the_plot_has_a_line_for_each_rate_and_bler(run, folder):
    ax = harqsim.plot_required_snr(folder, blank_axes(), per=[0.5, 0.1], against="ebn0")
    needed = harqsim.required_snr(folder, [0.5, 0.1]).ebn0_db.to_numpy().reshape(2, 2, 3)
    assert ax.get_xlabel() == "Message bits" and [line.get_xdata().tolist() for line in ax.lines] == 4 * [SIZES]
    assert np.array_equal([line.get_ydata() for line in ax.lines], needed.swapaxes(0, 1).reshape(4, 3))
    run("show", folder, "--draw", "required-snr", "--plot", "p.png")
    assert Path("p.png").exists()
    with pytest.raises(InputError, match="differ in an option"):
        harqsim.plot_required_snr(next(folder.glob("*.h5")), blank_axes())


def test_edge_updates_count_the_rows_in_use(run):
    """Hamming's matrix has 12 ones. Without its last parity bit, the last row's 4 say nothing."""
    Path("h.txt").write_text("1 1 0 1 1 0 0\n1 0 1 1 0 1 0\n0 1 1 1 0 0 1\n")
    link = "bler --parity-check h.txt --coded-bits 7,6 --modulation bpsk --snr 0 --max-blocks 50 --workers 1"
    frame = csv(run(f"{link} --iterations 3 --no-early-stop --format csv"))
    assert frame.edge_updates_per_bit.tolist() == [3 * 12 / 4, 3 * 8 / 4]
    assert "ideal stop" in run(link).stderr


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_folder_goes_into_one_file_and_back(run, folder, suffix):
    run("export", folder, "-o", f"all.{suffix}")
    before, after = (list(harqsim.load_all(path).values()) for path in (folder, f"all.{suffix}"))
    assert [(table.link, table.runs, table.details) for table in after] == [(t.link, t.runs, t.details) for t in before]
    assert "exists" in run("export", folder, "-o", f"all.{suffix}", status=2).stderr
