"""`export --to` with curves that a user's own tool or receiver made."""

import json
from pathlib import Path

import numpy as np
import pytest

import harqsim
from harqsim.system.code_blocks import block_curves

STEPS_DB = np.arange(-1, 1.6, 0.25)


def write_curves(indices, header="mcs,cbs"):
    rows = [
        f"{mcs},{size},{mcs - 5 + step + 256 / size},{1 / (1 + np.exp(5 * step))}"
        for mcs in indices
        for size in (256, 1024)
        for step in STEPS_DB
    ]
    Path("mine.csv").write_text("\n".join([f"{header},snr_db,bler", *rows]))


def test_another_tools_curves_reach_sionna_unchanged(run):
    write_curves(range(29))
    run("export mine.csv --mcs-table nr-1 --to sionna -o s.json")
    document = json.loads(Path("s.json").read_text())
    assert "user's own curves" in document["_comment"] and document["_mcs_table"] == "nr-1"
    curves = document["category"]["1"]["index"]["1"]["MCS"]["12"]
    for size in 256, 1024:
        found = np.interp(7 + STEPS_DB + 256 / size, curves["SNR_db"], curves["CBS"][str(size)]["BLER"])
        np.testing.assert_allclose(found, 1 / (1 + np.exp(5 * STEPS_DB)), rtol=1e-3)


@pytest.mark.parametrize(("header", "way_out"), [("mcs,cbs", "Add curves for MCS 27, 28"), ("mcs,case", "mcs and cbs")])
def test_what_they_lack_is_named(run, header, way_out):
    write_curves(range(27), header)
    assert way_out in run("export mine.csv --mcs-table nr-1 --to sionna", status=2).stderr


def test_a_users_receiver_is_exported_but_not_mixed_with_another():
    links = [harqsim.LdpcLink(mcs=4, prbs=1, estimation=each) for each in (harqsim.estimate_lmmse, None)]
    mine, built_in = (harqsim.measure(link, errors=30, min_per=0.01, workers=1) for link in links)
    (lossy,), (plain,) = (block_curves(table, "export", is_for_export=True)[4] for table in (mine, built_in))
    assert lossy.sinr_for(0.1) > plain.sinr_for(0.1)
    with pytest.raises(harqsim.InputError, match="receiver built in, not estimate_lmmse"):
        block_curves([mine, built_in], "export", is_for_export=True)
    with pytest.raises(harqsim.InputError, match="AWGN with an estimator"):
        block_curves(mine, "calibrate")
