"""The paper's links, and all the numbers that its figures and claims need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from harqsim.harq.simulate import simulate
from harqsim.link.turbo import TurboLink
from harqsim.optimizer.curves.curves import Synthetic
from harqsim.optimizer.optimize import gains, make_policy, optimize
from harqsim.optimizer.policy.policy import Policy
from harqsim.tables.table import Table

LinkKey: TypeAlias = tuple[float, float]  # the rate R in bits per symbol, and the rate-matching offset in percent

LINKS: tuple[LinkKey, ...] = ((3.75, 6.25), (3.75, 0.0), (2.25, 6.25), (2.25, 0.0))
MAIN = LINKS[0]
TARGET = 3.0  # the throughput at which the paper reads its gains
LAYERED = ["layered", "aon", "fixed-outage"]
_PLAYED_SNRS = [5, 10, 14, 16, 17, 18, 19, 20, 21, 22, 26]  # dense where the curves cross the target


def paper_link(key: LinkKey) -> TurboLink:
    """Make one of the paper's links.

    The paper gives neither the decoder's iterations nor the bit labelling, so both are chosen to fit the error counts
    that its authors published.
    """
    link: TurboLink = TurboLink(key[0], 1024, offset=key[1], iterations=4, labelling="per-axis")
    return link


@dataclass(frozen=True)
class Results:
    """The data for the figures and claims. `played` is simulated with real decoding; other results are predicted."""

    tables: Mapping[LinkKey, Table]
    policy: Policy
    synthetic: dict[int, pd.DataFrame]  # the results on synthetic curves, by the number of feedback levels
    synthetic_gains: dict[int, pd.DataFrame]
    turbo: dict[LinkKey, pd.DataFrame]
    turbo_gains: dict[LinkKey, pd.DataFrame]
    simpler: pd.DataFrame
    epsilon: pd.DataFrame
    played: pd.DataFrame


def compute(tables: Mapping[LinkKey, Table], quick: bool, pool: dict[str, Any]) -> Results:
    curves, main = Synthetic(3.75, 4), tables[MAIN]
    policy = make_policy(curves, "layered", 4, 15, levels=64)
    assert isinstance(policy, Policy)
    return Results(
        tables=tables,
        policy=policy,
        synthetic={levels: optimize(curves, levels=levels) for levels in (2, 4, 64)},
        synthetic_gains={levels: gains(curves, TARGET, "layered", levels=levels) for levels in (2, 4, 64)},
        turbo={key: optimize(table, confidence=not quick, combining="paper") for key, table in tables.items()},
        turbo_gains={
            key: gains(tables[key], TARGET, LAYERED if key == MAIN else "layered", confidence=True, combining="paper")
            for key in LINKS[:2]
        },
        simpler=optimize(main, LAYERED),
        epsilon=optimize(main, "fixed-outage", mean_snr=np.arange(5, 31), epsilon="best"),
        played=simulate(
            main, "layered,ir", (2, 4), _PLAYED_SNRS, combining="paper", cycles=1000 if quick else 20_000, **pool
        ),
    )
