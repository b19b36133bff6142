"""Files of taps, in the shapes that people have them."""

import json
import logging
import shutil

import numpy as np
import openpyxl
import pytest
import scipy.io
from support import FIXTURES

import harqsim
from harqsim.channels.options import ChannelOptions
from harqsim.channels.profiles import profile_of

FILES = FIXTURES / "channels"
DELAYS, POWERS = [0, 50, 170, 400], [0, -3, -8, -14]

pytestmark = pytest.mark.filterwarnings("error::harqsim.HarqsimWarning")


def taps(channel=None, **options):
    """Return a row of delay, power and steadiness for each tap."""
    return np.array(profile_of(ChannelOptions(channel=channel and str(channel), doppler=10, **options)).taps, float)


def rayleigh(delays, powers_db):
    powers = 10 ** (np.array(powers_db) / 10)
    return np.column_stack([delays, powers / powers.sum(), np.zeros(len(delays))])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "taps.csv").write_text(text, "utf-8")
        return tmp_path / "taps.csv"

    return save


@pytest.mark.parametrize(
    ("name", "delays", "powers"),
    [
        ("taps.json", DELAYS, POWERS),
        ("linear-powers.csv", DELAYS, POWERS),
        ("two-profiles.csv:profile=office", [0, 20, 45], [0, -4, -11]),
        ("two-profiles.csv:Profile=HILLS", [0, 400, 1100, 2300], [-2, 0, -3, -7]),
        ("time-of-flight.csv", [0, 40, 120], [0, -3, -8]),
        ("nsec.csv", [0, 110], [0, -9.7]),
        ("minus-inf.csv", [0], [0]),
    ],
)
def test_sample_files_give_their_taps(name, delays, powers):
    np.testing.assert_allclose(taps(FILES / name), rayleigh(delays, powers), rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("DelayNs,PowerdB\n0,0\n500,-20\n", ""),
        ("delay (usec),power (dB)\n0,0\n0.5,-20\n", ""),
        ("Delay in microseconds;Gain [dB]\n0;0\n0,5;-20\n", ""),
        ("tap,delay,power\n,ns,dB\n1,0,0\n2,500,-20\n", ""),
        ("delay_ns,power_mw\n-100,0\n0,2\n500,0.02\n", ""),
        ("delay,amplitude\n0,1\n0.5,0.1\n", ":unit=us:unit=amplitude"),
        ("delay_ns,power_a_db,power_b_db\n0,0,0\n500,-1,-20\n", ":column=power_b_db"),
        ("delay_ns,power_db,fading,K\n0,0,Rayleigh,0\n500,-20,Rayleigh,0\n", ""),
        ("k,delay_ns,power_db\n1,0,0\n2,500,-20\n", ""),
        ("site,delay_ns,power_db\nA,0,0\n,7,-1\nB,0,0\n,500,-20\n", ":site=b"),
    ],
)
def test_units_and_choices(saved, text, choices):
    np.testing.assert_allclose(taps(f"{saved(text)}{choices}"), rayleigh([0, 500], [0, -20]))


def test_every_format_gives_the_same_taps(tmp_path):
    variables = {"pathDelays": 1e-9 * np.array(DELAYS), "avgPathGains": np.array(POWERS)}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    scipy.io.savemat(tmp_path / "struct.mat", {"channel": variables})
    np.savez(tmp_path / "a.npz", **variables)
    records = [{"delay_ns": delay, "power_db": power} for delay, power in zip(DELAYS, POWERS, strict=True)]
    (tmp_path / "a.json").write_text(json.dumps({"name": "office", "taps": records}))
    book = openpyxl.Workbook()
    book.active.append(["Notes on the measurement"])
    page = book.create_sheet("taps")
    for row in [("Delay (ns)", "Power (dB)"), *zip(DELAYS, POWERS, strict=True)]:
        page.append(row)
    book.save(tmp_path / "a.xlsx")
    for name in "a.mat", "struct.mat", "a.npz", "a.json", "a.xlsx":
        np.testing.assert_allclose(taps(tmp_path / name), rayleigh(DELAYS, POWERS))
    book.copy_worksheet(page).title = "other"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(harqsim.InputError, match=r"taps; other.*a.xlsx:sheet=taps"):
        taps(tmp_path / "a.xlsx")
    assert len(taps(tmp_path / "a.xlsx:sheet=other")) == 4


def test_a_k_factor_gives_the_standards_line_of_sight():
    np.testing.assert_allclose(taps(FILES / "k-factor.csv"), taps("TDL-D", delay_spread=30), rtol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "delay_ns,power_linear,k_linear\n0,4,3\n90,4,0\n",
        "delay_ns,power_linear,Fading distribution\n0,3,LOS path\n0,1,Rayleigh\n90,4,Rayleigh\n",
        "delay_ns,power_linear,model\n0,3,LOS\n0,1,Rayleigh\n90,4,Rayleigh\n",
        "delay_ns,power_linear,los\n0,3,1\n0,1,0\n90,4,0\n",
        "delay_ns,power_linear,fading,k_db\n0,3,LOS,4.77\n0,1,Rayleigh,\n90,4,Rayleigh,\n",
        '{"delay_ns": [0, 90], "power_linear": [4, 4], "k_factor_linear": 3}',
    ],
)
def test_ways_to_write_a_rician_tap(saved, text):
    np.testing.assert_allclose(taps(saved(text)), [[0, 3 / 8, 1], [0, 1 / 8, 0], [90, 1 / 2, 0]], rtol=1e-6)


