import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import harqsim
from harqsim.optimizer import confidence
from harqsim.optimizer.curves.interpolation import Curve

SHAPES = {
    "gaussian": lambda snr: special.ndtr(-(snr - 4.7) / 0.6),
    "slow logistic": lambda snr: special.expit(-1.5 * (snr - 5)),
    "abrupt": lambda snr: np.minimum(1, np.exp(-4 * (10 ** ((snr - 4) / 10) - 1))),
}


def fit(points, falling=True):
    snr_db, packets, per = map(np.array, zip(*sorted(points), strict=True))
    return Curve.fit(0, snr_db.astype(float), packets, per.astype(float), falling)


def test_how_points_become_a_curve():
    curve = fit([(0, 100, 0.8), (1, 100, 0.17), (2, 300, 0.21), (3, 1000, 0.002)])
    odds = (0.25 * 0.002 / 0.998) ** 0.5
    assert curve(np.array([-0.01, 0, 0.5, 1.5, 2.5, 3.5, 9])) == pytest.approx(
        [1, 0.8, 0.5, 0.2, odds / (1 + odds), 2e-4, 0]
    )
    assert fit([(0, 10, 0.8), (1, 10, 0)])(np.array([0.5, 1, 2])) == pytest.approx([0.4, 0, 0])


def test_a_logistic_waterfall_is_exact_between_its_points_and_above_them():
    curve, snr_db = fit([(snr, 100, special.expit(-2 * snr)) for snr in (-2, -1, 1, 3)]), np.linspace(-4, 3, 50)
    assert curve(snr_db) == pytest.approx(special.expit(-2 * snr_db))


def test_a_far_point_with_no_errors_makes_no_floor():
    link = harqsim.CustomLink("q", 1.6, lambda rho, snr, n, rng: rng.random(n) < SHAPES["gaussian"](snr), 1024)
    table = harqsim.measure(link, levels=1, min_per=1e-2)
    longer = harqsim.merge([table, harqsim.measure(link, levels=1, snr=20)])
    assert harqsim.optimize(longer, "one-shot", 1, [10, 15, 19], fading="none").loss.tolist() == [0, 0, 0]
    assert harqsim.optimize(longer, "ir").throughput.tolist() == pytest.approx(
        harqsim.optimize(table, "ir").throughput, abs=1e-4
    )


@settings(max_examples=300)
@given(
    st.dictionaries(st.integers(0, 20), st.tuples(st.sampled_from([100, 1000]), st.integers(1, 100)), min_size=1),
    st.integers(-5, 40),
    st.sampled_from([10, 100_000]),
    st.booleans(),
)
def test_a_point_with_no_errors_never_raises_a_curve(counts, where, packets, falling):
    points, snr_db = [(snr, n, errors / n) for snr, (n, errors) in counts.items()], np.linspace(-10, 60, 701)
    assert (fit([*points, (where + 0.5, packets, 0)], falling)(snr_db) <= fit(points, falling)(snr_db) + 1e-12).all()


@pytest.mark.parametrize("errors", [100, 1000])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.statistical
@pytest.mark.slow
def test_confidence_intervals_cover_the_truth(shape, errors, monkeypatch, full):
    """With --full, over 200 seeds and as users run it. Otherwise fewer, and the margin is the sampling error's."""
    seeds, least = 200, 0.9
    if not full:
        seeds, least = 40, 0.95 - 3 * (0.95 * 0.05 / 40) ** 0.5
        monkeypatch.setattr(confidence, "RESAMPLINGS", 60)
    per = SHAPES[shape]
    lost = integrate.quad(lambda gain: np.exp(-gain) * per(5 + 10 * np.log10(gain)), 0, 30, points=[0.5, 0.794, 2])[0]
    link = harqsim.CustomLink(shape, 1.6, lambda rho, snr, n, rng: rng.random(n) < per(snr), 1024)
    tables = (harqsim.measure(link, levels=1, min_per=1e-2, errors=errors, seed=i, workers=1) for i in range(seeds))
    rows = pd.concat(harqsim.optimize(table, "one-shot", 1, 5, confidence=True) for table in tables)
    covered = ((rows.throughput_low <= 1.6 * (1 - lost)) & (1.6 * (1 - lost) <= rows.throughput_high)).mean()
    print(f"{shape}, {errors} errors: {covered:.3f}")
    assert covered >= least and (rows.throughput_high - rows.throughput_low).mean() < 0.015


def test_a_curve_beyond_capacity_is_named(recwarn):
    frame = pd.DataFrame({"snr_db": [7.4, 7.8, 8.2, 8.6], "per": [0.99, 0.6, 0.15, 0.001]})
    harqsim.optimize(harqsim.from_frame(frame, rate=3.75, snr_unit="ebn0"), "one-shot")
    assert not recwarn
    with pytest.warns(harqsim.HarqsimWarning, match=r"Shannon limit.*10\.95 dB.*--snr-unit ebn0"):
        harqsim.optimize(harqsim.from_frame(frame, rate=3.75), "one-shot")
