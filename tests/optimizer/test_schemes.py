import itertools
import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import FIXTURES

import harqsim
from harqsim import Synthetic
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.options import SchemeOptions
from harqsim.optimizer.schemes import SCHEMES
from harqsim.optimizer.sources import subjects_of

LAWS = st.sampled_from(
    ["rayleigh", "nakagami:0.5", "nakagami:4", "rice:10", "lognormal:6", "none", stats.uniform(0, 3)]
)
PREDICTED = [name for name, scheme in SCHEMES.items() if not scheme.shares_slots]
SOLVED = [name for name in PREDICTED if name != "stacked"]  # not by drawn errors
ON_TABLES = [name for name in SOLVED if name != "xp"]


def eta(source, scheme, rounds, mean_snr, **options):
    with warnings.catch_warnings(action="ignore", category=harqsim.HarqsimWarning):
        return harqsim.optimize(source, scheme, rounds, mean_snr, **options).throughput.to_numpy()


@st.composite
def curves(draw):
    """Synthetic ones, or a table of 8 levels whose curves are noisy and may cross."""
    rng = np.random.default_rng(draw(st.integers(0, 2**30)))
    if draw(st.booleans()):
        return Synthetic(rng.uniform(0.3, 6), draw(st.sampled_from([0.3, 4, 50, math.inf])))
    middles = rng.uniform(5, 15) - np.append(0, np.cumsum(rng.uniform(-0.3, 2, 7)))
    odds = np.linspace(5, -7, 13)
    rows = [
        (round(middle - x * width, 2), level / 4, 500, rng.binomial(500, 1 / (1 + np.exp(-x))))
        for level, (middle, width) in enumerate(zip(middles, rng.uniform(0.05, 1, 8), strict=True))
        for x in odds
    ]
    return harqsim.from_frame(pd.DataFrame(rows, columns=["snr_db", "rho", "packets", "errors"]), rate=2)


def test_brute_force_reference_throughputs():
    for row in pd.read_csv(FIXTURES / "synthetic-throughput.csv").itertuples():
        found = eta(Synthetic(row.rate, row.decay), row.scheme, row.rounds, row.mean_snr_db, levels=row.levels)
        assert found == pytest.approx(row.throughput, abs=2e-4)


def test_reference_gains():
    found = harqsim.gains(Synthetic(), 3, "layered,aon,fixed-outage", [2, 4], levels=64).gain_db
    assert found.tolist() == pytest.approx([0.92, 2.26, 0.81, 2.03, 0.92, 2.20], abs=0.01)
    coarse = [harqsim.gains(Synthetic(), 3, "layered", 4, levels=levels).gain_db[0] for levels in (2, 4)]
    assert coarse == pytest.approx([1.20, 1.98], abs=0.01)


def test_the_measured_link(lte):
    assert eta(lte, "layered", [2, 4], 20) == pytest.approx([3.195, 3.293], abs=0.015)


@pytest.mark.parametrize("scheme", ["layered", "aon"])
def test_the_program_equals_a_search_over_all_policies(tmp_path, scheme):
    """Two SNRs, three rates and three rounds: 3^6 policies, each a rate for every history of SNRs."""
    rate, snrs, chances, rhos = 3, [0, 10], [2 / 3, 1 / 3], [1, 2, 3]
    plain, outage = [0.9, 0.5], [[0.6, 0.17, 0], [0.25, 0.05, 0]]
    rows = [
        (s, rho, p * b)
        for s, p, pb in zip(snrs, plain, outage, strict=True)
        for rho, b in zip([0, 1, 2], [1, *pb], strict=False)
    ]
    table = harqsim.from_frame(pd.DataFrame(rows, columns=["snr_db", "rho", "per"]), rate=rate)
    (tmp_path / "snrs").write_text("0\n0\n10\n")
    failure = np.dot(chances, plain)
    histories = [*itertools.product(range(2), repeat=1), *itertools.product(range(2), repeat=2)]

    def outcome(choice):
        reward = delivery = 0
        for history in (), *histories:
            chance = math.prod(chances[s] * plain[s] for s in history) * (1 - failure)
            earned, whole, survival = rate, rate, 1
            for k in range(len(history), 0, -1):  # backtrack, newest first
                i = choice[history[:k]]
                survival *= 1 - outage[history[k - 1]][i]
                earned, whole = earned + survival * (rate - rhos[i]), whole + rate - rhos[i]
            reward += chance * (earned if scheme == "layered" else survival * whole)
            delivery += chance * (1 if scheme == "layered" else survival)
        return reward, delivery

    reward, delivery = max(outcome(dict(zip(histories, c, strict=True))) for c in itertools.product(range(3), repeat=6))
    with pytest.warns(harqsim.HarqsimWarning):
        row = harqsim.optimize(table, scheme, 3, 10 * math.log10(4), fading=f"file:{tmp_path}/snrs").iloc[0]
    length = 1 + failure + failure**2
    assert (row.throughput, row.expected_rounds, row.loss) == pytest.approx(
        (reward / length, length, 1 - delivery), abs=1e-9
    )


def test_layered_tends_to_the_capped_capacity():
    limit = integrate.quad(lambda x: min(math.log2(1 + x * 10**1.5), 3.75) * math.exp(-x), 0, 50, points=[0.39])[0]
    found = eta(Synthetic(decay=math.inf), "layered", 12, 15, levels=256)[0]
    assert limit == pytest.approx(3.345, abs=1e-3) and found == pytest.approx(3.343, abs=1e-3) and found < limit


