"""Slots keep the counts of earlier releases, or else their tables go on without counting a packet twice."""

import shutil

import pytest
from support import ROOT

import harqsim

FADED = {"channel": "TDLC300-100", "rx_antennas": 2}
STORED = ROOT / "tests/data/table-stream-2.h5"
POINT = {"snr": 2, "errors": 10**6}


@pytest.mark.parametrize(
    ("options", "snr_db", "packets", "errors"),
    [({"prbs": 25, "mcs": 16}, 8, 32, 10), ({"prbs": 2, "mcs": 10, "estimation": "ls"}, 4, 1000, 283)],
)
def test_a_known_channel_and_least_squares_keep_their_counts(options, snr_db, packets, errors):
    table = harqsim.measure(harqsim.LdpcLink(**options, **FADED), snr=snr_db, errors=10**6, max_packets=packets)
    assert (table.link["stream"], table.runs[0].errors) == (2, errors)


def test_a_table_of_lmmses_earlier_stream_resumes_and_merges(tmp_path):
    old, link = harqsim.load(STORED), harqsim.link_of(STORED)
    start, fresh = (harqsim.measure(link, max_packets=packets, **POINT) for packets in (100, 300))
    assert (old.link["stream"], fresh.link["stream"]) == (2, 3) and start.details != old.details
    resumed = harqsim.measure(link, shutil.copy(STORED, tmp_path), max_packets=300, **POINT)
    assert resumed.link == old.link and resumed.runs[0].packets == 300
    assert resumed.runs[0].errors == old.runs[0].errors + fresh.runs[0].errors - start.runs[0].errors
    other = harqsim.measure(link, max_packets=50, seed=1, **POINT)
    merged = harqsim.merge([fresh, old, resumed, start, other])
    assert merged.link == old.link and [run.packets for run in merged.runs] == [300, 50]


def test_drawn_errors_with_least_squares_warn_where_its_error_outweighs_the_noise():
    link = harqsim.LdpcLink(prbs=25, mcs=16, channel="TDLB100-1000", rx_antennas=2, estimation="ls")
    assert "outweighs the noise" in link.drawn_warnings(20)[0]
    assert "outweighs the channel" in link.with_options(**FADED).drawn_warnings(-10)[0]
    assert not link.with_options(**FADED).drawn_warnings(10)


def test_transform_precoding_warns_of_its_waveform():
    with pytest.warns(harqsim.HarqsimWarning, match="CP-OFDM"):
        harqsim.bler(mcs_table="nr-tp-1", mcs=4, prbs=1, snr=0, max_packets=16)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_least_squares_leaks_no_warning_from_spare_lanes():
    table = ROOT / "data/family/nr-1_mcs-16.h5"
    frame = harqsim.simulate(table, "ir", 4, [-300, 60], estimation="ls", drawn=True, workers=1, cycles=200)
    assert frame.throughput[0] == 0 and frame.throughput[1] > 2.5
