"""Sionna's uplink files do not say whether they use the MCS tables for transform precoding."""

import json
import warnings

import pytest
from support import DATA

import harqsim
from harqsim.codes.mcs import entries


def read(tmp_path, index, middles_db, **hints):
    """Load a file with a waterfall at each MCS's SNR. Returns the rates by MCS, and the warnings."""
    curves = {
        mcs: {"SNR_db": [middle - 1, middle, middle + 1], "CBS": {"2000": {"BLER": [1, 0.4, 0]}}}
        for mcs, middle in middles_db.items()
    }
    path = tmp_path / "uplink.json"
    path.write_text(json.dumps({"category": {"0": {"index": {index: {"MCS": curves}}}}}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = harqsim.load_all(path, **hints)
    return [table.rate for table in tables.values()], " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("table", "like"), [("nr-2", 12), ("nr-2", 20), ("nr-tp-2", 12), ("nr-tp-2", 20)])
def test_index_2_is_told_from_a_measured_waterfall(tmp_path, table, like):
    """MCS `like` of nr-1 has the same modulation and code rate, and a measured curve."""
    efficiency = entries("nr-1")[like].efficiency
    mcs = next(index for index, each in entries(table).items() if each.efficiency == efficiency)
    middle_db = harqsim.required_snr(DATA / f"family/nr-1_mcs-{like}.h5", 0.5).snr_db[0]
    assert read(tmp_path, "2", {mcs: middle_db}) == ([efficiency], "")


def test_a_users_own_table_2(tmp_path):
    rates, said = read(tmp_path, "2", {5: 4.5})
    assert rates == pytest.approx([1.4766], abs=1e-4)
    assert not said


def test_index_1_is_told_by_mcs_28_or_warns(tmp_path):
    assert read(tmp_path, "1", {19: 10.5, 28: 19}) == ([6 * 517 / 1024, 6 * 948 / 1024], "")
    assert read(tmp_path, "1", {10: 4}) == ([4 * 340 / 1024], "")  # both tables agree there
    assert "--mcs-table nr-1 or --mcs-table nr-tp-1" in read(tmp_path, "1", {19: 10.5})[1]
    assert read(tmp_path, "1", {19: 10.5}, mcs_table="nr-1") == ([6 * 517 / 1024], "")


def test_curves_that_fit_neither_table_warn(tmp_path):
    assert "do not tell which" in read(tmp_path, "2", {5: 15})[1]
