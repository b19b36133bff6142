import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, FIXTURES, assert_agrees, need

import harqsim
from harqsim import Synthetic
from harqsim.harq.engine.engine import Engine

PARITY = DATA / "nr/rate-3.75_known-bits-parity.h5"
COUNTED = ["throughput", "expected_rounds", "loss", "residual_loss", "mean_delay", "decodings", "first_bler"]


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (Synthetic(), {"snr_error": 1}),
        (harqsim.TurboLink(message_bits=104, symbols=40), {"correlation": 0.5}),
        (harqsim.LdpcLink(prbs=1, mcs=20, channel="EVA70"), {}),
    ],
)
def test_with_an_age_of_one_it_is_ir_packet_for_packet(source, options):
    stacked, ir = harqsim.simulate(source, "stacked,ir", 4, 9, max_age=1, cycles=400, **options)[COUNTED].to_numpy()
    assert (stacked == ir).all()
    steps = harqsim.trace(source, "stacked,ir", 4, 9, max_age=1, cycles=50, **options)
    first, second = (own.drop(columns="scheme").reset_index(drop=True) for _, own in steps.groupby("scheme"))
    pd.testing.assert_frame_equal(first, second)


@given(
    st.sampled_from(["stacked", "stacked", "stacked", "layered", "aon", "adaptive", "ir"]),
    st.integers(2, 5),
    st.integers(1, 6),
    st.floats(0, 20),
    st.sampled_from([0, 0.2]),
    st.sampled_from([0, 0.2]),
)
def test_every_source_bit_is_delivered_once_or_lost_or_in_flight(scheme, rounds, age, mean, p, q):
    step, steps = Engine._carry_out, []

    def checked(self, *args):
        step(self, *args)
        stacks, sums = self._stacks, self._ledger.sums
        fresh = stacks.fresh.reshape(-1, stacks.processes)
        in_flight = np.where(np.arange(len(fresh))[:, None] < stacks.depth, fresh, 0).sum(axis=0)
        np.testing.assert_allclose(sums["taken"], sums["delivered"] + sums["lost"] + in_flight, atol=1e-9)
        assert (in_flight > -1e-9).all() and (sums["lost"] > -1e-9).all()
        steps.append(1)

    options = {"max_age": age, "snr_error": 2} if scheme == "stacked" else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Engine, "_carry_out", checked)
        patch.setattr("harqsim.optimizer.solver.stack_cycles._LEAST_CYCLES", 64)
        harqsim.simulate(
            Synthetic(), scheme, rounds, mean, cycles=200, nack_to_ack=p, ack_to_nack=q, levels=4, **options
        )
    assert steps


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("scheme", "mean", "error", "expected"),
    [("ir", 17, None, 2.95), ("stacked", 15.2, None, 2.99), ("stacked", 17, None, 3.41), ("stacked", 17, 1, 3.23)],
)
@pytest.mark.slow
def test_the_crude_rule_meets_an_independent_chain(scheme, mean, error, expected, full):
    link = harqsim.LdpcLink(message_bits=4576, symbols=1024, modulation="64qam")
    row = harqsim.simulate(link, scheme, 4, mean, snr_error=error, slots=12_000 if full else 600).iloc[0]
    print(scheme, mean, error, row.throughput)
    assert row.throughput == pytest.approx(expected, abs=0.05 + (0 if full else row.throughput_high - row.throughput))


@pytest.mark.statistical
@pytest.mark.parametrize(("table", "mean"), [(PARITY, 14), (DATA / "parity/rate-2.25.h5", 7)])
def test_real_bits_deliver_what_drawn_errors_predict(table, mean, full):
    frame = harqsim.simulate(table, "stacked,ir", 4, mean, cycles=8000 if full else 800)
    assert_agrees(frame, 0.02, 3 / 1.96)
    assert "drawn errors" in frame.approximation[0] and frame.throughput[0] > 1.05 * frame.throughput[1]
    assert frame.predicted_residual_loss[0] < frame.predicted_residual_loss[1] + 1e-4


@pytest.mark.slow
def test_message_bits_rescue_a_packet_whose_first_transmission_was_not_heard():
    """Redundancy version 2 holds no message bits, and more parity is of little use to it."""
    policy, failing = harqsim.make_policy(PARITY, "stacked"), []
    for each in policy, replace(policy, message_after_retransmission=False):
        rows = harqsim.trace(PARITY, policy=each, mean_snr=12, cycles=250)
        tried = rows.backtrack[(rows.next.shift() == "more redundancy") & (rows.backtrack != "")]
        assert len(tried) >= 25
        failing.append((tried == "failed").mean())
    assert failing[0] < 0.25 < failing[1]


