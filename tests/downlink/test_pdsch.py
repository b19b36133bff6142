"""PDSCH's sizes and DM-RS, its reference channels, bad input, and how it joins the other commands."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from support import ROOT, csv

import harqsim
from harqsim.link.config import link_option_names

REQUIREMENTS = pd.read_csv(ROOT / "configs/pdsch/requirements.csv")
CDL = "--channel CDL-C --delay-spread 100 --doppler 10"


def options_of(config):
    text = (ROOT / "configs/pdsch" / config).read_text()
    return {name.replace("-", "_"): value for name, value in tomllib.loads(text).items()}


@pytest.mark.parametrize("row", list(REQUIREMENTS.itertuples()), ids=lambda row: row.config)
def test_reference_channels_have_the_standards_sizes(row):
    options = {name: value for name, value in options_of(row.config).items() if name in link_option_names()}
    link = harqsim.LdpcLink(**options)
    assert (link.message_bits, link.coded_bits) == (row.payload_bits, row.coded_bits)


@pytest.mark.parametrize(
    ("options", "dmrs", "elements"),
    [
        ({"downlink": True}, (2, 11), 132),
        ({"downlink": True, "first_symbol": 1, "slot_symbols": 9}, (2, 9), 96),
        ({"downlink": True, "slot_symbols": 5}, (2,), 54),
        ({"downlink": True, "first_symbol": 4, "slot_symbols": 7}, (4, 8), 72),
        ({"downlink": True, "dmrs_cdm_groups": 2}, (2, 11), 120),
        ({"dmrs_cdm_groups": 1}, (2, 11), 156),
    ],
)
def test_the_grid_holds_data_wherever_there_is_no_dmrs(options, dmrs, elements):
    link = harqsim.LdpcLink(prbs=2, mcs=4, **options)
    batch = link.draw(60, 2)
    assert link.grid.dmrs_symbols == dmrs and link.symbols == batch.is_data.sum() == 2 * elements
    assert not (batch.is_data & batch.pilots.any(axis=0)).any()
    assert np.abs(batch.pilots).max() ** 2 == pytest.approx(link.grid.cdm_groups)
    assert np.abs(batch.received - (batch.true_channel * batch.sent[:, None]).sum(axis=2)).max() < 0.01


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ("--downlink --mimo-layers 3 --rx-antennas 2 --tx-antennas 4", "--rx-antennas 3 or more"),
        ("--downlink --mimo-layers 2 --rx-antennas 2 --tx-antennas 1", "--tx-antennas 2 or more"),
        ("--downlink --mimo-layers 3 --rx-antennas 4 --dmrs-cdm-groups 1", "--dmrs-cdm-groups 2"),
        (f"--downlink {CDL} --tx-array 2x2x2 --tx-antennas 4", "Drop --tx-antennas"),
        (f"--downlink {CDL} --rx-array 1x2x2 --rx-antennas 2", "Drop --rx-antennas"),
        (f"--downlink {CDL} --tx-array 4x8x2", "the limit is 32"),
        (f"--downlink {CDL} --tx-array 2x4", "ROWSxCOLUMNSxPOLARISATIONS"),
        (f"--downlink {CDL} --tx-array 0x4x1", "ROWSxCOLUMNSxPOLARISATIONS"),
        (f"--downlink {CDL} --tx-array 1x8x1 --precoder pmi", "1x4x2 or 2x2x2, or --precoder svd"),
        (f"--downlink {CDL} --antenna-correlation high", "follows from --tx-array"),
        ("--downlink --tx-antennas 6 --precoder pmi", "2, 4, 8, 12, 16, 24, 32, or --precoder svd"),
        ("--downlink --tx-antennas 3", "random, the default,"),
        ("--downlink --tx-antennas 33", "from 1 to 32"),
        ("--downlink --channel TDLA30-10 --tx-array 1x2x2", "give --tx-antennas"),
        ("--downlink --tx-antennas 2 --prb-bundle 3", "2, 4 or wideband"),
        ("--downlink --channel CDL-C", "--delay-spread 100 --doppler 100"),
        ("--downlink --channel CDLC300-10", "--channel CDL-C --delay-spread 300 --doppler 10"),
        ("--downlink --mimo-layers auto", "--link-adaptation"),
        ("--tx-antennas 2", "Add --downlink"),
        ("--precoder svd", "Add --downlink"),
        ("--channel EPA5 --rx-antennas 2 --antenna-correlation medium-a", "Add --downlink"),
        ("--channel rayleigh --evm 3", "--tap-delays 0"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(run, options, way_out):
    assert way_out in run(f"bler --mcs 4 --prbs 4 {options}", status=2).stderr


@pytest.mark.parametrize(
    "options", [{"precoder": "svd"}, {"prb_bundle": 2}, {"dmrs_symbols": "none", "dmrs_cdm_groups": 1}]
)
def test_options_without_effect_warn(options):
    with pytest.warns(harqsim.HarqsimWarning, match="changes nothing"):
        harqsim.LdpcLink(downlink=True, prbs=4, mcs=4, **options)


def test_a_stored_table_gives_its_link_back(run):
    link = f"--downlink --prbs 3 --mcs 4 {CDL} --tx-array 2x2x2 --precoder svd --prb-bundle wideband --evm 3%"
    done = run(f"measure {link} --estimation practical --snr -8 --max-packets 16 --workers 1 -o t.h5")
    assert "present slot" in done.stderr
    assert harqsim.link_of("t.h5").settings() == harqsim.load("t.h5").link


def test_a_users_estimator_sees_the_precoded_channel():
    link = harqsim.LdpcLink(downlink=True, prbs=3, mcs=9, tx_antennas=4, precoder="svd", channel="EVA70", evm=20)
    links = [link, link.with_options(estimation=lambda batch: (batch.true_channel, 0))]
    built_in, own = (each.failures(0, -2, [np.random.default_rng(i) for i in range(8)]) for each in links)
    assert 0.1 < own.mean() < 0.9 and abs(own.mean() - built_in.mean()) < 4 * np.sqrt(0.5 / own.size)


def test_the_command_line_sweeps_bundles(run):
    words = "bler --downlink --prbs 4 --mcs 4 --tx-antennas 2 --prb-bundle 2,wideband --snr 0 --max-blocks 16"
    assert len(csv(run(f"{words} --workers 1 --format csv"))) == 2


# The SNRs of a separate numpy chain, which is not published, good to 0.15 dB.
@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("config", "known_db", "practical_db"), [("1-1.2_2rx.toml", -3.76, -1.91), ("1-1.2_4rx.toml", -7.35, -4.81)]
)
def test_reference_snrs(config, known_db, practical_db):
    options = options_of(config) | {"at_percent": None, "slots": 8000, "workers": 1}
    for snr_db, changes in (known_db, {"estimation": "perfect", "evm": 0}), (practical_db, {}):
        found = harqsim.simulate(**options | changes, mean_snr=snr_db).throughput_percent[0]
        assert found == pytest.approx(70, abs=2.2)  # a quarter of a dB
