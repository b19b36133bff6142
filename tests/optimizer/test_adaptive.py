"""The adaptive scheme, carried parity, the residual loss, and the baseline that they are compared with."""

import itertools
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import DATA

import harqsim
from harqsim import Synthetic
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.schemes.scheme import first_stage, of_value
from harqsim.optimizer.solver.backlog import Backlogs
from harqsim.optimizer.solver.program import Program
from harqsim.optimizer.solver.stages import stages
from harqsim.optimizer.sources import subjects_of

PARITY = DATA / "parity/rate-3.75.h5"


def test_reference_throughputs_and_losses():
    frame = harqsim.optimize(Synthetic(), "adaptive", [2, 4, 8], [15, 10])
    assert frame.throughput.tolist() == pytest.approx([2.6697, 1.7315, 2.9991, 2.0053, 3.0535, 2.1288], abs=3e-4)
    assert frame.residual_loss[2] == pytest.approx(0.021, abs=5e-4)
    capped = harqsim.optimize(Synthetic(), "adaptive", 4, 15, max_loss=1.2e-3).iloc[0]
    assert capped.throughput >= 2.875 and 1e-3 < capped.residual_loss <= 1.2e-3


@pytest.mark.parametrize(
    ("table", "at", "expected"),
    [
        ("lte/rate-3.75_offset-6.25", 3, [1.32, 1.72]),
        ("parity/rate-3.75", 3, [2.86, 3.43]),
        ("parity/rate-2.25", 1.8, [1.89, 2.08]),
    ],
)
def test_gains_of_an_independent_chains_curves(table, at, expected):
    gains = harqsim.gains(DATA / f"{table}.h5", at, "layered,adaptive", 4, combining="paper").gain_db
    assert gains.tolist() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("source", [Synthetic(), PARITY], ids=["synthetic", "parity"])
@pytest.mark.parametrize("mean", [3, 14])
def test_with_either_branch_forbidden_it_is_ir_or_layered(source, mean):
    (problem,) = Comparison(subjects_of(source), SchemeOptions(scheme="adaptive", rounds=4)).problems.values()
    no_layers = Program(stages(problem, mean, 4, choosing=True), Backlogs(problem), 4, layers=False)
    only_layers = Program(first_stage(problem, mean), Backlogs(problem), 4)
    ir, layered, adaptive = harqsim.optimize(source, "ir,layered,adaptive", 4, mean).itertuples()
    for program, row in (no_layers, ir), (only_layers, layered):
        answer = of_value(program.best().value)
        assert (answer.throughput, answer.residual_loss) == pytest.approx((row.throughput, row.residual_loss), abs=1e-3)
        assert adaptive.throughput > row.throughput - 1e-3


def test_parity_and_a_cap_against_a_search_over_all_policies(tmp_path):
    """Two SNRs, three rates and three rounds: a rate for every history of SNRs.

    With so few SNRs, pricing the loss reaches only some losses below a cap. At its own, it must be the best.
    """
    rate, chances, plain, outage = 3, [2 / 3, 1 / 3], [0.3, 0.1], [[0.5, 0.07, 0], [0.15, 0.02, 0]]
    rows = [(10 * s, rho, plain[s] * pb) for s in range(2) for rho, pb in enumerate([1, *outage[s][:2]])]
    table = harqsim.from_frame(pd.DataFrame(rows, columns=["snr_db", "rho", "per"]), rate=rate, known_bits="parity")
    (tmp_path / "snrs").write_text("0\n0\n10\n")
    failure, histories = np.dot(chances, plain), [(0,), (1,), *itertools.product(range(2), repeat=2)]

    def outcome(choice):
        reward = taken = 0
        for history in (), *histories:
            chance = math.prod(chances[s] * plain[s] for s in history)
            new = [rate, *(rate - 1 - choice[history[:k]] for k in range(1, len(history) + 1))]
            kept = np.cumprod(
                [1, *(1 - outage[history[k - 1]][choice[history[:k]]] for k in range(len(history), 0, -1))]
            )
            reward, taken = reward + chance * (1 - failure) * (kept @ new[::-1]), taken + chance * new[-1]
        return reward / (1 + failure + failure**2), 1 - reward / taken

    searched = [outcome(dict(zip(histories, c, strict=True))) for c in itertools.product(range(3), repeat=6)]
    for cap in None, 0.025:
        with warnings.catch_warnings(action="ignore"):
            options = {"fading": f"file:{tmp_path}/snrs", "max_loss": cap}
            row = harqsim.optimize(table, "layered", 3, 10 * math.log10(4), **options).iloc[0]
        assert min(math.dist(each, (row.throughput, row.residual_loss)) for each in searched) < 1e-6
        best = max(throughput for throughput, loss in searched if not cap or loss <= row.residual_loss + 1e-9)
        assert row.throughput == pytest.approx(best, abs=1e-9) and row.residual_loss <= (cap or 1)
    assert max(searched)[1] > cap


