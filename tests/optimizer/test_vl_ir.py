"""The dynamic program of vl-ir, its prediction, and its policy files."""

import itertools
import json
import math
import subprocess

import numpy as np
import pytest
from support import DATA, FIXTURES, csv, legend, need

import harqsim
from harqsim.optimizer.solver import length_program
from harqsim.optimizer.solver.length_program import LengthChain


def table(mcs):
    return DATA / f"family/nr-1_mcs-{mcs:02}.h5"


@pytest.fixture(scope="module")
def policy():
    return harqsim.make_policy(table(20), "vl-ir", 4, 14, max_loss=2e-3)


def random_chain(rng):
    """Two retransmissions, three levels and three lengths, of which the longer fail less often."""
    failures = rng.dirichlet(np.ones(3), (2, 3, 3)) * np.sort(rng.random((2, 3, 3)) ** 2)[..., ::-1, None]
    return LengthChain(1.0, rng.dirichlet(np.ones(4))[:3], np.sort(rng.random((2, 3, 3))), failures)


def by_paths(chain, actions):
    """The PRBs and the loss, summed over every path through the levels."""
    prbs, loss = chain.first_prbs, 0.0
    for first, second in itertools.product(range(3), repeat=2):
        chance = chain.first_failures[first] * chain.failures[0, first, actions[first], second]
        prbs += chain.first_failures[first] * chain.prbs[0, first, actions[first]] / 3
        prbs += chance * chain.prbs[1, second, actions[3 + second]]
        loss += chance * chain.failures[1, second, actions[3 + second]].sum()
    return prbs, loss


@pytest.mark.parametrize("seed", range(4))
def test_no_policy_that_brute_force_finds_is_better(seed):
    chain = random_chain(np.random.default_rng(seed))
    prbs, losses = np.transpose([by_paths(chain, actions) for actions in itertools.product(range(3), repeat=6)])
    throughputs = (1 - losses) / prbs
    (free,) = length_program.best([chain], np.ones(1), None)
    assert (free.prbs, free.loss) == pytest.approx(by_paths(chain, free.actions.ravel()))
    assert (1 - free.loss) / free.prbs == pytest.approx(throughputs.max())
    cap = math.sqrt(free.loss * losses.min()) * (1 + 1e-9)
    (capped,) = length_program.best([chain], np.ones(1), cap)
    assert capped.loss <= cap
    assert (1 - capped.loss) / capped.prbs == pytest.approx(throughputs[losses <= capped.loss + 1e-12].max())
    assert length_program.best([chain], np.ones(1), 0.0)[0].loss == pytest.approx(losses.min())


def assert_predicts(row, slots):
    """The throughput is right within 2 % beyond its interval, and the loss within a factor of 1.5 beyond its own."""
    print(row.filter(regex="throughput|predicted|residual"))
    assert abs(row.predicted - row.throughput) < 0.02 * row.throughput + (row.throughput_high - row.throughput)
    lost, expected = row.residual_loss * slots, row.predicted_residual_loss * slots
    assert expected / 1.5 - 4 * math.sqrt(expected) < lost < 1.5 * expected + 4 * math.sqrt(expected)


@pytest.mark.parametrize(("mcs", "mean_snr", "options"), [(6, 2, {}), (24, 14, {"correlation": 0.9})])
def test_the_prediction_is_what_drawn_errors_give(mcs, mean_snr, options):
    frame = harqsim.simulate(table(mcs), "vl-ir", 4, mean_snr, drawn=True, slots=8000, workers=1, **options)
    assert_predicts(frame.iloc[0], 8000 * (0.3 if options else 1))  # losses come in bursts where fades last
    assert "sampled fades" in frame.approximation[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mcs", "mean_snr", "options"),
    [
        (6, 2, {}),
        (24, 14, {}),
        (6, -3, {"channel": "TDLC300-100", "rx_antennas": 2}),
        (22, 10, {"channel": "TDLC300-100", "rx_antennas": 2, "estimation": "lmmse"}),
    ],
)
def test_the_prediction_is_what_real_bits_give(mcs, mean_snr, options):
    assert_predicts(harqsim.simulate(table(mcs), "vl-ir", 4, mean_snr, slots=2400, workers=1, **options).iloc[0], 2400)


def test_a_cap_lengthens_the_last_retransmission_and_a_saved_policy_gives_the_same(policy):
    free, capped = (harqsim.optimize(table(20), "vl-ir", 4, 14, max_loss=cap).iloc[0] for cap in (None, 2e-3))
    assert capped.residual_loss <= 2e-3 < free.residual_loss and capped.throughput < free.throughput
    assert capped.throughput > harqsim.optimize(table(20), "ir", 4, 14).throughput[0]
    assert (policy.prbs(3, [0, 1, 2], 12040) > policy.prbs(1, [0, 1, 2], 12040)).all()
    assert harqsim.optimize(table(20), policy=policy, mean_snr=14).throughput[0] == capped.throughput


@pytest.mark.slow
def test_the_policy_allows_for_a_fade_that_goes_on():
    """A packet that lacks much was sent in a fade. Only on a slow channel does its next slot fade too."""
    slow, fast = (
        harqsim.make_policy(table(16), "vl-ir", 4, 8, channel=channel, rx_antennas=2)
        for channel in ("TDLA30-10", "TDLA30-300")
    )
    assert slow.prbs(1, np.arange(7, 11), 4000).sum() > 1.3 * fast.prbs(1, np.arange(7, 11), 4000).sum()


