"""Schemes of a user's own, on the public Scheduler and Grant."""

import math

import pytest
from support import DATA

import harqsim
from harqsim import Grant

MCS_16 = DATA / "family/nr-1_mcs-16.h5"
FAST = {"channel": "TDLC300-100", "rx_antennas": 2}
COUNTED = ["throughput", "residual_loss", "first_bler", "decodings", "mean_latency_ms", "grants_per_slot"]


class Partial(harqsim.Scheduler):
    def __init__(self, shares=(0.25, 0.5, 1)):
        self.shares = shares

    def retransmission(self, packet):
        return max(1, math.floor(self.shares[packet.transmissions - 1] * packet.first_prbs + 0.5)), None

    def schedule(self, slot):
        grants, used = [], 0
        for packet in slot.waiting:
            prbs, blocks = self.retransmission(packet)
            if used + prbs <= slot.prbs:
                grants.append(Grant(packet, used, prbs, code_blocks=blocks))
                used += prbs
        if slot.prbs - used >= 4:
            grants.append(Grant(None, used, slot.prbs - used))
        return grants


class FailedBlocks(Partial):
    def retransmission(self, packet):
        blocks = packet.failed_code_blocks
        return math.ceil(packet.first_prbs * len(blocks) / packet.code_blocks), blocks


@pytest.mark.parametrize(("own", "built_in"), [(Partial, "partial-ir"), (FailedBlocks(), "cbg")])
def test_the_built_in_schemes_can_be_written_on_it(own, built_in):
    """The built-in ones hand their grants over in another order, and so draw other errors on the same fades."""
    first, second = harqsim.simulate(MCS_16, [own, built_in], 4, 6, drawn=True, slots=4000, **FAST).itertuples()
    assert first.scheme in ("Partial", "FailedBlocks") and first.capacity == second.capacity
    assert first.throughput == pytest.approx(second.throughput, abs=0.02)
    assert first.grants_per_slot == pytest.approx(second.grants_per_slot, abs=0.03) and first.grants_per_slot > 1.1


def test_it_chooses_versions_and_starts_several_packets_in_a_slot():
    class Halves(harqsim.Scheduler):
        def __init__(self, rv):
            self.rv = rv

        def schedule(self, slot):
            packets = [*slot.waiting, None, None][:2]
            return [Grant(packet, 2 * i, 2, rv=self.rv) for i, packet in enumerate(packets)]

    link = {"mcs": 28, "prbs": 4, "channel": "awgn", "round_trip": 2, "slots": 64}
    systematic, parity = harqsim.simulate(None, [Halves(0), Halves(2)], 2, 30, **link).itertuples()
    assert (systematic.first_bler, systematic.grants_per_slot, systematic.processes) == (0, 2, 4)
    assert parity.residual_loss == 1  # at this rate, version 2 holds no systematic bits


def test_it_reads_the_reports_and_chooses_the_mcs():
    seen = []

    class Lowest(harqsim.Scheduler):
        def schedule(self, slot):
            seen.append((slot.mcs, slot.reported_snr_db))
            return [Grant(None, 0, slot.prbs, mcs=2)]

    options = {"link_adaptation": True, "olla_step": 0, "fading": "none", "drawn": True, "slots": 256}
    row = harqsim.simulate(DATA / "family", Lowest, 1, 10, **options).iloc[0]
    ((mcs, snr_db),) = set(seen)
    assert row.mean_mcs == 2 and mcs > 10 and 8 < snr_db <= 10


@pytest.mark.parametrize(
    ("grants", "cause"),
    [
        (
            lambda slot: [Grant(None, 0, 13), Grant(None, 12, 13)],
            r"first_prb=12, prbs=13.*overlaps another grant at PRB 12",
        ),
        (lambda slot: [Grant(None, 20, 6)], "first_prb=20, prbs=6.*passes the slot's end"),
        (lambda slot: [Grant(each, i, 1) for i, each in enumerate(2 * slot.waiting or [None])], "not waiting"),
        (lambda slot: [Grant(slot.waiting[0]._replace(process=9) if slot.waiting else None, 0, 25)], "not waiting"),
        (lambda slot: [Grant(None, 0, 2.5)], "whole number"),
        (lambda slot: [Grant(None, 0, 25, rv=4)], "0, 1, 2 or 3"),
        (lambda slot: [Grant(None, 0, 25, mcs=3)], r"one of \[16\]"),
        (lambda slot: [Grant(None, 0, 25, code_blocks=[0])], "all of its code blocks"),
        (lambda slot: None, "list of harqsim.Grant"),
    ],
)
def test_a_wrong_grant_is_named_with_its_slot(grants, cause):
    class Wrong(harqsim.Scheduler):
        def schedule(self, slot):
            return grants(slot)

    with pytest.raises(harqsim.InputError, match=rf"In slot \d+, Wrong.schedule returned .*{cause}"):
        harqsim.simulate(MCS_16, Wrong, 2, 0, fading="none", drawn=True, workers=1)


def test_packets_that_are_never_served_end_the_run(monkeypatch):
    class Forgetful(harqsim.Scheduler):
        def schedule(self, slot):
            return [] if slot.waiting else [Grant(None, 0, slot.prbs)]

    monkeypatch.setattr("harqsim.harq.engine.engine._MOST_IDLE_SLOTS", 100)
    with pytest.raises(harqsim.InputError, match="left packets waiting"):
        harqsim.simulate(MCS_16, Forgetful, 2, 0, fading="none", drawn=True, workers=1)
