"""Policies that a receiver can run: from their files, and in C."""

import subprocess

import numpy as np
import pytest
from support import DATA, FIXTURES, need

import harqsim
from harqsim import Synthetic

PARITY = DATA / "parity/rate-3.75.h5"
MAIN = """
#include <stdio.h>
#include "1 my-policy.h"
int main(void) {
    policy_1_my_policy_state start = POLICY_1_MY_POLICY_START, state = start;
    double snr_db;
    while (scanf("%lf", &snr_db) == 1) {
        int index = policy_1_my_policy_step(&state, snr_db);
        printf("%d %.17g\\n", index, state.backlog);
        if (state.round == POLICY_1_MY_POLICY_ROUNDS) state = start;
    }
    return 0;
}
"""


@pytest.mark.parametrize(
    ("source", "scheme", "rounds"),
    [(PARITY, "adaptive", 4), (Synthetic(), "adaptive", 5), (PARITY, "layered", 4), (Synthetic(), "aon", 3)],
)
def test_the_c_header_answers_as_python_does(tmp_path, source, scheme, rounds):
    need("cc")
    policy = harqsim.make_policy(source, scheme, rounds, 16)
    harqsim.save_policy(policy, tmp_path / "1 my-policy.h")
    (tmp_path / "main.c").write_text(MAIN)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    snrs_db = np.random.default_rng(0).normal(6, 7, (2000, rounds - 1))
    printed = subprocess.check_output(tmp_path / "main", input=" ".join(map(str, snrs_db.ravel())), text=True)
    answers, state = np.array(printed.split(), float).reshape(*snrs_db.shape, 2), policy.start()
    for k in range(rounds - 1):
        index, state = policy.step(state, snrs_db[:, k])
        assert (answers[:, k, 0] == index).all()
        np.testing.assert_allclose(answers[:, k, 1], state.backlog, atol=1e-9)
    assert len(np.unique(answers[..., 0])) > 8 and "alloc" not in (tmp_path / "1 my-policy.h").read_text()


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("options", [{}, {"max_loss": 3e-3}, {"snr_error": 1}])
@pytest.mark.slow
def test_a_saved_adaptive_policy_earns_what_was_promised(tmp_path, suffix, options):
    policy = harqsim.make_policy(PARITY, "adaptive", 4, 16, **options)
    harqsim.save_policy(policy, tmp_path / f"p.{suffix}")
    assert harqsim.load_policy(tmp_path / f"p.{suffix}") == policy and policy.feedback_bits == 5
    best, followed = (harqsim.optimize(PARITY, "adaptive", 4, 16, policy=p, **options).iloc[0] for p in (None, policy))
    assert (followed.throughput, followed.residual_loss) == pytest.approx(
        (best.throughput, best.residual_loss), abs=2e-4
    )


def test_a_policy_updates_its_backlog_as_the_model_says():
    policy, snr = harqsim.make_policy(Synthetic(3, 4), rounds=3, levels=3), 10**0.6
    index, state = policy.step(policy.start(), 6)
    assert (policy.rhos[index], policy.feedback_bits) == (1, 2)
    assert state.backlog == pytest.approx((3 - 1) * (1 - np.exp(-4 * (snr / 3 - 1))), abs=1e-3)


def test_version_1_policies_are_simulated_with_their_table():
    policy, curves = harqsim.load_policy(FIXTURES / "policy-v1.json"), Synthetic(3, np.inf)
    followed, best = (
        harqsim.optimize(curves, "layered", 2, 5, levels=3, policy=p).throughput[0] for p in (policy, None)
    )
    assert followed == pytest.approx(best) == harqsim.simulate(curves, mean_snr=5, policy=policy).predicted[0]


def test_version_2_policy_files_open():
    for suffix in "csv", "json":
        policy = harqsim.load_policy(FIXTURES / f"policy-v2.{suffix}")
        assert (policy.scheme, policy.rounds, policy.rhos) == ("adaptive", 3, (1.5, 3))
        index, state = policy.step(policy.start(), [-5, 3])  # 1.5 bits fit from 2.6 dB
        assert index.tolist() == [2, 0] and state.backlog.tolist() == [0, 1.5]


def test_a_policy_for_other_carried_bits_is_refused(lte):
    with pytest.raises(harqsim.InputError, match="made for --known-bits parity, and the curves carry first"):
        harqsim.simulate(lte, policy=harqsim.make_policy(PARITY))
