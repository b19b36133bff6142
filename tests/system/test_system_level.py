"""Effective SNRs, their calibration, and the files of system-level simulators."""

import json
import re
import shlex
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import DATA, csv, need

import harqsim
from harqsim.codes.mcs import entries
from harqsim.tables.records import Run


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
def test_miesm_keeps_the_information_that_the_demapper_finds(modulation):
    def information(sinr_db):
        rng, bits = np.random.default_rng(0), {"qpsk": 2, "16qam": 4, "256qam": 8}[modulation]
        sent, sinr_db = rng.integers(0, 2, 60_000 * bits), np.resize(sinr_db, 60_000)
        llr = harqsim.demodulate(harqsim.awgn(harqsim.modulate(sent, modulation), sinr_db, rng), sinr_db, modulation)
        return 1 - np.logaddexp(0, (2.0 * sent - 1) * llr).mean() / np.log(2)

    sinr_db = [-4, 3, 11, 20]
    assert information(harqsim.effective_snr(sinr_db, modulation)) == pytest.approx(information(sinr_db), abs=0.006)


def test_eesm_and_harq_combining():
    sinrs = np.array([[1.0, 4.0], [2.0, 9.0]])
    for combining, values in ("ir", sinrs), ("chase", sinrs.sum(axis=0)):
        found = harqsim.effective_snr(10 * np.log10(sinrs), method="eesm", beta=3, combining=combining)
        assert 10 ** (found / 10) == pytest.approx(-3 * np.log(np.exp(-values / 3).mean()))
    assert harqsim.effective_snr(np.full((3, 5), 7.0)).tolist() == pytest.approx([7] * 3)


@pytest.mark.statistical
def test_calibration_finds_a_beta_near_the_published_one(run, full):
    """Lagén et al. (2020) have 6.5 for MCS 16 and 14.96 for MCS 20."""
    Path("tables").mkdir()
    for mcs in (16, 20) if full else (16,):
        harqsim.save(DATA / f"family/nr-1_mcs-{mcs:02}.h5", f"tables/{mcs}.h5")
    options = f"--channel TDLC300-100 --rx-antennas 2 --slots {1024 if full else 256}"
    frame = csv(run(f"calibrate tables {options} --format csv --plot p.png"))
    assert list(frame)[:4] == ["mcs", "beta", "eesm_error_db", "miesm_error_db"]
    assert np.abs(10 * np.log10(frame.beta / [6.5, 14.96][: len(frame)])).max() < 1
    assert frame.miesm_error_db.abs().max() < 0.15 and frame.eesm_error_db.abs().max() < 0.2
    assert pd.read_csv("tables/calibration.csv").beta.tolist() == frame.beta.tolist()


def made_up(mcs, bits, table="nr-1"):
    """A table of a real link, with a waterfall that is known."""
    link = harqsim.LdpcLink(mcs_table=table, mcs=mcs, message_bits=bits)
    errors = np.rint(1000 * special.expit(4.5 - 1.5 * np.arange(8))).astype(int).tolist()
    runs = tuple(Run(0.0, round(mcs - 6 + 0.1 * i * (1 + (bits < 1000)), 1), 0, 1000, n) for i, n in enumerate(errors))
    return harqsim.Table(link.rate, 1, link.settings(), runs, name=f"{mcs}-{bits}")


@pytest.fixture(scope="module")
def tables():
    return [made_up(mcs, bits) for mcs in entries("nr-1") for bits in (256, 8448)]


BETAS = pd.DataFrame({"mcs": range(29), "beta": np.arange(29) + 1.5, "mcs_table": "nr-1"})


def assert_read_back(path, tables):
    back = list(harqsim.load_all(path).values())
    assert len(back) == len(tables)
    for table in tables[::7]:
        own = [each for each in back if int({k.lower(): v for k, v in each.labels.items()}["mcs"]) == table.link["mcs"]]
        needed = harqsim.required_snr(own).snr_db
        assert (needed - harqsim.required_snr(table).snr_db[0]).abs().min() < 0.003
        assert own[0].rate == entries("nr-1")[table.link["mcs"]].efficiency


