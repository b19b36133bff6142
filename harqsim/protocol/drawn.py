"""Cycles whose errors are drawn from the curves, for when there is no link to run."""

import numpy as np

from harqsim.harq.combining import Rule
from harqsim.harq.curves import Curves, Floats, SyntheticCurves
from harqsim.protocol.cycles import Cycles
from harqsim.protocol.feedback import Feedback


def play_layers(cycles: Cycles, curves: Curves, feedback: Feedback, rng: np.random.Generator) -> None:
    active, outage = np.arange(cycles.count), np.zeros(cycles.snr_db.shape)
    for k in range(cycles.most_rounds):
        active = cycles.close_round(k, active, rng.random(len(active)) >= curves.plain(cycles.snr_db[active, k]))
        if k + 1 == cycles.most_rounds or not len(active):
            break
        cycles.rho[active, k], outage[active, k] = feedback.choose(k, active, cycles.snr_db[active, k])

    cycles.reward[cycles.succeeded] = curves.rate
    unbroken = cycles.succeeded.copy()
    for k in reversed(range(cycles.rounds.max() - 1)):
        tried = np.flatnonzero(unbroken & (cycles.rounds > k + 1))
        cycles.backtracked[tried, k] = unbroken[tried] = rng.random(len(tried)) >= outage[tried, k]
        cycles.reward[tried] += unbroken[tried] * (curves.rate - cycles.rho[tried, k])
    if feedback.all_or_none:
        cycles.forfeit_broken_chains()


def play_combining(cycles: Cycles, curves: Curves, rule: Rule, rates: Floats | None, rng: np.random.Generator) -> None:
    """One uniform number decides all the rounds of a cycle. `rates` are those of xp."""
    totals = np.cumsum(rule.measure(10 ** (cycles.snr_db / 10)), axis=1)
    aggregate_db: Floats = np.log10(rule.snr(totals)) * 10
    active, luck = np.arange(cycles.count), rng.random(size=(cycles.count,))
    for k in range(cycles.most_rounds):
        if rates is not None and isinstance(curves, SyntheticCurves):
            rate, per = float(rates[k]), curves.at_rates(aggregate_db[active, k], rates[k])
        else:
            rate, per = curves.rate, curves.plain(aggregate_db[active, k])
        decoded = luck[active] >= per
        cycles.reward[active[decoded]] = rate
        active = cycles.close_round(k, active, decoded)
