"""The CQI table of each MCS table, and what is said of a link that cannot be decoded."""

import pytest

import harqsim
from harqsim.codes.mcs import cqi_bler, cqi_entries, entries


def test_the_cqi_table_for_1024_qam():
    """TS 38.214 Table 5.2.2.1-5, as bits per symbol and code rates times 1024."""
    rates = {2: [78, 193, 449], 4: [378, 616], 6: [567, 666, 772, 873], 8: [711, 797, 885, 948], 10: [853, 948]}
    expected = [(bits, rate) for bits, own in rates.items() for rate in own]
    assert [(cqi.bits_per_symbol, cqi.code_rate * 1024) for cqi in cqi_entries("nr-4")] == expected


@pytest.mark.parametrize("table", ["nr-1", "nr-2", "nr-3", "nr-4", "nr-tp-1", "nr-tp-2"])
def test_the_highest_cqi_reaches_the_highest_mcs(table):
    assert cqi_entries(table)[-1].efficiency == max(mcs.efficiency for mcs in entries(table).values())


def test_only_cqi_table_3_is_defined_at_a_low_bler():
    assert {cqi_bler(table) for table in ("nr-3", "nr-tp-2", "nr-cqi-3")} == {1e-5}
    assert {cqi_bler(table) for table in ("nr-1", "nr-2", "nr-4", "nr-tp-1", "nr-cqi-4", "lte")} == {0.1}


def test_ltes_highest_mcs_names_a_subframe_in_which_it_decodes(run):
    command = "bler --mcs-table lte --mcs 28 --prbs 6 --snr 30 --max-blocks 16 --workers 1 --format csv"
    way_out = "--first-symbol 1 --dmrs-symbols 7"
    assert way_out in run(command).stderr
    mended = run(f"{command} {way_out}")
    assert "Warning" not in mended.stderr
    assert mended.stdout.splitlines()[1].startswith("30.0,16,0,")
    assert not harqsim.TurboLink(mcs=27, prbs=6).why_undecodable()


def test_a_small_soft_buffer_is_not_blamed_on_the_rate():
    reason = harqsim.LdpcLink(mcs=10, prbs=2, soft_buffer=100).why_undecodable()
    assert "--soft-buffer 100" in reason
    assert "Lower the rate" not in reason
    too_fast = harqsim.LdpcLink(message_bits=200, coded_bits=160, soft_buffer=500).why_undecodable()
    assert "Lower the rate" in too_fast
