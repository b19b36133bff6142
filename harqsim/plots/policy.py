"""A policy's backtrack rate against the SNR."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harqsim.harq.policy import Policy, Rule
from harqsim.plots.style import COLOURS, DASHES, SNR_LABEL, axes_or_new, finish

_MOST_ROUNDS = 4


def drawn_rules(policy: Policy) -> list[tuple[int, Rule]]:
    """The rules worth a curve, each under a J that can occur: the largest of each of the first few rounds,
    and the least if its rule differs from all before."""
    chosen: list[tuple[int, Rule]] = []
    least = most = policy.rules[0][0].backlog
    for k, rules in enumerate(policy.rules[:_MOST_ROUNDS], 1):
        low, high = (min(rules, key=lambda rule, j=j: abs(rule.backlog - j))._replace(backlog=j) for j in (least, most))  # type: ignore[misc]
        if len(rules) > 1 and least < most and all(low[1:] != rule[1:] for _, rule in chosen):
            chosen.append((k, low))
        if len(rules) > 1 or all(high[1:] != rule[1:] for _, rule in chosen):
            chosen.append((k, high))
        least += policy.rate - policy.rhos[max(low.indices)]
        most += policy.rate - policy.rhos[min(high.indices)]
    return chosen


def plot_policy(policy: Policy, ax: Axes | None = None) -> Axes:
    """Draw ρ_k(snr, J) for the first rounds, at the ends of each one's range of J."""
    ax, rules = axes_or_new(ax), drawn_rules(policy)
    thresholds = [snr for _, rule in rules for snr in rule.thresholds_db] or [0.0]
    low, high = min(thresholds) - 2, max(thresholds) + 2
    entries: list[tuple[Any, str]] = []
    for i, (k, rule) in enumerate(rules):
        rhos = np.array(policy.rhos)[[*rule.indices, rule.indices[-1]]]
        look = {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)], "linewidth": 1.3}
        (line,) = ax.step([low, *rule.thresholds_db, high], rhos, where="post", **look)
        entries.append((line, f"round {k}, J = {rule.backlog:.3g}"))
    ax.set(xlim=(low, high), ylim=(0, 1.05 * policy.rate))
    title = f"{policy.scheme}, R = {policy.rate:.4g} bits/symbol, {len(policy.rhos)} backtrack rates"
    return finish(ax, SNR_LABEL + " of the failed round", "Backtrack rate ρ (bits/symbol)", entries, title)