def test_normalised_delays_are_scaled():
    with pytest.warns(harqsim.HarqsimWarning, match="rms delay spread of 74.7 ns"):
        scaled = taps(FILES / "normalised-delays.csv", delay_spread=100)
    np.testing.assert_allclose(scaled, rayleigh(DELAYS, POWERS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((FILES / "thousands-dot.csv").read_text(), "may be 1090 ns"),
        ("delay_ns,power_db,phase_deg,AoA\n0,0,10,3\n50,-3,70,9\n", "not used: phase_deg, AoA"),
        ("delay_ns,power_db\n0,0\n50,-3\n0,0\n70,-2\n", "start again in row 4"),
        ("delay_ns,power_db,K\n0,0,9\n50,-3,\n", "read as a plain ratio"),
        ("delay_ns,power_db,K (dB)\n0,0,9\n50,-3,0\n", "0 dB makes half"),
    ],
)
def test_doubts_get_a_warning(saved, text, message):
    with pytest.warns(harqsim.HarqsimWarning, match=message):
        taps(saved(text))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("two-profiles.csv", {}, "column 'profile'.*two-profiles.csv:profile=office"),
        ("two-profiles.csv:profile=sea", {}, "values are office; hills"),
        ("two-profiles.csv:site=a", {}, "no column 'site'"),
        ("normalised-delays.csv", {}, "--delay-spread"),
        ("nsec.csv", {"delay_spread": 30}, "in ns. Drop it"),
        ("nsec.csv:unit=miles", {}, "Known: ns"),
        ("nsec.csv", {"tap_k_factors": [3]}, "Drop one"),
    ],
)
def test_questions_name_the_way_out(name, options, message):
    with pytest.raises(harqsim.InputError, match=message):
        taps(FILES / name, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay_ns,power\n0,1\n50,0.5\n", "unit=db"),
        ("delay,power_db\n0,0\n50,-3\n", "unit=ns"),
        ("run,delay_ns,power_db\n1,0,0\n1,50,-3\n2,0,0\n2,90,-1\n", "run=1"),
        ("delay_ns,power_db,fading\n0,0,Rice\n50,-3,Rayleigh\n", "Give its K-factor"),
        ("delay_ns,power_db\n0,-Inf\n", "0 taps"),
        ("delay_ns,power_db\n0,Inf\n", "within ±300 dB"),
        ("delay_ns,power_db\n0,0\n5,x\n", "row 3"),
    ],
)
def test_unclear_files_are_refused(saved, text, message):
    with pytest.raises(harqsim.InputError, match=message):
        taps(saved(text))


def test_the_reading_is_reported(caplog):
    with caplog.at_level(logging.INFO, "harqsim"):
        taps(FILES / "time-of-flight.csv")
    assert "3 taps" in caplog.text and "from the first tap, which the file has at 1500 ns" in caplog.text


@pytest.mark.parametrize("channel", ["awgn", "rayleigh:2"])
def test_taps_beside_a_flat_channel_are_refused_plainly(channel):
    with pytest.raises(
        harqsim.InputError, match=f"--tap-delays describes a multipath channel, and --channel {channel}"
    ):
        taps(channel, tap_delays=[0], tap_powers=[0])


def test_a_table_of_rician_taps_is_rebuilt_without_the_file(tmp_path):
    file = shutil.copy(FILES / "k-factor.csv", tmp_path)
    link = harqsim.LdpcLink(prbs=1, mcs=4, channel=file, doppler=10)
    table = harqsim.measure(link, tmp_path / "t.h5", levels=1, snr=0, max_packets=16)
    (tmp_path / "k-factor.csv").unlink()
    assert table.link["tap_k_factors"] == (13.3,)
    assert harqsim.link_of(tmp_path / "t.h5").settings() == link.settings()


@pytest.mark.filterwarnings("ignore::harqsim.HarqsimWarning")
@pytest.mark.parametrize("options", [[], ["--channel", FILES / "time-of-flight.csv", "--doppler", 10]])
def test_a_released_table_resumes_with_its_stored_delays(run, tmp_path, options):
    before = harqsim.load(shutil.copy(FILES / "time-of-flight.h5", tmp_path / "t.h5"))
    result = run("measure -o t.h5 --snr 0 --max-packets 32 --workers 1", *options)
    after = harqsim.load(tmp_path / "t.h5")
    assert before.link["tap_delays"] == after.link["tap_delays"] == (1500, 1540, 1620)
    assert (before.to_frame().packets.sum(), after.to_frame().packets.sum()) == (16, 32)
    assert "timing offset" in result.stderr
    assert "3 taps, rms delay spread 36.11 ns" in result.stderr
