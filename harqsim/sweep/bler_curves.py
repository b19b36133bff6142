"""BLER curves as a data frame: `measure` and `show` in one step, with defaults that suit ordinary curves."""

import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harqsim.analysis.bler_frame import COLUMNS, curve_name, remember_links
from harqsim.base import plotting
from harqsim.base.errors import InputError
from harqsim.base.files import PathLike
from harqsim.base.keywords import spelt_out
from harqsim.codes.options import LDPC
from harqsim.execution.pool import WorkerPool
from harqsim.link.batch import shown, with_axes
from harqsim.link.bound import normal_approximation
from harqsim.link.config import LinkValues
from harqsim.sweep.batch import Wanted, measured, wanted_tables
from harqsim.sweep.plan import BlerPlan, Threshold
from harqsim.sweep.progress import Progress
from harqsim.sweep.results import edges_per_bit, needed_frame
from harqsim.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZES = {"mcs", "mcs_table", "rate", "code_rate", "message_bits", "transport_block_bits", "parity_check"}


@spelt_out()
def bler(
    link: LinkValues,
    plan: BlerPlan,
    pool: WorkerPool,
    threshold: Threshold,
    output: PathLike | None = None,
    force: bool = False,
    bound: bool = False,
    ax: "Axes | None" = None,
    progress: Callable[[Progress], None] | None = None,
) -> pd.DataFrame:
    """Measure BLER curves. A list of values for any link option gives a curve for each value.

    Parameters
    ----------
    output : path, optional
        An .h5 file, or a folder for several curves, that keeps the counts. A later call builds on them.
    force : bool, default False
        Start the output anew if it exists.
    bound : bool, default False
        Add the `normal_approximation` of each link, as the column bound.
    ax : matplotlib.axes.Axes, optional
        Also draw the curves on these axes.
    progress : callable, optional
        A function that is called with the state of the run, about ten times a second.
    levels : int, default 1
        This must be 1, which is one BLER curve. `measure` also takes the curves that the layered schemes need.
    shard : (int, int), default (0, 1)
        (I, N) splits the curves into N parts, and measures part I, counted from 0.

    Returns
    -------
    pandas.DataFrame
        One row for each point. `plot_table`, `plot_efficiency` and `required_snr` take any choice of the rows.

        - snr_db: Es/N0 in dB.
        - blocks, errors: the blocks that were sent, and those that failed.
        - bler, bler_low, bler_high: the block error rate, with its 95 % interval.
        - ber: the bit error rate.
        - A column for each option that was given several values, and transmissions if `rounds` is above 1.
        - mean_iterations, edge_updates_per_bit: the decoder's work, if it stops as soon as a block is right.

        With `at_bler`, the result is instead the frame of `required_snr`: the SNR that each curve needs for each BLER.
        Curves are then followed down to the lowest of those BLERs, unless `min_bler` sets another depth.

    Examples
    --------
    >>> bler(mcs=[4, 16], prbs=2, snr=3, max_packets=100).bler.tolist()
    [0.0, 1.0]
    """
    plan = plan.reaching(threshold)
    wanted = wanted_curves(with_axes(link), plan, output, force, bound)
    tables = measured(wanted, plan, pool, force, progress)
    named, rounds = by_label(wanted, tables), several_rounds(plan)
    if ax is not None:
        plotting.plot_table(named, ax, rounds=rounds, bound=bound)
    if threshold.at_per is None:
        return bler_frame(wanted, tables, plan, bound)
    return needed_frame(named, threshold.targets, rounds, bound=bound, options=swept_options(wanted))


def wanted_curves(
    given: Mapping[str, Any], plan: BlerPlan, output: PathLike | None, force: bool, bound: bool
) -> list[Wanted]:
    path = None if output is None else Path(output)
    if not (given.keys() & _SIZES or (path and path.is_file())):
        raise InputError(
            "Which link? Give --mcs and --prbs, as in: harqsim bler --mcs 10 --prbs 25. Or give --message-bits, "
            "--code-rate and --modulation, as in: harqsim bler --message-bits 256 --code-rate 1/2 --modulation qpsk"
        )
    if "mcs" in given and not given.keys() & {"mcs_table", "prbs"}:
        given = {**given, "mcs_table": "nr-1"}
    wanted = wanted_tables(given, plan, path, force, {} if given.keys() & {"mcs", "mcs_table"} else {"code": LDPC})
    for each in wanted if bound else ():
        normal_approximation(each.link, [])  # raises before any measuring if the link has no such bound
    return wanted


def several_rounds(plan: BlerPlan) -> int | None:
    return plan.rounds if plan.rounds != 1 else None


def by_label(wanted: Sequence[Wanted], tables: Sequence[Table]) -> dict[str, Table]:
    """Key the tables by the option values that set each apart, such as "mcs=4"."""
    return dict(zip(map(curve_name, _labels(wanted)), tables, strict=True))


def swept_options(wanted: Sequence[Wanted]) -> dict[str, dict[str, Any]]:
    """Return each curve's values of the swept options, under the name that `by_label` gives the curve."""
    return {curve_name(labels): labels for labels in _labels(wanted)}


def bler_frame(wanted: Sequence[Wanted], tables: Sequence[Table], plan: BlerPlan, bound: bool) -> pd.DataFrame:
    frames = []
    for each, table, labels in zip(wanted, tables, _labels(wanted), strict=True):
        points = table.to_frame(several_rounds(plan)).query("rho == 0")
        frame = points[list(COLUMNS)].rename(columns=COLUMNS)
        if plan.snr_unit == "ebn0":
            frame["ebn0_db"] = points.ebn0_db
        if "round" in points:
            frame["transmissions"] = points["round"]
        if bound:
            frame["bound"] = normal_approximation(each.link, frame.snr_db)
            frame["bound"] = frame.bound.where(points.get("round", points.rho + 1) == 1)
        cost = points.mean_iterations
        frames.append(frame.assign(**labels, mean_iterations=cost, edge_updates_per_bit=cost * edges_per_bit(table)))
    joined = pd.concat(frames, ignore_index=True)
    remember_links(joined, list(zip(_labels(wanted), tables, strict=True)))
    return joined


def _labels(wanted: Sequence[Wanted]) -> list[dict[str, Any]]:
    names = [name for name in wanted[0].swept if len({repr(_label(each.swept[name])) for each in wanted}) > 1]
    return [{name: _label(each.swept[name]) for name in names} for each in wanted]


def _label(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 2:
        return shown(value)
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, Real | str) else repr(value)
