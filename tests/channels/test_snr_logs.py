"""Logs of SNRs, in the shapes that simulators and modems write them."""

import json
import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from support import FIXTURES

import harqsim
from harqsim.channels.laws import get_fading
from harqsim.channels.snr_file import read_snrs

FILES = FIXTURES / "channels"
SNRS = [-1.5, 2, 10.25]

pytestmark = pytest.mark.filterwarnings("error::harqsim.HarqsimWarning")


def in_db(name, **options):
    return 10 * np.log10(read_snrs(str(name), **options))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return tmp_path / "log.csv"

    return save


def test_the_sinr_of_ns3_is_a_plain_ratio(caplog):
    ratios = np.loadtxt(FILES / "linear-sinr.txt", comments="%")[:, 5]
    with caplog.at_level(logging.INFO, "harqsim"):
        np.testing.assert_allclose(read_snrs(str(FILES / "linear-sinr.txt")), ratios)
    low, high = 10 * np.log10([ratios.min(), ratios.max()])
    assert f"40 SNRs from 'sinr', read as plain ratios, from {low:.3g} to {high:.3g} dB" in caplog.text
    np.testing.assert_allclose(in_db(FILES / "linear-sinr.txt:unit=db"), ratios)


def test_a_bare_title_stays_db_with_a_warning_if_it_looks_linear(saved):
    ratios = np.random.default_rng(0).exponential(5, 200)
    path = saved("sinr\n" + "\n".join(map(str, ratios)))
    with pytest.warns(harqsim.HarqsimWarning, match="log.csv:unit=linear"):
        np.testing.assert_allclose(in_db(path), ratios)
    np.testing.assert_allclose(read_snrs(f"{path}:unit=linear"), ratios)
    np.testing.assert_allclose(in_db(f"{path}:unit=dB"), ratios)
    decibels = 30 + 10 * np.log10(ratios)
    np.testing.assert_allclose(in_db(saved("sinr\n" + "\n".join(map(str, decibels)))), decibels)


def test_a_modem_log():
    expected = pd.read_csv(FILES / "modem-log.csv")["snr_lte_modem(dB)"]
    np.testing.assert_allclose(in_db(FILES / "modem-log.csv", in_order=True), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("t,SS-RSRP,SS-SINR\n0,-90,-1.5\n1,-91,2\n2,-90,10.25\n", ""),
        ("SNR log, north route\nDate: 2024\nt,rssi,lteRssnr\n0,-90,-1.5\n1,-91,2\n2,-90,10.25\n", ""),
        ("t,snr_target,snr\n0,9,-1.5\n1,9,2\n2,9,10.25\n", ""),
        ("t,SS-SINR,CSI-SINR\n0,9,-1.5\n1,9,2\n2,9,10.25\n", ":column=CSI-SINR"),
        ("t,quality\n0,-1.5\n1,2\n2,10.25\n", ":column=quality"),
        ("0,-1.5\n1,2\n2,10.25\n", ":column=2"),
        ("DL/UL,SINR(dB)\nDL,-1.5\nUL,7\nDL,2\nUL,7\nDL,10.25\n", ":DL/UL=dl"),
    ],
)
def test_titles_and_choices(saved, text, choices):
    assert in_db(f"{saved(text)}{choices}") == pytest.approx(SNRS)


def test_every_format_gives_the_same_values(tmp_path):
    np.save(tmp_path / "a.npy", SNRS)
    np.savez(tmp_path / "a.npz", t=[0, 1, 2], sinr_db=SNRS)
    scipy.io.savemat(tmp_path / "a.mat", {"x": SNRS})
    scipy.io.savemat(tmp_path / "b.mat", {"log": {"t": [0, 1, 2], "SINR_dB": SNRS}, "fc": 3.5e9, "taps": [1, 2]})
    (tmp_path / "a.json").write_text(json.dumps(SNRS))
    book = openpyxl.Workbook()
    for row in [("t (s)", "sinr (dB)"), *enumerate(SNRS)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for name in "a.npy", "a.npz", "a.mat", "b.mat", "a.json", "a.xlsx":
        assert in_db(tmp_path / name) == pytest.approx(SNRS)


def test_a_trace_asks_which_user_is_meant():
    path = FILES / "two-users.csv"
    with pytest.raises(harqsim.InputError, match=r"column 'rnti'.*two-users.csv:rnti=1"):
        get_fading(f"trace:{path}")
    frame = pd.read_csv(path)
    first = 10 ** (frame.sinr_db[frame.rnti == 1] / 10)
    np.testing.assert_allclose(get_fading(f"trace:{path}:rnti=1").trace, first / first.mean())
    assert len(get_fading(f"trace:{path}:rnti=all").trace) == 40
    with pytest.warns(harqsim.HarqsimWarning, match="all rows are taken as one"):
        get_fading(f"file:{path}")


def test_a_trace_asks_which_direction_is_meant(saved):
    with pytest.raises(harqsim.InputError, match="mode=DL"):
        in_db(saved("mode,sinr_db\n" + "DL,20\nUL,3\n" * 5), in_order=True)


def test_users_one_after_the_other_are_told_from_a_handover(saved):
    with pytest.raises(harqsim.InputError, match="ue=1"):
        in_db(saved("time,ue,snr_db\n0,1,5\n1,1,6\n0,2,7\n1,2,8\n"), in_order=True)
    with pytest.warns(harqsim.HarqsimWarning, match="rnti=1"):
        assert len(in_db(saved("time,rnti,snr_db\n0,1,5\n1,1,6\n2,2,7\n3,2,8\n"), in_order=True)) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,SS-SINR,CSI-SINR\n0,9,1\n1,9,2\n", "column=sssinr"),
        ("t,quality\n0,-1.5\n1,2\n", "column=2"),
        ("snr_linear\n3\n0\n", "row 3"),
    ],
)
def test_unclear_logs_are_refused(saved, text, message):
    with pytest.raises(harqsim.InputError, match=message):
        in_db(saved(text))


def test_a_row_of_totals_is_no_snr(saved):
    with pytest.warns(harqsim.HarqsimWarning, match="row 5 sums up"):
        assert in_db(saved("t,snr_db\n0,-1.5\n1,2\n2,10.25\nTotal,10.75\n")) == pytest.approx(SNRS)


def test_a_row_that_does_not_fit_the_titles_gets_a_warning(saved):
    with pytest.warns(harqsim.HarqsimWarning, match="row 3 has 4 cells under 3 titles"):
        in_db(saved("t rsrp snr_db\n0 -90 1.5\nabout 1 -91 2\n2 -90 3\n"))
