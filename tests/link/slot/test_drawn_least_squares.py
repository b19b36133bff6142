"""Drawn errors follow real bits where least squares cannot follow the channel."""

import pytest
from support import ROOT

import harqsim


@pytest.mark.statistical
@pytest.mark.parametrize("snr_db", [20, pytest.param(8, marks=pytest.mark.slow)])
def test_drawn_errors_on_a_fast_channel(snr_db):
    options = {"channel": "TDLB100-1000", "rx_antennas": 2, "estimation": "ls", "slots": 600, "workers": 1}
    table = ROOT / "data/family/nr-1_mcs-16.h5"
    real, drawn = (harqsim.simulate(table, "ir", 4, snr_db, drawn=how, **options).iloc[0] for how in (False, True))
    assert drawn.throughput == pytest.approx(real.throughput, abs=1.5 * (real.throughput_high - real.throughput_low))
    assert real.throughput_high - real.throughput_low < 0.15 * real.throughput
