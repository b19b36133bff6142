"""Plots of a HARQ policy, which decides what the receiver asks for after a failed transmission.

In layered HARQ it picks the backtrack rate ρ: the bits per symbol of the failed packet that the next packet carries.
In stacked HARQ it picks an amount of parity, and in variable-length incremental redundancy (vl-ir) a number of PRBs.
"""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from harqsim.base.files import PathLike
from harqsim.optimizer.policy.kinds import AnyPolicy
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.optimizer.policy.policy import Policy, Rule
from harqsim.optimizer.policy.stack import StackPolicy
from harqsim.optimizer.policy_file import load_policy
from harqsim.plots.style import COLOURS, DASHES, SNR_LABEL, axes_or_new, finish

_MOST_ROUNDS = 4


def drawn_rules(policy: Policy) -> list[tuple[int, Rule]]:
    """Choose the rules to draw, each with its round. A rule maps a failed packet's SNR to a backtrack rate.

    A rule also depends on the backlog J, the bits per symbol that earlier failed packets are expected to deliver. For
    each of the first few rounds, the rules at the least and the greatest reachable J are chosen. A rule that equals
    one already chosen is skipped, except at the greatest J of a round that has several rules.
    """
    chosen: list[tuple[int, Rule]] = []
    least = most = policy.rules[0][0].backlog
    snr_db = np.unique([0.0, *(snr for stage in policy.outages[:1] for outage in stage for snr in outage.snr_db)])
    snr_db = np.concatenate(
        [snr_db, [snr for rules in policy.rules[:_MOST_ROUNDS] for snr in rules[0].thresholds_db], [-100]]
    )
    for k, rules in enumerate(policy.rules[:_MOST_ROUNDS], 1):
        low, high = (min(rules, key=lambda rule, j=j: abs(rule.backlog - j))._replace(backlog=j) for j in (least, most))  # type: ignore[misc]
        if len(rules) > 1 and least < most and all(low[1:] != rule[1:] for _, rule in chosen):
            chosen.append((k, low))
        if len(rules) > 1 or all(high[1:] != rule[1:] for _, rule in chosen):
            chosen.append((k, high))
        reached = []
        for backlog in least, most:
            index = policy.index(snr_db, backlog, k)
            after = policy.backlog_after(np.array(backlog), index, snr_db, 1)
            reached += after[index < len(policy.rhos)].tolist()
        if not reached:
            break
        least, most = min(reached), max(reached)
    return chosen


def plot_policy(policy: AnyPolicy | PathLike, ax: Axes | None = None) -> Axes:
    """Draw a policy's choices.

    A layered policy shows its backtrack rate ρ against the SNR of a packet's failed first transmission. There is a line
    for each of the first rounds, at the least and the greatest backlog J. A retransmission is drawn at ρ = 0.
    Here ρ is the bits per symbol of the failed packet that the next packet carries, and J is the bits per symbol that
    earlier failed packets are expected to deliver.
    A policy of vl-ir shows the PRBs of each retransmission against the feedback, for a packet that had the whole slot.

    Parameters
    ----------
    policy : Policy, StackPolicy, LengthPolicy or path
        The result of `make_policy`, or a policy's file.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from harqsim import Synthetic, make_policy
    >>> plot_policy(make_policy(Synthetic(), rounds=2, levels=4)).get_ylabel()
    'Backtrack rate ρ (bits/symbol)'
    """
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(policy)
    if isinstance(policy, StackPolicy):
        return _plot_stacked(policy, axes_or_new(ax))
    if isinstance(policy, LengthPolicy):
        return _plot_lengths(policy, axes_or_new(ax))
    ax, rules = axes_or_new(ax), drawn_rules(policy)
    thresholds = [snr for _, rule in rules for snr in rule.thresholds_db] or [0.0]
    low, high = min(thresholds) - 2, max(thresholds) + 2
    entries: list[tuple[Any, str]] = []
    for i, (k, rule) in enumerate(rules):
        rhos = np.array([*policy.rhos, 0])[[*rule.indices, rule.indices[-1]]]
        look = {"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)], "linewidth": 1.3}
        (line,) = ax.step([low, *rule.thresholds_db, high], rhos, where="post", **look)
        entries.append((line, f"round {k}, J = {rule.backlog:.3g}"))
    ax.set(xlim=(low, high), ylim=(-0.03 * policy.rate * bool(policy.sum), 1.05 * policy.rate))
    title = f"{policy.scheme}, R = {policy.rate:.4g} bits/symbol, {len(policy.rhos)} backtrack rates"
    return finish(
        ax,
        SNR_LABEL + " of the failed round",
        "Backtrack rate ρ (bits/symbol)" + "; 0 is more redundancy" * bool(policy.sum),
        entries,
        title,
    )


def _plot_stacked(policy: StackPolicy, ax: Axes) -> Axes:
    snr_db = np.arange(policy.gathered.x[0], policy.gathered.x[-1], 0.01)
    entries: list[tuple[Any, str]] = []
    changes = [0.0]
    for sent in range(1, min(policy.rounds, _MOST_ROUNDS)):
        information = sum(policy.information(snr_db, n) for n in range(1, sent + 1))
        rhos = np.array([*policy.rhos, 0])[policy.index(information, sent)]
        rhos[rhos > policy.share * policy.rate] = 0
        changes += snr_db[1:][np.diff(rhos) != 0].tolist()
        (line,) = ax.step(
            snr_db, rhos, where="post", color=COLOURS[sent - 1], linestyle=DASHES[sent - 1], linewidth=1.3
        )
        entries.append((line, f"after {sent} transmission{'s' * (sent > 1)}"))
    ax.set(xlim=(min(changes) - 2, max(changes) + 2), ylim=(-0.03 * policy.rate, 1.05 * policy.rate))
    title = f"stacked, R = {policy.rate:.4g} bits/symbol, {policy.levels} feedback choices"
    return finish(
        ax, f"{SNR_LABEL} of each transmission", "Parity asked for (bits/symbol); 0 retransmits", entries, title
    )


def _plot_lengths(policy: LengthPolicy, ax: Axes) -> Axes:
    bits, levels = policy.link.get("transport_block_bits") or policy.link["message_bits"], np.arange(policy.levels)
    entries: list[tuple[Any, str]] = []
    for sent in range(1, min(policy.rounds, _MOST_ROUNDS + 1)):
        prbs = policy.prbs(sent, np.append(levels, levels[-1]), bits)
        look = {"color": COLOURS[sent - 1], "linestyle": DASHES[(sent - 1) % len(DASHES)], "linewidth": 1.3}
        (line,) = ax.step(np.linspace(0, 1, policy.levels + 1), prbs, where="post", **look)
        entries.append((line, f"retransmission {sent}"))
    ax.set(xlim=(0, 1), ylim=(0, 1.05 * policy.slot_prbs))
    title = f"vl-ir, a packet of {bits:,} bits, mean SNR {policy.mean_snr_db:g} dB"
    return finish(
        ax, "Information lacking, as a share of the packet's bits", "PRBs of the retransmission", entries, title
    )
