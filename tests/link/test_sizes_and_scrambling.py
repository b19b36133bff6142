import numpy as np
import pytest
from support import FIXTURES

import harqsim
from harqsim.codes.mcs import entries
from harqsim.link.chain import Packets
from harqsim.link.hopeless import capacity_of, is_hopeless
from harqsim.link.link import random_words
from harqsim.radio.noise import amplitude_rows


@pytest.mark.parametrize(("cqi", "symbols", "bits"), [(15, 72, 376), (4, 120, 48)])
def test_a_cqis_rate_counts_the_crc(cqi, symbols, bits):
    link = harqsim.TurboLink(mcs_table="lte-cqi", mcs=cqi, symbols=symbols)
    assert link.message_bits == bits and not harqsim.measure(link, snr=100, max_packets=32).runs[0].errors


@pytest.mark.parametrize("table", ["nr-cqi-1", "nr-cqi-2", "nr-cqi-3"])
def test_nrs_cqi_sizes_have_their_rate(table):
    for cqi, entry in entries(table).items():
        link = harqsim.LdpcLink(mcs_table=table, mcs=cqi, symbols=1000)
        block = link.chain.code.blocks[-1]
        assert block.stop / link.coded_bits == pytest.approx(entry.code_rate, rel=0.07)


def test_a_link_that_cannot_decode_without_noise_says_so():
    with pytest.warns(harqsim.HarqsimWarning, match="even without noise"):
        harqsim.measure(harqsim.TurboLink(transport_block_bits=400, coded_bits=416), levels=1, snr=20, max_packets=16)


def test_a_code_rate_beside_nrs_sizes_only_picks_the_graph():
    link = harqsim.LdpcLink(transport_block_bits=984, symbols=720, modulation="qpsk", code_rate=679 / 1024)
    assert (link.coded_bits, link.settings()["base_graph"]) == (1440, 2)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("options", "middle"),
    [
        ({}, -0.64),
        ({"scrambling": False}, -0.05),
        ({"rv_sequence": [0]}, 0.78),
        ({"rv_sequence": [0], "scrambling": False}, 1.83),
    ],
)
def test_scrambling_moves_the_fourth_round_as_in_an_independent_chain(options, middle):
    for shift in -0.15, 0.15:
        link = harqsim.TurboLink(rate=2.25, earlier_snr=[middle + shift] * 3, **options)
        (run,) = harqsim.measure(link, snr=middle + shift, errors=10**6, max_packets=160).runs
        assert (run.errors > 80) == (shift < 0)


def test_an_old_table_stays_unscrambled_and_is_not_mixed_with_new_rounds(tmp_path):
    old = harqsim.measure(
        harqsim.TurboLink(message_bits=40, symbols=24, scrambling=False), levels=1, rounds=2, min_per=0.3
    )
    harqsim.save(old, tmp_path / "old.h5")
    link = harqsim.TurboLink(message_bits=40, symbols=24)
    assert harqsim.measure(link, tmp_path / "old.h5", min_per=0.3) == old
    new = harqsim.measure(link, levels=1, rounds=2, min_per=0.3)
    assert new.runs == old.runs and new.later != old.later
    with pytest.raises(harqsim.InputError, match="scrambling"):
        harqsim.merge([tmp_path / "old.h5", new])
    assert harqsim.load(FIXTURES / "table-v1.h5").link["scrambling"] is False


def test_a_version_3_file_opens_and_its_link_can_be_measured_again():
    table = harqsim.load(FIXTURES / "table-v3.h5")
    again = harqsim.measure(harqsim.link_of(table), snr=6, errors=10**6, max_packets=200)
    assert table.faded and table.link["channel"] == "TDLC300-100" and table.details[0].code_blocks == 200
    # lmmse has a new stream since, with the same channels and other noise.
    assert abs(again.runs[0].errors - table.runs[0].errors) <= table.runs[0].errors ** 0.5 > 1


@pytest.mark.parametrize(
    "options",
    [
        {"message_bits": 104, "code_rate": 0.9, "modulation": "qpsk"},
        {"message_bits": 1000, "code_rate": 0.2, "modulation": "qpsk"},
        {"message_bits": 2000, "code_rate": 0.5, "modulation": "64qam", "channel": "rayleigh:2"},
        {"prbs": 4, "mcs": 16, "channel": "EVA70", "rx_antennas": 2, "mimo_layers": 2, "estimation": "ls"},
    ],
)
def test_no_block_that_is_skipped_as_hopeless_would_have_been_decoded(options):
    link, rng = harqsim.LdpcLink(**options), np.random.default_rng(0)
    chain, skipped, decoded = link.chain, 0, 0
    for snr_db in range(-20, 22, 2):
        slot = chain.start(64, 1, rng)(0, amplitude_rows(snr_db, 4), rng)
        ((words, heard),) = chain.send(random_words(rng, 4, link.message_bits), [(0, slot)], rng)
        block = chain.code.blocks[0]
        truth = np.ascontiguousarray(words[:, : block.size])
        failed = chain.decode(0, 1, 64, [Packets(0, heard, truth, np.ones(64, bool))]).failed
        hopeless = is_hopeless(
            block, capacity_of(chain, heard[0].amplitudes, len(chain.symbols[0])).ravel(), np.zeros(64)
        )
        assert failed[hopeless].all()
        skipped, decoded = skipped + hopeless.sum(), decoded + (~failed).sum()
    assert skipped > 100 and decoded > 50