@given(curves(), LAWS, st.integers(2, 6), st.floats(-5, 30))
def test_layered_is_the_best_of_its_kind_and_gains_from_finer_rates(source, law, rounds, mean):
    layered, *others = eta(source, "layered,aon,fixed-outage,one-shot", rounds, mean, fading=law, levels=8)
    best_outage = eta(source, "fixed-outage", rounds, mean, fading=law, levels=8, epsilon="best")[0]
    assert layered >= max(*others, best_outage) - 1e-5 and best_outage >= others[1] - 1e-12
    coarser = [eta(source, "layered", rounds, mean, fading=law, levels=levels)[0] for levels in (1, 2, 4)]
    assert (np.diff([*coarser, layered]) > -2e-4).all() and coarser[0] == pytest.approx(others[2], abs=1e-4)
    assert 0 <= layered <= source.rate + 1e-9


@given(curves(), LAWS, st.floats(-5, 30))
def test_with_one_round_all_schemes_are_equal(source, law, mean):
    assert np.ptp(eta(source, PREDICTED if isinstance(source, Synthetic) else ON_TABLES, 1, mean, fading=law)) < 1e-9


@given(curves(), st.floats(-5, 30))
@pytest.mark.slow
def test_special_cases_equal_rayleigh(source, mean):
    expected = eta(source, ON_TABLES, 3, mean)
    for law in "nakagami:1", "rice:0", stats.expon(scale=7):
        np.testing.assert_allclose(eta(source, ON_TABLES, 3, mean, fading=law), expected, atol=1e-7)


@given(st.floats(0.3, 8), st.integers(1, 30), st.floats(-10, 35))
def test_chase_meets_its_erlang_closed_form(rate, rounds, mean):
    failures = stats.gamma.cdf((2**rate - 1) / 10 ** (mean / 10), np.arange(1, rounds + 1))
    expected = rate * (1 - failures[-1]) / (1 + failures[:-1].sum())
    assert eta(Synthetic(rate, math.inf), "chase", rounds, mean) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@given(curves(), LAWS, st.floats(-5, 30))
def test_halving_the_grids_moves_nothing(source, law, mean):
    options = {"xp_rates": source.rate + np.arange(5)} if isinstance(source, Synthetic) else {}
    with warnings.catch_warnings(action="ignore", category=harqsim.HarqsimWarning):
        comparison = Comparison(
            subjects_of(source), SchemeOptions(SOLVED if options else ON_TABLES, fading=law, **options)
        )
    for _, name, scheme, problem in comparison.cases():
        usual, finer = (scheme.solve(replace(problem, refinement=n), mean, [5])[0].throughput for n in (1, 2))
        assert usual == pytest.approx(finer, abs=1e-3), name


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("nakagami:30", stats.gamma(30)),
        ("rice:5", stats.ncx2(2, 10)),
        ("rice:10dB", stats.ncx2(2, 20)),
        ("lognormal:0.3", stats.lognorm(0.03 * math.log(10))),
    ],
)
@pytest.mark.parametrize("decay", [math.inf, 50])
def test_integration_holds_at_a_jump_and_on_a_narrow_waterfall(name, law, decay):
    threshold = (2**3.75 - 1) / 10**1.11 * law.mean()
    tail = integrate.quad(lambda x: math.exp(-decay * (x / threshold - 1)) * law.pdf(x), threshold, 1.5 * threshold)[0]
    expected = 3.75 * (law.sf(threshold) - tail)
    assert eta(Synthetic(3.75, decay), "one-shot", 1, 11.1, fading=name) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_cross_packet():
    assert eta(Synthetic(), "xp", None, 15, xp_rates=[3.75, 6, 8]) == pytest.approx(3.022, abs=1e-3)
    assert eta(Synthetic(), "xp,ir", None, 15, xp_rates=[3.75] * 3) == pytest.approx(2.653, abs=1e-3)
    for mean in 8, 15, 25:
        row = harqsim.optimize(Synthetic(), "xp", 3, mean).iloc[0]
        assert eta(Synthetic(), "xp", 3, mean, xp_rates=map(float, row.xp_rates.split())) == pytest.approx(
            row.throughput
        )
        searched = optimize.brute(
            lambda x, mean=mean: -eta(Synthetic(), "xp", 3, mean, xp_rates=np.cumsum([3.75, *x]))[0],
            [(0, 12)] * 2,
            Ns=9,
            finish=None,
            full_output=True,
        )
        assert row.throughput >= -searched[1] - 1e-4


def test_with_no_fading_the_answers_are_plain_arithmetic():
    threshold = Synthetic(3, math.inf)
    assert eta(threshold, "ir,chase,one-shot", 4, 10 * math.log10(2), fading="none") == pytest.approx([1.5, 0.75, 0])
    assert eta(threshold, "one-shot", 1, 10 * math.log10(7), fading="none") == 3


@pytest.mark.parametrize("law", ["rayleigh", "rice:3", "none", "lognormal:8"])
def test_extreme_mean_snrs(law):
    frame = harqsim.optimize(Synthetic(), PREDICTED, 3, [-300, -100, 300], fading=law, xp_rates=[3.75, 4, 5])
    assert frame.throughput.tolist() == pytest.approx([0, 0, 3.75] * len(PREDICTED), abs=1e-9)
    assert frame.loss.tolist() == pytest.approx([1, 1, 0] * len(PREDICTED), abs=1e-9)
