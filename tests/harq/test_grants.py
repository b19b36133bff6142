"""The engine's grants, and the schemes that share a slot."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA

import harqsim
from harqsim.harq.engine.engine import Engine
from harqsim.harq.media import real
from harqsim.harq.scenario import Scenario
from harqsim.harq.schedulers.shorter import code_block_groups

MCS_16 = DATA / "family/nr-1_mcs-16.h5"
FAST = {"channel": "TDLC300-100", "rx_antennas": 2}
SMALL_SLOT = {"mcs": 16, "prbs": 6, "channel": "TDLC300-100", "round_trip": 2}
COUNTED = ["throughput", "residual_loss", "first_bler", "decodings", "mean_latency_ms", "grants_per_slot", "capacity"]


@pytest.fixture(scope="module")
def family():
    return harqsim.load_all(DATA / "family")


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (None, SMALL_SLOT | {"slots": 256}),
        (None, {"mcs": 20, "prbs": 4, "nack_to_ack": 0.1, "ack_to_nack": 0.1, "slots": 256, "round_trip": 2}),
        (DATA / "family/nr-1_mcs-10.h5", {"channel": "TDLA30-10", "drawn": True}),
    ],
)
def test_whole_shares_and_one_code_block_are_ir_packet_for_packet(source, options):
    options = {"scheme": "ir,partial-ir,cbg", "shares": [1, 1, 1], "rounds": 4, "mean_snr": 5} | options
    frame = harqsim.simulate(source, **options)
    assert 0.2 < frame.first_bler[0] < 1 and (frame[COUNTED] == frame[COUNTED].iloc[0]).all(axis=None)
    options.pop("slots", None)
    steps = harqsim.trace(source, cycles=20, **options).drop(columns=["first_prb", "prbs"])
    ir, *others = (own.drop(columns="scheme").reset_index(drop=True) for _, own in steps.groupby("scheme", sort=False))
    for other in others:
        pd.testing.assert_frame_equal(ir, other)


@given(
    st.sampled_from(["partial-ir", "vl-ir", "cbg", "ir"]),
    st.floats(-4, 14),
    st.sampled_from([1, 3, 20]),
    st.sampled_from([None, 1, 2, 5]),
    st.sampled_from([1, 1, 3]),
    st.sampled_from([0, 0.2]),
)
def test_no_prb_is_granted_twice_and_every_bit_is_accounted_for(scheme, mean, round_trip, processes, repetitions, p):
    send, taken, busy_until = Engine._send, defaultdict(set), {}

    def checked(self, grants, *, is_last):
        stacks, sums = self._stacks, self._ledger.sums
        for process, slot, first, prbs in zip(*(each.tolist() for each in grants[:4]), strict=True):
            own, granted = taken[self, process // stacks.per_run, slot], set(range(first, first + prbs))
            assert granted and not granted & own and first + prbs <= stacks.prbs
            assert slot >= busy_until.get((self, process), 0) and process % stacks.per_run < (processes or math.inf)
            own |= granted
            busy_until[self, process] = slot + (round_trip if is_last else 1)
        send(self, grants, is_last=is_last)
        in_flight = np.where(stacks.depth > 0, stacks.fresh, 0)
        np.testing.assert_allclose(sums["taken"], sums["delivered"] + sums["lost"] + in_flight, atol=1e-9)

    time = {"round_trip": round_trip, "processes": processes, "repetitions": repetitions}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Engine, "_send", checked)
        patch.setattr("harqsim.harq.clock._LEAST_RUNS", 2)
        patch.setattr("harqsim.harq.clock._LEAST_LONG_RUNS", 2)
        multiples = {"need_multiples": [1, 2]} if scheme == "vl-ir" else {}
        harqsim.simulate(
            MCS_16, scheme, 3, mean, drawn=True, slots=60, nack_to_ack=p, ack_to_nack=p, **time, **multiples
        )
    assert taken


def test_waiting_packets_come_first_and_a_new_packet_has_the_size_of_its_prbs():
    """Each packet of MCS 16 fails once at 7 dB without fading, and decodes after 0.4 of its PRBs are sent again."""
    steps = harqsim.trace(MCS_16, "partial-ir", 2, 7, shares=[0.4], fading="none", round_trip=1, drawn=True, cycles=12)
    first, second = steps[steps["round"] == 1], steps[steps["round"] == 2]
    assert (second.first_prb == 0).all() and (first.first_prb + first.prbs == 25).all()
    assert second.prbs.tolist() == [math.floor(0.4 * prbs + 0.5) for prbs in first.prbs]
    sizes = [harqsim.transport_block_size(144 * prbs, 4, 658 / 1024) for prbs in first.prbs]
    assert (second.delivered * 3600).tolist() == pytest.approx(sizes)


@pytest.mark.parametrize(
    "options",
    [
        {"mcs": 20, "prbs": 2, "channel": "EVA70", "scheme": "stacked"},
        {"mcs": 20, "prbs": 2, "channel": "EVA70", "retransmission_modulation": "qpsk", "scrambling": True},
        {"prbs": 1, "code_rate": 0.7, "modulation": "8psk"},
        {"prbs": 1, "code_rate": 0.7, "modulation": "bpsk", "mean_snr": 0},
        {"mcs": 16, "prbs": 12, "mimo_layers": 2, "rx_antennas": 2, "channel": "EVA70", "algorithm": "offset-min-sum"},
    ],
)
@pytest.mark.slow
def test_packets_that_go_one_at_a_time_fare_as_those_in_lanes(options, monkeypatch):
    """Both meet the same fades, so the noise alone tells them apart."""
    options = {"scheme": "ir", "rounds": 3, "mean_snr": 8, "slots": 768, "workers": 1} | options
    rows = []
    for least in 1, 10**9:
        monkeypatch.setattr(real, "_LEAST_IN_LANES", least)
        rows.append(harqsim.simulate(**options).iloc[0])
    assert 0.2 < rows[0].first_bler < 1
    assert rows[1].throughput == pytest.approx(rows[0].throughput, abs=rows[0].throughput_high - rows[0].throughput)


@pytest.mark.parametrize("code", ["nr-ldpc", "lte-turbo"])
def test_a_short_retransmission_decodes_as_with_the_building_blocks(code):
    """A slot of 6 PRBs takes one packet at a time here, so each is sent on 6 PRBs and then on 3."""
    link = {"code": code, "prbs": 6, "code_rate": 0.75, "modulation": "qpsk", "rv_sequence": [0, 2], "channel": "awgn"}
    snr_db, bits = {"nr-ldpc": (1.35, harqsim.transport_block_size(864, 2, 0.75)), "lte-turbo": (1.0, 1296)}[code]
    row = harqsim.simulate(
        None, "partial-ir", 2, snr_db, shares=[0.5], processes=1, round_trip=1, slots=800, **link
    ).iloc[0]
    rng, nr = np.random.default_rng(0), {"code": code, "code_rate": 0.75} if code == "nr-ldpc" else {}
    payload, decoder = rng.integers(0, 2, (400, bits)), harqsim.TransportBlockDecoder(bits, 2, **nr)
    for rv, coded_bits in (0, 1728), (2, 864):
        sent = harqsim.modulate(harqsim.encode_transport_block(payload, coded_bits, 2, rv, **nr), "qpsk")
        llr = harqsim.demodulate(harqsim.awgn(sent, snr_db, rng), snr_db, "qpsk")
        bler = 1 - decoder.decode(llr, rv, new_data=rv == 0).crc_ok.mean()
    assert 0.05 < bler < 0.95 and row.first_bler == 1
    assert row.residual_loss == pytest.approx(bler, abs=4 * math.sqrt(bler * (1 - bler) * (1 / 400 + 1 / row.cycles)))


@pytest.mark.parametrize(
    ("count", "most", "sizes"), [(1, 8, [1]), (5, 8, [1] * 5), (11, 4, [3, 3, 3, 2]), (8, 2, [4, 4])]
)
def test_code_block_groups_are_those_of_the_standard(count, most, sizes):
    groups = code_block_groups(np.array([[count]]), most, np.arange(count))[0]
    assert groups.tolist() == [group for group, size in enumerate(sizes) for _ in range(size)]


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("channel", "scheme", "target", "sizes", "expected", "grants"),
    [
        ("TDLC300-100", "ir", 0.95, {}, 2.41, 1),
        ("TDLC300-100", "partial-ir", 0.4, {"shares": [0.25, 0.5, 1]}, 2.77, 1.5),
        ("TDLC300-100", "partial-ir", 0.7, {"shares": [0.25, 0.35, 0.6]}, 2.92, 2.1),
        ("TDLC300-100", "vl-ir", 0.85, {"need_multiples": [0.9, 1.3, 3]}, 3.12, 2.1),
        ("TDLA30-10", "ir", 0.1, {}, 2.73, 1),
        ("TDLA30-10", "partial-ir", 0.5, {"shares": [0.2, 0.4, 1]}, 3.10, 1.6),
        ("TDLA30-10", "vl-ir", 0.7, {"need_multiples": [1, 2.5, 1000]}, 3.13, 1.8),
    ],
)
@pytest.mark.slow
def test_link_adaptation_meets_an_unpublished_numpy_chain(family, channel, scheme, target, sizes, expected, grants):
    """The expected throughputs, good to 0.04, are of real bits on all 29 MCSs. This draws errors on the even MCSs."""
    options = {"link_adaptation": True, "target_bler": target, "channel": channel, "rx_antennas": 2, "drawn": True}
    row = harqsim.simulate(family, scheme, 4, 10, slots=50_000, **options, **sizes).iloc[0]
    print(channel, scheme, row.throughput, row.grants_per_slot, row.residual_loss, row.capacity)
    assert row.throughput == pytest.approx(expected, abs=0.1) and row.grants_per_slot == pytest.approx(grants, abs=0.2)
    assert row.capacity == pytest.approx(3.75, abs=0.1)


@pytest.mark.statistical
@pytest.mark.slow
@pytest.mark.parametrize("channel", ["TDLC300-100", "TDLA30-10"])
def test_drawn_errors_follow_real_bits_on_shared_slots(channel, full, monkeypatch):
    """Batches of one size make both meet the same fades, so that short runs can tell 3 % apart."""
    monkeypatch.setattr(Scenario, "batch_runs", 8)
    monkeypatch.setattr("harqsim.harq.clock._LEAST_RUNS", 8)
    options = {"scheme": "partial-ir,vl-ir,cbg", "rounds": 4, "mean_snr": [3, 7, 11] if full else 7, "slots": 800}
    link = {"channel": channel, "rx_antennas": 2, "estimation": "lmmse"}
    real_bits, drawn = (harqsim.simulate(MCS_16, drawn=how, **options, **link) for how in (False, True))
    print(channel, (100 * (drawn.throughput / real_bits.throughput - 1)).round(1).tolist())
    assert drawn.throughput.tolist() == pytest.approx(real_bits.throughput.tolist(), rel=0.03)
    assert (real_bits.throughput < real_bits.capacity).all()


def test_drawn_errors_know_the_redundancy_versions():
    """Real bits give 0.46 with version 0 alone. Curves of versions 0, 2, 3, 1 gave 0.92."""
    options = {"channel": "TDLC300-100", "drawn": True, "slots": 20_000}
    with pytest.warns(harqsim.HarqsimWarning, match="over 10 % off"):
        row = harqsim.simulate(MCS_16, "ir", 4, 4, rv_sequence=[0], **options).iloc[0]
    assert row.throughput == pytest.approx(0.46, abs=0.046 + row.throughput_high - row.throughput)


def test_the_capacity_is_that_of_the_best_modulation_with_a_known_channel():
    """Two antennas over AWGN add 3 dB.

    At 23 dB, 64-QAM is within 0.03 of its 6 bits, and at −7 dB all are near Shannon's.
    """
    link = {"mcs": 4, "prbs": 1, "rx_antennas": 2, "estimation": "ls", "channel": "awgn"}
    low, high = harqsim.simulate(None, "ir", 1, [-10, 20], slots=64, **link).capacity
    assert low == pytest.approx(math.log2(1.2), abs=0.003) and high == pytest.approx(6, abs=0.05)


@pytest.mark.slow
def test_the_best_shares_beat_whole_slots_under_the_cap():
    frame = harqsim.simulate(
        MCS_16, "partial-ir,ir", 4, 6, shares="best", max_loss=2e-3, drawn=True, slots=20_000, **FAST
    )
    best, ir = frame.itertuples()
    assert best.throughput_low > 1.2 * ir.throughput_high and best.residual_loss_low < 2e-3
    assert len(best.shares.split()) == 3 and ir.shares == ""


@pytest.mark.parametrize(
    ("words", "way_out"),
    [
        ("--mcs-table nr-1 --mcs 5 --scheme partial-ir", "Use a link with --prbs"),
        ("--synthetic --scheme cbg", "Use a link with --prbs"),
        ("--mcs 5 --prbs 4 --scheme partial-ir --shares 25,50", "write 0.25"),
        ("--mcs 5 --prbs 4 --scheme partial-ir --shares 0,1", "lies above 0"),
        ("--mcs 5 --prbs 4 --scheme partial-ir --shares best", "Name a table"),
        ("--mcs 5 --prbs 4 --scheme ir --shares 0.5", "is for the scheme partial-ir"),
        ("--mcs 5 --prbs 4 --scheme cbg --code-block-groups 3", "2, 4, 6 or 8"),
        ("--mcs 5 --prbs 4 --mcs-table lte --scheme vl-ir", "--rv-sequence 0,2,3,1"),
        ("--mcs 5 --prbs 4 --scheme stacked --repetitions 2", "use ir"),
        ("--mcs 5 --prbs 4 --round-trip 5000", "1 to 4096 whole slots"),
        ("--mcs-table nr-1 --mcs 5 --round-trip 26", "--prbs"),
    ],
)
def test_bad_input_gets_the_way_out(run, words, way_out):
    assert way_out in run(f"simulate {words}", status=2).stderr