def test_a_cap_that_cannot_be_met_gives_no_throughput():
    with pytest.warns(harqsim.HarqsimWarning, match="Raise the cap"):
        frame = harqsim.optimize(Synthetic(), "layered,ir", 4, 15, max_loss=1e-3)
    assert frame.throughput.isna().tolist() == [True, False] and frame.note[0] == "no policy meets --max-loss"
    assert frame.residual_loss.tolist() == pytest.approx(frame.loss.tolist())  # whole messages are sent again


def test_a_cap_on_an_approximate_loss_says_so(recwarn):
    harqsim.optimize(PARITY, "layered,ir", 3, 25, levels=2, max_loss=1e-3)
    assert not recwarn
    with pytest.warns(harqsim.HarqsimWarning, match="predicted loss of adaptive.*simulate"):
        harqsim.optimize(PARITY, "adaptive", 3, 25, levels=2, max_loss=1e-3)


def test_the_formula_is_named_and_so_is_the_way_to_do_without_it(lte, recwarn):
    measured, formula = (harqsim.optimize(lte, "ir", 4, 5, combining=how).iloc[0] for how in (None, "paper"))
    assert (measured.approximation, formula.approximation) == ("measured rounds", "paper's formula") and not recwarn
    for table, rounds in (replace(lte, later=()), 4), (lte, 5):
        with pytest.warns(harqsim.HarqsimWarning, match=rf"harqsim measure -o \S+\.h5 --rounds {rounds}"):
            assert harqsim.optimize(table, "ir", rounds, 5).approximation[0] == "paper's formula"


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    ("link", "options"),
    [
        (harqsim.TurboLink, None),
        (harqsim.TurboLink, {"message_bits": 256, "symbols": 128, "modulation": "64qam"}),
        (harqsim.TurboLink, {"message_bits": 256, "symbols": 192, "modulation": "qpsk", "soft_buffer": 450}),
        (harqsim.TurboLink, {"message_bits": 384, "symbols": 128, "rv_sequence": [0]}),
        (harqsim.TurboLink, {"message_bits": 384, "symbols": 128, "rv_sequence": [0, 2, 3, 1]}),
        (harqsim.LdpcLink, {"message_bits": 384, "symbols": 128}),
    ],
    ids=["paper", "64qam", "limited", "rv0", "rv0231", "nr"],
)
def test_predicted_ir_is_the_simulated_one(link, options, lte, full, request):
    table = harqsim.measure(link(**options), levels=1, rounds=4, min_per=0.02) if options else lte
    cycles = 30_000 if full else 8000
    frame = harqsim.simulate(table, "ir", 4, [0, 5, 10, 15], cycles=cycles)
    formula = harqsim.optimize(table, "ir", 4, [0, 5, 10, 15], combining="paper").throughput
    misses = [(predicted - frame.throughput).abs() for predicted in (frame.predicted, formula)]
    print(request.node.name, *(f"{miss.max():.3f}" for miss in misses))
    assert (misses[0] < 0.03 + (frame.throughput_high - frame.throughput)).all()
