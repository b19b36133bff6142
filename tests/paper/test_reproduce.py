import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import DATA, ROOT, csv, need

import harqsim
from harqsim.link.stored import link_from_settings
from harqsim.optimizer import confidence
from harqsim.paper import results
from harqsim.paper.claims import Value, verdict

pytestmark = pytest.mark.xdist_group("paper")
NOTE = "<script>document.body.remove()</script> & $x$"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    for path in (DATA / "paper").iterdir():
        harqsim.save(replace(harqsim.load(path), note=NOTE), folder / path.name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(confidence, "RESAMPLINGS", 20)
        patch.setattr(results, "_PLAYED_SNRS", [16, 22])
        return harqsim.reproduce(folder / "out", quick=True, tables=folder)


@pytest.mark.slow
def test_every_panel_has_its_numbers_and_every_claim_its_value(report):
    panels = sorted(report.parent.glob("*.png"))
    assert len(panels) == 10 and all(len(pd.read_csv(path.with_suffix(".csv"))) > 4 for path in panels)
    claims = pd.read_csv(report.with_name("claims.csv")).set_index("claim")
    assert claims.value.notna().all() and claims.value["Gain on synthetic curves, K = 4"] == pytest.approx(
        2.26, abs=0.01
    )
    turbo = claims.loc["Gain with the turbo code, offset 6.25 %, K = 4"]
    assert turbo.value == pytest.approx(
        harqsim.gains(DATA / "paper/rate-3.75_offset-6.25.h5", 3, "layered", 4, combining="paper").gain_db[0]
    )
    assert turbo.low < turbo.value < turbo.high and turbo.verdict == "differs: lower here"


@pytest.mark.slow
def test_a_browser_shows_every_figure_from_the_one_file(report, tmp_path):
    need("chromium")
    probe = """<script>onload = () => { document.title = "shown " + [...document.images].filter(
        image => image.naturalWidth > 500 && image.getBoundingClientRect().height > 100).length }</script>"""
    (tmp_path / "alone.html").write_text(report.read_text() + probe)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", "host-resolver-rules=MAP * ~NOTFOUND", "dump-dom"]
    flags += [f"user-data-dir={tmp_path}/profile", *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    command = ["chromium", *(f"--{flag}" for flag in flags), (tmp_path / "alone.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert re.search("<title>(.*)</title>", page)[1] == "shown 10" and "&lt;script&gt;document.body" in page


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("*/*.h5")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_shipped_tables_are_not_stale(path):
    """CPUs with fused multiply-add give the very counts; on older ones, rounding may tip a packet."""
    table = harqsim.load(path)
    link = link_from_settings(table.link)
    levels = table.levels
    for level in (0, 8, 15) if levels == 16 else (levels // 2,):
        rho = link.backtrack_rates(levels)[level]
        run = next(r for r in table.runs if abs(r.rho - rho) < 1e-8 and r.errors < 0.6 * r.packets)
        again = harqsim.measure(
            link, levels=levels, shard=(level, levels), snr=run.snr_db, errors=10**6, max_packets=run.packets
        )
        assert again.link == table.link and abs(again.runs[0].errors - run.errors) <= 1


@pytest.mark.parametrize("name", ["paper", "lte", "parity", "nr", "family"])
@pytest.mark.slow
def test_shipped_tables_are_what_their_configs_ask_for(run, name):
    Path(name).mkdir()
    for path in (DATA / name).iterdir():
        harqsim.save(harqsim.load(path), f"{name}/{path.name}")
    result = run(f"measure --format csv -o {name}", ROOT / f"configs/{name}.toml")
    assert len(csv(result)) == len(list((DATA / name).iterdir())) and "curves" not in result.stderr  # none was left


def test_an_interval_too_wide_to_tell_is_undecided():
    values = Value(1.65, 1.03, 2.27), Value(2.4, 2.3, 2.5), Value(1.4, 1.3, 1.5)
    assert [verdict(value, 2.25, 2.75) for value in values] == ["undecided", "agrees", "differs: lower here"]