def test_sionnas_file_has_the_structure_that_it_reads(tables, tmp_path):
    with pytest.warns(harqsim.HarqsimWarning, match="snr_db_interp_min_max_delta"):
        harqsim.export_bler(tables, tmp_path / "s.json", "sionna", calibration=BETAS)
    document = json.loads((tmp_path / "s.json").read_text())
    assert document["index"] == {"1": BETAS.beta.tolist()} and list(document["category"]) == ["0", "1"]
    by_mcs = document["category"]["1"]["index"]["1"]["MCS"]
    assert list(by_mcs) == list(map(str, range(29)))
    for table in tables:
        own = by_mcs[str(table.link["mcs"])]
        assert set(own) == {"SNR_db", "CBS"} and list(own["CBS"]) == ["256", "8448"] and min(np.diff(own["SNR_db"])) > 0
        (blers,) = own["CBS"][str(table.link["message_bits"])].values()
        assert (blers[0], blers[-1]) == (pytest.approx(1, abs=1e-3), 0)
        for run in table.runs:
            assert blers[own["SNR_db"].index(run.snr_db)] == pytest.approx(run.errors / run.packets, rel=1e-5)
    assert_read_back(tmp_path / "s.json", tables)


def test_lenas_file_compiles_and_is_read_back(tables, tmp_path):
    need("c++")
    harqsim.export_bler(tables, tmp_path / "t.h", "5g-lena", calibration=BETAS)
    (tmp_path / "main.cc").write_text("""#include <cstdint>
#include <cstdio>
#include <map>
#include <tuple>
#include <vector>
struct NrEesmErrorModel {
    using DoubleTuple = std::tuple<std::vector<double>, std::vector<double>>;
    using SimulatedBlerFromSINR = std::vector<std::vector<std::map<uint32_t, DoubleTuple>>>;
};
#include "t.h"
int main() {
    const auto& [sinrs, blers] = BlerForSinr1.at(0).at(10).at(8448);
    size_t i = 0;
    while (sinrs.at(i) < 4.299) i++;
    std::printf("%g %g %u", BetaTable1.at(28), blers.at(i), BlerForSinr1.at(1).at(28).begin()->first);
}""")
    subprocess.run(["c++", "-std=c++17", "main.cc", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "main", text=True) == "29.5 0.5 320"
    assert_read_back(tmp_path / "t.h", tables)


def lenas_curve(text, mcs, lifted_size):
    """The SINRs and BLERs that 5G-LENA's NrEesmErrorModel::MappingSinrBler reads for a code block."""
    rate = entries("nr-1")[mcs].code_rate
    graph = 2 if lifted_size <= 292 or rate <= 0.25 or (lifted_size <= 3824 and rate <= 0.67) else 1
    listed = re.split(r"// MCS \d+", text.split("// base graph")[graph])[1 + mcs]
    by_size = {int(size): lists for size, *lists in re.findall(r"(\d+)U, \S+\s+\{(.*)\},\s+\{(.*?)\}", listed)}
    size = max((size for size in by_size if size <= lifted_size), default=min(by_size))
    return [np.array(values.split(","), float) for values in by_size[size]]


def test_lena_finds_each_curve_under_its_lifted_size(tmp_path):
    def shifted(table, by_db):
        return replace(table, runs=tuple(run._replace(snr_db=run.snr_db + by_db) for run in table.runs))

    sizes = 124, 256, 524, 3824, 8424
    tables = [shifted(made_up(mcs, bits), -i) for mcs in entries("nr-1") for i, bits in enumerate(sizes)]
    harqsim.export_bler(tables, tmp_path / "t.h", "5g-lena")
    text = (tmp_path / "t.h").read_text()
    for table in tables:
        if table.link["mcs"] <= 3 and table.link["message_bits"] == 8424:
            continue  # at a code rate up to 1/4, NR has no block of that size
        lifted_size = harqsim.link_of(table).chain.code.blocks[0].size
        sinr_db, blers = lenas_curve(text, table.link["mcs"], lifted_size)
        middle = table.runs[3]
        assert blers[np.searchsorted(sinr_db, middle.snr_db + 1e-6) - 1] == pytest.approx(0.5, abs=1e-4), table.name
    assert len(harqsim.load_all(tmp_path / "t.h")) == len(tables)


@pytest.mark.parametrize(
    ("table", "shift_db", "needed"),
    [
        ("nr-2", 3, []),
        ("nr-tp-2", 3, ["transform_precoding=True"]),
        ("nr-4", 12, ["sinr_eff_max_db=", "min_max_delta"]),
    ],
)
def test_the_export_names_the_arguments_that_sionna_needs(tmp_path, table, shift_db, needed):
    tables = [made_up(mcs, bits, table) for mcs in entries(table) for bits in (256, 512)]
    tables = [replace(t, runs=tuple(run._replace(snr_db=run.snr_db + shift_db) for run in t.runs)) for t in tables]
    with warnings.catch_warnings(record=True, action="always") as caught:
        harqsim.export_bler(tables, tmp_path / "s.json", "sionna")
    said, comment = (
        " ".join(str(each.message) for each in caught),
        json.loads((tmp_path / "s.json").read_text())["_comment"],
    )
    assert len(caught) == len(needed)
    for cap_db in re.findall(r"sinr_eff_max_db=(\d+)", said):
        assert int(cap_db) > max(run.snr_db for each in tables for run in each.runs)
    assert all(argument in said and argument in comment for argument in needed)
    assert {each.labels["mcs_table"] for each in harqsim.load_all(tmp_path / "s.json").values()} == {table}


def test_an_export_names_the_channel_of_its_betas_and_takes_no_failed_fit(run, tables):
    Path("set").mkdir()
    for table in tables:
        harqsim.save(table, f"set/{table.name}.h5")
    fitted = BETAS.assign(eesm_error_db=0.1, channel="TDLA30-10", conditions="channel=TDLA30-10 rx-antennas=4")
    fitted.to_csv("set/calibration.csv")
    said = run("export set --to sionna -o s.json --select mcs_table=nr-1").stderr
    document = json.loads(Path("s.json").read_text())
    assert document["index"] == {"1": BETAS.beta.tolist()}
    assert "channel=TDLA30-10 rx-antennas=4" in said and "channel=TDLA30-10 rx-antennas=4" in document["_comment"]

    fitted.loc[2, "eesm_error_db"], fitted.loc[7, "beta"] = 1e21, np.nan
    fitted.to_csv("set/calibration.csv")
    assert "lacks a β for MCS 2, 7 of nr-1" in run("export set --to 5g-lena -o t.h").stderr
    assert "BetaTable" not in Path("t.h").read_text()


def test_what_a_reader_would_get_wrong_is_refused(tables, tmp_path):
    faded = replace(tables[0], link=tables[0].link | {"channel": "rayleigh"}, faded=True)
    other = replace(tables[0], link=tables[0].link | {"iterations": 5})
    for given, message in [
        (tables[1:], "--mcs 0 "),
        ([*tables[1:], faded], "needs curves over AWGN.*harqsim measure"),
        ([*tables, other], "iterations 5"),
        ([replace(tables[0], runs=tables[0].runs[:4]), *tables[1:]], "does not cover its waterfall"),
        (DATA / "nr", "needs curves of an MCS"),
    ]:
        for to, name in ("sionna", "s.json"), ("5g-lena", "t.h"):
            with pytest.raises(harqsim.InputError, match=message):
                harqsim.export_bler(given, tmp_path / name, to)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_that_mends_a_folder_does(run, tables):
    Path("set").mkdir()
    for table in tables[:-1]:
        harqsim.save(table, f"set/{table.name}.h5")
    BETAS.to_csv("set/calibration.csv", sep=";", decimal=",")
    advice = shlex.split(run("export set --to 5g-lena", status=2).stderr.partition("Add them: harqsim ")[2])
    run(*advice, "--errors", "10")
    assert run("export set --to 5g-lena").stdout.strip() == "set_5g-lena.h"
    assert "BetaTable1 = {1.5, 2.5," in Path("set_5g-lena.h").read_text()
