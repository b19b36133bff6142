"""How `--snr auto` spaces its points on a curve that falls slowly."""

import math
from dataclasses import replace

import numpy as np
import pytest

import harqsim

OPTIONS = {"levels": 1, "min_per": 0.01, "workers": 1}


def link_of(slope):
    """A link whose log-odds of an error fall by `slope` for each dB."""
    return harqsim.CustomLink(
        "slope", 1, lambda rho, snr, n, rng: rng.random(n) < 1 / (1 + math.exp(min(slope * (snr - 3), 500))), 64
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("slope", [0.3, 0.55, 1])
def test_the_points_of_a_shallow_curve_are_spread_evenly(slope, seed):
    gaps = np.diff(harqsim.measure(link_of(slope), seed=seed, **OPTIONS).to_frame().snr_db)
    assert gaps.max() < 4 * gaps.min() and 5 <= len(gaps) <= 14


def test_a_steep_curve_starts_with_the_finest_step():
    assert np.diff(harqsim.measure(link_of(8), **OPTIONS).to_frame().snr_db).min() == pytest.approx(0.1)


def test_a_run_that_stopped_after_its_first_point_takes_the_same_points(tmp_path):
    whole = harqsim.measure(link_of(0.55), **OPTIONS)
    middle = min(whole.runs, key=lambda run: abs(run.snr_db - 3))
    harqsim.save(replace(whole, runs=(middle,)), tmp_path / "t.h5")
    assert harqsim.measure(link_of(0.55), tmp_path / "t.h5", **OPTIONS) == whole


def test_a_stored_curve_with_crowded_points_is_complete_as_it_is(tmp_path):
    crowded = [-6, -3.5, -1, 1, 2.2, 2.7, 2.9, 3, 3.2, 3.6, 4.4, 6, 8.5, 11, 13]
    stored = harqsim.measure(link_of(0.55), tmp_path / "t.h5", snr=crowded, **OPTIONS)
    assert harqsim.measure(link_of(0.55), tmp_path / "t.h5", **OPTIONS) == stored
