"""Incremental redundancy: each round sends the next part of the same packet's circular buffer.

The chances of failure come from BLER curves measured after several rounds or, as in Jabi et al., from adding the
rounds' log2(1 + snr). Both treat all retransmissions as alike, which hardly affects a throughput. It does affect a
small loss, so that comes from the buffer model, which tells the redundancy versions apart.
"""

from collections.abc import Sequence

import numpy as np

from harqsim.optimizer.combining.effective_snr import INFORMATION
from harqsim.optimizer.schemes.scheme import Performance, Scheme, SchemeRules, as_planned, of_failures, summed
from harqsim.optimizer.solver import small_losses, stages
from harqsim.optimizer.solver.problem import Problem

SMALL_LOSS = 1e-2  # a loss below this rests on the buffer model alone
_LARGE_LOSS = 5e-2  # one above this rests on the measured rounds alone, and one in between on both


def knows_buffer(problem: Problem, rounds: int) -> bool:
    """Return whether a small loss after so many rounds can be predicted from the link's circular buffer."""
    return problem.combining(rounds).sum.equal and small_losses.transmissions(problem) is not None


def _solve(problem: Problem, mean_snr_db: float, rounds: Sequence[int]) -> list[Performance]:
    measured = [k for k in rounds if k > 1 and problem.combining(k).sum.equal]
    others, answers = [k for k in rounds if k not in measured], dict[int, Performance]()
    if measured:
        chances = stages.failures(stages.stages(problem, mean_snr_db, max(measured), choosing=False), max(measured))
        answers |= {k: of_failures(chances[:k], problem.curves.rate) for k in measured}
        is_small = 0 < chances[-1] < _LARGE_LOSS
        if is_small and knows_buffer(problem, max(measured)) and not problem.fading.is_constant:
            key = "small losses", mean_snr_db, max(measured)
            losses = problem.law_memo(key, lambda: small_losses.failures(problem, mean_snr_db, max(measured)))
            answers |= {k: _with_loss(answers[k], losses[k - 1]) for k in measured}
    if others:
        answers |= dict(zip(others, summed(INFORMATION, problem, mean_snr_db, others), strict=True))
    return [answers[k]._replace(combining=problem.combining(k) if k > 1 else None) for k in rounds]


def _with_loss(performance: Performance, buffer_loss: float) -> Performance:
    """Blend the predicted loss with the buffer model's loss, which gets more weight the smaller the loss is."""
    weight = np.interp(np.log(performance.loss + 1e-300), np.log([SMALL_LOSS, _LARGE_LOSS]), [1, 0])
    loss = float(buffer_loss**weight * performance.loss ** (1 - weight))
    return performance._replace(loss=loss, residual_loss=loss) if weight else performance


SCHEME = Scheme(
    _solve,
    as_planned,
    options=("rv_sequence", "combining"),
    counts_positions=True,
    repeats=True,
    without_curves=lambda link, *_: SchemeRules(link.rate),
)
