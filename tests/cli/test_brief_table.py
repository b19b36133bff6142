"""The short table on a terminal, and the reasons for blank intervals."""

import contextlib
import math
import os
import re
import sys

import pandas as pd
import pytest

from harqsim.cli import cli
from harqsim.cli.brief_table import brief_table
from harqsim.harq.gains import simulated_gains

ROW = {
    **{"scheme": "ir", "rounds": 4, "mean_snr_db": 5.0, "link": "real", "predicted": math.nan},
    **{"throughput": 2.0, "throughput_low": 1.9, "throughput_high": 2.05, "throughput_mbps": 7.2},
    **{"residual_loss": 0.0, "residual_loss_low": 0.0, "residual_loss_high": 0.0043},
    **{"throughput_percent": 80.0, "first_bler": 0.25, "grants_per_slot": 1.0, "cycles": 12345},
    **{"mean_latency_ms": 3.0, "latency_p99_ms": 17.0},
}


def table_of(*rows, width=100):
    return brief_table(pd.DataFrame([ROW | row for row in rows]), width)


def on_a_terminal(command):
    pty = pytest.importorskip("pty")
    reader, writer = pty.openpty()
    with os.fdopen(reader, encoding="utf-8") as screen, os.fdopen(writer, "w", encoding="utf-8") as terminal:
        with contextlib.redirect_stdout(terminal):
            cli(command.split(), standalone_mode=False)
        print("END", file=terminal, flush=True)
        return "".join(iter(screen.readline, "END\n"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("command", ["optimize", "simulate --cycles 50 --workers 1"])
def test_only_a_terminal_gets_the_short_table(run, monkeypatch, command):
    monkeypatch.setitem(os.environ, "COLUMNS", "200")
    command += " --synthetic --scheme ir --rounds 2 --mean-snr 10"
    piped, short = run(command).stdout, on_a_terminal(command)
    assert "expected_rounds" in piped and "expected_rounds" not in short and max(map(len, short.splitlines())) <= 100
    assert piped.splitlines()[1].split()[3] in short and "paper's formula" in short
    assert on_a_terminal(f"{command} --all-columns") == piped
    assert on_a_terminal(f"{command} --format csv") == run(f"{command} --format csv").stdout


def test_an_interval_is_its_wider_side_and_a_loss_of_zero_has_an_upper_bound():
    nothing = {"throughput": 0.0, "throughput_low": 0.0, "throughput_high": 0.01, "throughput_mbps": 0.0}
    text = table_of({}, nothing)
    assert "7.200 ± 0.360" in text and "0.000 ± 0.036" in text and "0 (< 0.0043)" in text and "12345" not in text
    assert "0.0000 ± 0.0100" in table_of(nothing)  # in bits per symbol, since no row gives the scale


@pytest.mark.parametrize(
    ("row", "shown", "hidden"),
    [
        ({}, ["greatest", "BLER", "latency"], ["MCS", "grants", "predicted"]),
        ({"predicted": 1.98}, ["predicted", "1.9800", "2.0000 ± 0.1000"], []),
        ({"mean_mcs": 12.34, "mean_rank": 1.5, "target_bler": 0.1}, ["12.3", "1.50"], ["greatest", "target"]),
        ({"grants_per_slot": 1.25}, ["grants", "1.25"], ["greatest"]),
        ({"mean_snr_low_db": 4.8, "mean_snr_high_db": 5.2}, ["5.00 ± 0.20", "80.0"], ["latency"]),
        ({"gain_db": 1.0, "gain_low_db": 0.7, "gain_high_db": 1.3}, ["1.00 ± 0.30"], ["BLER"]),
    ],
)
def test_the_columns_follow_the_job(row, shown, hidden):
    text = table_of(row)
    assert [word for word in shown + hidden if word in text] == shown


@pytest.mark.parametrize("width", [60, 80, 100])
def test_remarks_stand_beside_their_numbers_at_any_width(width):
    drawn = {"link": "drawn", "approximation": "a guess", "loss_caveat": "can be too low", "note": "a long note " * 12}
    text = table_of(drawn | {"table": "x" * 40}, {"table": "short"}, width=width)
    assert max(map(len, text.splitlines())) <= width and f"#1 is {'x' * 40}" in text
    marks = re.search(r"7.200 ± 0.360 \[(.*?)\]", text.splitlines()[2])[1].split(",")
    for letter, words in zip(marks, ["drawn from BLER curves", "a guess", "a long note"], strict=True):
        assert re.search(rf"^\[{letter}\] .*{words}", text, re.MULTILINE)
    assert "[" not in text.splitlines()[3] and ("can be too low" in text) == ("0.0043" in text)


def test_an_approximation_marks_the_prediction_and_not_the_real_bits():
    assert re.search(r"± 0.1000  +1.9800 \[a\]", table_of({"predicted": 1.98, "approximation": "a guess"}))


def test_a_blank_interval_gets_its_reason(run, tmp_path):
    (tmp_path / "t.csv").write_text("snr_db,bler\n1,0.9\n2,0.2\n3,0.01\n")
    assert "blank in 3 of 3 rows: the table gives no counts" in run("show t.csv --format csv").stderr
    (tmp_path / "c.csv").write_text("snr_db,packets,errors\n1,100,90\n2,100,9\n")
    assert "snr_db is blank in 1 of 1 rows" in run("show c.csv --at-bler 0.1").stderr
    assert "blank" not in run("show c.csv --at-bler 0.5").stderr


def test_a_simulated_gain_says_what_it_rests_on_and_why_it_has_no_interval():
    basis = {"link": "drawn", "approximation": "a guess", "throughput_high": math.nan}
    rows = [ROW | basis | {"scheme": s, "mean_snr_db": x, "throughput": x} for s in ("stacked", "ir") for x in (1, 3)]
    gain = simulated_gains(pd.DataFrame(rows), 2).iloc[0]
    assert gain.note.startswith("no interval") and (gain.link, gain.approximation) == ("drawn", "a guess")


def test_the_snr_for_a_percentage_says_what_drawn_errors_rest_on(run):
    printed = run("simulate --synthetic --scheme ir --rounds 2 --at-percent 70 --cycles 64 --workers 1").stdout
    assert "paper's formula" in printed
