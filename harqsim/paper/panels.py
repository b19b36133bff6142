"""The paper's figures, each with the data that it plots."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harqsim.paper.results import LINKS, Results
from harqsim.plots.per import draw_curve
from harqsim.plots.policy import plot_policy
from harqsim.plots.style import COLOURS, DASHES, MARKERS, MEAN_SNR_LABEL, SNR_LABEL, blank_axes, finish
from harqsim.plots.throughput import plot_throughput

_SHOWN_RHOS = {3.75: (0, 0.7, 1.6, 2.5, 3.5), 2.25: (0, 0.4, 1, 1.5, 2.1)}
_MAIN = "R = 3.75, offset 6.25 %"


class Panel(NamedTuple):
    """One figure, with the numbers that it draws."""

    name: str
    caption: str
    axes: Axes
    numbers: pd.DataFrame


def panels(results: Results) -> Iterator[Panel]:
    caption = "The best backtrack rate after rounds 1, 2 and 3, on synthetic curves with K = 4."
    yield Panel("policy", caption, plot_policy(results.policy, blank_axes()), results.policy.to_frame())
    yield _throughput("synthetic-throughput", "Synthetic curves, R = 3.75, 64 backtrack rates", results.synthetic[64])

    by_bits = [
        frame[frame.scheme == "layered"].assign(table=f"{np.log2(levels):.0f}-bit feedback")
        for levels, frame in results.synthetic.items()
    ]
    baseline = results.synthetic[64].query("scheme == 'ir'").assign(table="")
    yield _throughput(
        "feedback", "Synthetic curves, R = 3.75, by the size of the feedback", pd.concat([*by_bits, baseline])
    )

    for rate in _SHOWN_RHOS:
        yield _joint_per(results, rate)
    for rate in _SHOWN_RHOS:
        frames = [results.turbo[key].assign(table=f"offset {key[1]:g} %") for key in LINKS if key[0] == rate]
        yield _throughput(
            f"turbo-throughput-rate-{rate}", f"Turbo code, R = {rate}, 16 backtrack rates", pd.concat(frames)
        )
    yield _throughput("simpler-policies", f"Simpler policies (ε = 0.1), {_MAIN}", results.simpler)
    yield _epsilon(results.epsilon)
    yield _throughput("played", f"Played packet by packet on the real link, {_MAIN}", results.played)


def _throughput(name: str, title: str, frame: pd.DataFrame) -> Panel:
    ax = plot_throughput(frame, blank_axes(), fading="rayleigh", title=title)
    _magnify(ax, frame)
    return Panel(name, f"{title}; Rayleigh fading.", ax, frame)


def _magnify(ax: Axes, frame: pd.DataFrame) -> None:
    """Add an inset that magnifies 75 % to 87 % of the greatest throughput, the region where the gains are read."""
    top = frame.throughput.max()
    near = frame[frame.throughput.between(0.75 * top, 0.87 * top)]
    if near.mean_snr_db.nunique() < 2:
        return
    inset = plot_throughput(frame, ax.inset_axes((0.66, 0.08, 0.32, 0.46)), fading=None, title="")
    inset.legend([], []).remove()
    inset.set(
        xlabel="", ylabel="", xlim=(near.mean_snr_db.min(), near.mean_snr_db.max()), ylim=(0.75 * top, 0.87 * top)
    )
    inset.tick_params(labelsize="x-small")


def _joint_per(results: Results, rate: float) -> Panel:
    ax, frames = blank_axes(), []
    entries: list[tuple[Any, str]] = []
    for j, key in enumerate(key for key in LINKS if key[0] == rate):
        frame = results.tables[key].to_frame().assign(offset=key[1])
        for i, wanted in enumerate(_SHOWN_RHOS[rate]):
            rho = frame.rho.iloc[int(np.abs(frame.rho - wanted).argmin())]
            frames.append(frame[frame.rho == rho])
            look = {
                "color": COLOURS[i],
                "marker": MARKERS[i],
                "linestyle": DASHES[j],
                "fillstyle": "none" if j else "full",
            }
            entries.append((draw_curve(ax, frames[-1], **look), f"ρ = {rho:.2f}, offset {key[1]:g} %"))
    title = f"Both the plain and the backtrack decoding fail, R = {rate}"
    finish(ax, SNR_LABEL, "Joint PER", entries, title)
    return Panel(f"joint-per-rate-{rate}", f"{title}; bars are 95 % intervals.", ax, pd.concat(frames))


def _epsilon(frame: pd.DataFrame) -> Panel:
    ax = blank_axes()
    entries: list[tuple[Any, str]] = []
    for i, (rounds, curve) in enumerate(frame.groupby("rounds")):
        look = {"color": COLOURS[i], "marker": MARKERS[i], "linestyle": DASHES[i], "markersize": 4}
        entries.append((ax.semilogy(curve.mean_snr_db, curve.epsilon, **look)[0], f"K = {rounds}"))
    entries.append((ax.axhline(0.1, color="0.45", linestyle=":"), "the paper's choice"))
    ax.set_ylim(min(0.01, frame.epsilon.min() / 2), 1)
    title = f"The outage that maximises the throughput, {_MAIN}"
    return Panel("best-epsilon", f"{title}.", finish(ax, MEAN_SNR_LABEL, "Best ε", entries, title), frame)