def test_real_transport_blocks_of_two_code_blocks_on_the_slot():
    link = harqsim.LdpcLink(prbs=16, mcs=24, channel="TDLC300-100", rx_antennas=2)
    stacked, ir = harqsim.simulate(link, "stacked,ir", 4, 12, cycles=128, round_trip=1).itertuples()
    assert stacked.throughput > 1.05 * ir.throughput and stacked.feedback_bits == 6


def test_fewer_levels_take_fewer_bits_and_gain_less():
    rows = [harqsim.simulate(PARITY, "stacked", 4, 15, levels=n, drawn=True).iloc[0] for n in (2, 4, 16)]
    assert [row.feedback_bits for row in rows] == [3, 4, 6]
    assert rows[0].throughput_high < rows[1].throughput_low < rows[1].throughput_high < rows[2].throughput_low


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_its_rule_is_saved_and_followed(tmp_path, suffix):
    policy = harqsim.make_policy(PARITY, "stacked", levels=4, max_age=3)
    harqsim.save_policy(policy, tmp_path / f"p.{suffix}")
    assert harqsim.load_policy(tmp_path / f"p.{suffix}") == policy
    followed = harqsim.optimize(PARITY, policy=tmp_path / f"p.{suffix}", mean_snr=12).throughput[0]
    assert followed == harqsim.optimize(PARITY, "stacked", 4, 12, levels=4, max_age=3).throughput[0]
    with pytest.raises(harqsim.InputError, match="another link"):
        harqsim.optimize(Synthetic(), policy=policy)
    assert len(harqsim.plot_policy(policy).lines) == 3


def test_the_c_header_answers_as_python_does(tmp_path):
    need("cc")
    policy = harqsim.make_policy(PARITY, "stacked")
    harqsim.save_policy(policy, tmp_path / "rule.h")
    (tmp_path / "main.c").write_text("""#include <stdio.h>
#include "rule.h"
int main(void) {
    double a, b, helped;
    while (scanf("%lf %lf %lf", &a, &b, &helped) == 3) {
        rule_packet packet = RULE_START;
        rule_failed(&packet, a);
        printf("%d ", rule_index(&packet));
        rule_failed(&packet, b);
        packet.helped = helped;
        printf("%d ", rule_index(&packet));
    }
    return 0;
}""")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    rng = np.random.default_rng(0)
    a, b, helped = *rng.normal(4, 8, (2, 2000)), rng.integers(0, 4, 2000) * policy.rhos[0]
    cases = " ".join(map(str, np.column_stack([a, b, helped]).ravel()))
    answers = np.array(subprocess.check_output(tmp_path / "main", input=cases, text=True).split(), int).reshape(-1, 2)
    first = policy.information(a, 1)
    assert (answers[:, 0] == policy.index(first, 1)).all() and len(set(answers[:, 0])) == 16
    assert (answers[:, 1] == policy.index(first + policy.information(b, 2), 2, helped)).all()


def test_a_policy_states_its_range_and_warns_beyond_it(tmp_path, recwarn):
    harqsim.save_policy(harqsim.make_policy(Synthetic(), "adaptive", 3, 16, levels=4), tmp_path / "p.json")
    harqsim.save_policy(tmp_path / "p.json", tmp_path / "p.h")
    assert "from 13 to 19 dB" in (tmp_path / "p.h").read_text()
    harqsim.optimize(Synthetic(), policy=tmp_path / "p.json", mean_snr=14)
    assert not recwarn
    for function in harqsim.optimize, harqsim.simulate:
        with pytest.warns(harqsim.HarqsimWarning, match="made for a mean SNR of 16 dB"):
            function(Synthetic(), policy=tmp_path / "p.json", mean_snr=6)


def test_version_3_policy_files_open():
    assert harqsim.load_policy(FIXTURES / "policy-v3.json").range_db == (2, 8)
    for suffix in "csv", "json":
        policy = harqsim.load_policy(FIXTURES / f"stacked-v3.{suffix}")
        asked = policy.index(policy.information([-5, 3, 8], 1), 1)  # 1.5 bits fit from 2.6 dB
        assert policy.rhos == (1.5,) and asked.tolist() == [1, 0, 0]


def test_a_small_predicted_loss_carries_its_caveat_where_it_rests_on_alike_retransmissions(lte):
    frame = harqsim.optimize(lte, "ir,stacked,layered", 4, [3, 20])
    assert frame.loss_caveat.tolist() == ["", "", "", "can be several times too low", "", ""]
