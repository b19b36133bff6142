"""Confidence intervals for predictions, by a parametric bootstrap of the error counts behind the BLER curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from harqsim.base.arrays import Floats
from harqsim.optimizer.comparison import Comparison
from harqsim.optimizer.curves.interpolation import Curve
from harqsim.optimizer.curves.measured import MeasuredCurves
from harqsim.optimizer.solver.problem import Problem

RESAMPLINGS = 200


def intervals(
    comparison: Comparison, estimates: Sequence[float], compute: Callable[[Mapping[str, Problem]], Sequence[float]]
) -> tuple[Floats, Floats]:
    """Return the lower and upper ends of the 95 % interval of each of the `estimates`.

    `compute` makes the same estimates from problems whose curves have been resampled. Optimizing over noisy curves
    biases a throughput upwards, and resampling adds that bias again. So the resamplings give only the spread, which is
    placed around the original estimate. The counts say nothing of a curve between its points, so the interval is then
    widened by the difference that another interpolation makes.
    """
    rng = np.random.default_rng(comparison.options.seed)
    originals = {name: problem.for_resampling() for name, problem in comparison.problems.items()}

    def computed(change: Callable[[Curve], Curve]) -> Sequence[float]:
        problems = {}
        for name, problem in originals.items():
            assert isinstance(problem.curves, MeasuredCurves)
            problems[name] = replace(problem, curves=problem.curves.changed(change))
        return compute(problems)

    samples = [computed(lambda curve: curve.resampled(rng)) for _ in range(RESAMPLINGS)]
    low, middle, high = np.percentile(samples, [2.5, 50, 97.5], axis=0)
    other = computed(lambda curve: replace(curve, in_logs=True))
    return np.minimum(estimates, other) + low - middle, np.maximum(estimates, other) + high - middle
