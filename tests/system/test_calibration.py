"""Fits that fail, runs that are stopped, and the file that a calibration leaves in its folder."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from support import DATA, csv

import harqsim
from harqsim.cli import cli
from harqsim.system import calibration
from harqsim.system.code_blocks import block_curves

QUICK = "--rx-antennas 2 --slots 128 --workers 1 --format csv"


@pytest.fixture
def folder(run):
    Path("tables").mkdir()
    for mcs in 0, 2:
        harqsim.save(DATA / f"family/nr-1_mcs-{mcs:02}.h5", f"tables/{mcs}.h5")
    return Path("tables")


@pytest.fixture(scope="module")
def curve():
    return block_curves(DATA / "family/nr-1_mcs-02.h5", "calibrate")[2][0]


def flat_decodings(curve, failure_chance, blocks=2000):
    """Two chunks of decodings with one SINR each, so that every β gives the same effective SNR."""
    rng, chunks = np.random.default_rng(0), []
    for _ in range(2):
        sinr_db = rng.uniform(*calibration._sampled_range_db(curve), blocks)
        failed = rng.random(blocks) < failure_chance(sinr_db)
        chunks.append(calibration.Decodings(failed, sinr_db, np.tile(10 ** (sinr_db[:, None] / 10), 4)))
    return chunks


def test_a_shifted_waterfall_is_measured(curve):
    row = calibration._fit(curve, flat_decodings(curve, lambda x: curve.bler(x - 0.2))).row
    assert row["eesm_error_db"] == pytest.approx(0.2, abs=0.05)
    assert row["beta"] > 0


@pytest.mark.parametrize("chance", [0, 0.02, 0.5, 0.9, 0.99, 1])
@pytest.mark.parametrize("blocks", [64, 2000])
def test_decodings_without_a_waterfall_give_no_beta(curve, chance, blocks):
    with pytest.warns(harqsim.HarqsimWarning, match="MCS 2 gets no β"):
        row = calibration._fit(curve, flat_decodings(curve, lambda x: chance, blocks)).row
    assert math.isnan(row["beta"])
    assert math.isnan(row["eesm_error_db"]) or 1 < abs(row["eesm_error_db"]) < 5


def test_another_channels_calibration_is_set_aside(run, folder):
    first = run(f"calibrate tables --channel TDLC300-100 {QUICK}")
    kept = (folder / "calibration.csv").read_text()
    again = run(f"calibrate tables --channel tdlc300-100 --estimation perfect {QUICK}")
    assert "held a calibration" not in first.stderr + again.stderr

    other = run(f"calibrate tables --channel TDLC300-100 --estimation lmmse {QUICK}")
    assert "held a calibration for channel=TDLC300-100" in other.stderr
    assert (folder / "calibration-1.csv").read_text() == kept
    assert pd.read_csv(folder / "calibration.csv").conditions.str.contains("estimation=lmmse").all()


def test_a_stopped_run_prints_the_finished_mcss_and_keeps_the_earlier_file(run, folder, monkeypatch):
    whole = csv(run(f"calibrate tables --channel TDLC300-100 {QUICK}"))
    kept, fit = (folder / "calibration.csv").read_text(), calibration._fit

    def fit_until_stopped(curve, chunks):
        if curve.mcs == 2:
            raise KeyboardInterrupt
        return fit(curve, chunks)

    monkeypatch.setattr(calibration, "_fit", fit_until_stopped)
    stopped = CliRunner().invoke(cli, f"calibrate tables --channel TDLC300-100 {QUICK}")
    assert stopped.exit_code != 0
    assert csv(stopped).equals(whole[:1])
    assert (folder / "calibration.csv").read_text() == kept