@pytest.mark.slow
def test_with_link_adaptation_the_program_beats_the_crude_rule_within_its_cap():
    options = {"link_adaptation": True, "target_bler": 0.85, "drawn": True, "slots": 16_000, "workers": 1}
    options |= {"channel": "TDLC300-100", "rx_antennas": 2, "estimation": "lmmse"}
    best, crude = (
        harqsim.simulate(DATA / "family", "vl-ir", 4, 10, **options, **own).iloc[0]
        for own in ({"max_loss": 1e-3}, {"need_multiples": [0.9, 1.3, 3]})
    )
    print(best, crude)
    assert best.throughput_low > max(crude.throughput_high, 3.05)
    assert best.residual_loss < 1e-3 + 3 * math.sqrt(1e-3 / 16_000)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_policy_is_saved_and_loaded_whole(policy, tmp_path, suffix):
    harqsim.save_policy(policy, tmp_path / f"p.{suffix}")
    assert harqsim.load_policy(tmp_path / f"p.{suffix}") == policy


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_version_4_policy_files_open(suffix):
    stored = harqsim.load_policy(FIXTURES / f"vl-ir-v4.{suffix}")
    assert stored.multiples == ((0.8, 1.0), (2.0, math.inf)) and stored.range_db == (11, 17)
    assert stored.prbs([1, 1, 2, 2], [0, 1, 0, 1], 5000).tolist() == [4, 10, 10, 25]


def test_a_damaged_policy_is_refused(tmp_path):
    lines, about = (FIXTURES / "vl-ir-v4.csv").read_text().splitlines(), (FIXTURES / "vl-ir-v4.json").read_text()
    damaged = {
        "short.csv": "\n".join(lines[:-1]),
        "half.csv": "\n".join(lines[:-2]),
        "twice.csv": "\n".join([*lines[:-1], lines[-2]]),
        "emptied.csv": "\n".join([*lines[:-1], "2,1,"]),
        "negative.json": json.dumps(json.loads(about) | {"multiples": [[1, -1], [1, 1]]}),
    }
    for name, text in damaged.items():
        (tmp_path / name).write_text(text)
        with pytest.raises(harqsim.InputError, match="is no whole policy"):
            harqsim.load_policy(tmp_path / name)


def test_the_c_header_answers_as_python_does(policy, tmp_path):
    need("cc")
    harqsim.save_policy(policy, tmp_path / "rule.h")
    (tmp_path / "main.c").write_text("""#include <stdio.h>
#include "rule.h"
int main(void) {
    double lacking, bits;
    int sent;
    while (scanf("%lf %lf", &lacking, &bits) == 2)
        for (sent = 1; sent <= RULE_ROUNDS; sent++) printf("%d ", rule_prbs(sent, rule_level(lacking, bits), bits));
    return 0;
}""")
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    rng = np.random.default_rng(0)
    bits = rng.integers(500, 12040, (1000, 1))
    lacking = bits * rng.uniform(-0.1, 1.3, bits.shape)
    cases = " ".join(map(str, np.hstack([lacking, bits]).ravel()))
    answers = np.array(subprocess.check_output(tmp_path / "main", input=cases, text=True).split(), int).reshape(-1, 4)
    assert (answers[:, :3] == policy.prbs([1, 2, 3], policy.level(lacking, bits), bits)).all()
    assert not answers[:, 3].any() and len(np.unique(answers)) == 26


def test_a_policy_is_drawn_with_a_line_for_each_retransmission(policy):
    ax = harqsim.plot_policy(policy)
    assert legend(ax) == [f"retransmission {n}" for n in (1, 2, 3)]
    assert ax.lines[0].get_ydata()[:-1].tolist() == policy.prbs(1, np.arange(16), 12040).tolist()


def test_simulate_follows_a_saved_policy(run):
    options = ["--mean-snr=14", "--drawn", "--slots=4000", "--workers=1", "--format=csv"]
    row = csv(run("simulate --use-policy", FIXTURES / "vl-ir-v4.csv", table(20), *options)).iloc[0]
    assert (row.scheme, row.rounds) == ("vl-ir", 3)
    assert_predicts(row, 4000)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (harqsim.Synthetic(), {}, "needs an AWGN table"),
        (DATA / "lte/rate-2.25_offset-0.h5", {}, "Measure a table with --prbs"),
        (table(20), {"need_multiples": [1, 2]}, "no prediction with --need-multiples"),
        (table(20), {"rounds": 17}, "up to 16 rounds"),
        (table(20), {"confidence": True}, "Drop --confidence"),
        (table(10), {"policy": FIXTURES / "vl-ir-v4.json"}, "made for another link"),
        (table(20), {"policy": FIXTURES / "vl-ir-v4.json", "levels": 4}, "its own --levels"),
    ],
)
def test_what_cannot_be_predicted_is_refused_with_the_way_out(source, options, message):
    with pytest.raises(harqsim.InputError, match=message):
        harqsim.optimize(source, "vl-ir", mean_snr=14, **options)
