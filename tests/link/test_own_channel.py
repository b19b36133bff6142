"""A channel and an estimator of the test's own go through `measure` and `simulate`, with no registry changed."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import harqsim
from harqsim.channels.channel import GridChannel, Statistics
from harqsim.radio.grid import Grid
from harqsim.radio.response import Response, Weights

SLOT = {"prbs": 1, "mcs": 10}


@dataclass(frozen=True)
class Cable(GridChannel):
    grid: Grid
    loss_db: float
    antennas: int = 1

    def settings(self):
        return {"channel": f"cable of {self.loss_db} dB"}

    def statistics(self):
        return Statistics(np.full((self.grid.subcarriers, 1), 10 ** (-self.loss_db / 20)), np.ones((1, 14, 14)))

    def start(self, runs, slots_per_step, rng):
        values = np.zeros((-(-runs * slots_per_step // 16), 14, 1, 1, 1, 2, 16), np.float32)
        values[..., 0, :] = 1
        return lambda step: Response(values, Weights.of_taps(self.statistics().steering, 1))


def link_with(loss_db, estimation):
    return harqsim.LdpcLink(**SLOT, channel=Cable(harqsim.LdpcLink(**SLOT).grid, loss_db), estimation=estimation)


@pytest.mark.parametrize("estimation", ["perfect", "lmmse", "ls"])
def test_a_loss_moves_the_curve_by_as_much(estimation):
    plain, lossy = (harqsim.measure(link_with(loss, estimation), min_per=0.1, errors=300) for loss in (0, 6))
    assert lossy.link["channel"] == "cable of 6 dB"
    assert harqsim.required_snr([plain, lossy], 0.3).snr_db.diff()[1] == pytest.approx(6, abs=0.2)


def test_the_link_stays_hashable_and_can_be_sent_to_a_worker():
    link = link_with(6, "ls")
    assert {link.chain} == {pickle.loads(pickle.dumps(link)).chain} != {link_with(5, "ls").chain}


def test_a_channel_and_an_estimator_of_ones_own_go_through_measure_and_simulate():
    def mean_of_pilots(batch):
        is_pilot = batch.pilots[0] != 0
        gain = (batch.received[..., is_pilot] / batch.pilots[0, is_pilot]).mean(axis=-1)
        return gain[:, :, None, None, None] * np.ones(batch.pilots.shape), 0

    link = link_with(6, mean_of_pilots)
    (bler,) = harqsim.measure(link, snr=9.5, errors=10**6, max_packets=2000).to_frame().per
    row = harqsim.simulate(link, "one-shot", 1, 9.5, cycles=2000).iloc[0]
    assert 0.05 < bler < 0.8 and row.first_bler == pytest.approx(bler, abs=4 * (2 * bler * (1 - bler) / 2000) ** 0.5)
