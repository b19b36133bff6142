"""The BLER table: one link's raw error counts at each backtrack rate ρ and SNR, and where they came from."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from harqsim.base import notebook, plotting
from harqsim.base.errors import InputError
from harqsim.tables.data import TableData
from harqsim.tables.records import CurveKey, Detail, RoundRun, Run, points
from harqsim.tables.settings import (
    LinkFacts,
    facts_of,
    of_first_transmission,
    unlike_settings,
    with_current_stream,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_UNSHOWN = ("stream", "constellation", "packed_matrix")


@dataclass(frozen=True, repr=False)
class Table(TableData):
    """The error counts of one link, by Es/N0 and backtrack rate. Get one from `measure`, `load` or `from_frame`.

    The curve at the backtrack rate ρ = 0 is the plain BLER. The curves at ρ > 0 serve the layered schemes. There, a
    failed packet is decoded again with ρ of its bits per symbol known, and an error is a packet that fails both times.

    Attributes
    ----------
    rate : float
        The message bits per symbol, R. It is NaN if it is unknown.
    levels : int
        T, if the backtrack rates are multiples of R/T, and otherwise 0.
    link : dict
        The link's settings, by option name.
    runs : tuple of Run
        The packets and errors of each point and seed. `to_frame` sums them.
    ratios, bers : tuple of Ratio
        Block and bit error rates that were imported without counts.
    conditional : bool
        Whether the curves at ρ > 0 are instead error rates among the packets whose plain decoding failed.
    name, note : str
        The table's name, and any remark on it.
    version, numpy : str
        The version of harqsim that made the table, and those of numpy that drew a `CustomLink`'s packets.
    later : tuple of RoundRun
        The counts after two or more transmissions.
    details : tuple of Detail
        The bit errors, iterations and failed code blocks of the plain curve.
    labels : dict
        What set the table apart from the others in its source file.
    faded : bool
        Whether the SNRs are the means of a fading channel.
    path : str
        The HDF5 file that the table was read from.

    Examples
    --------
    >>> from harqsim import LdpcLink, measure
    >>> table = measure(LdpcLink(mcs=4, prbs=1), snr=[-10, 10], max_packets=50)
    >>> table.link["modulation"], table.to_frame().per.tolist()
    ('qpsk', [1.0, 0.0])
    """

    def to_frame(self, rounds: int | None = None) -> "pd.DataFrame":
        """List the table's points.

        Parameters
        ----------
        rounds : int, optional
            List instead the BLER after 1, 2, … this many transmissions, with a last column, round.

        Returns
        -------
        pandas.DataFrame
            One row for each point, with these columns:

            - snr_db, ebn0_db, rho: Es/N0 and Eb/N0 in dB, and the backtrack rate in bits per symbol.
            - packets, errors, per: the counts, and the BLER.
            - per_low, per_high: the 95 % Clopper–Pearson interval. A point with no counts has none.
            - ber, mean_iterations: the bit error rate and the decoder's iterations, where they were counted.
            - cb_bler: the error rate of code blocks, for a link of transport blocks.
        """
        from harqsim.tables.frame import to_frame

        return to_frame(self, rounds)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the table's curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options
            Any options of `plot_table`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plotting.plot_table(self, ax, **options)

    def __repr__(self) -> str:
        return f"Table({', '.join(f'{name}={value!r}' for name, value in self._summary().items())})"

    def _repr_html_(self) -> str:
        return notebook.html("Table", self._summary(), self.to_frame().to_html(max_rows=12, index=False))

    def _summary(self) -> dict[str, Any]:
        about = {"name": self.name, "note": self.note, "rate": self.rate, "levels": self.levels, "rounds": self.rounds}
        counts = {"points": len(points(self).rho), "packets": sum(run.packets for run in self.runs)}
        link = {name: value for name, value in self.link.items() if name not in _UNSHOWN}
        return {name: value for name, value in (link | about | counts).items() if value != ""}


def by_curve(table: Table) -> dict[CurveKey, list[Run]]:
    """Group all of a table's runs by their curve."""
    curves = {CurveKey(rho): list(runs) for rho, runs in itertools.groupby(table.runs, lambda run: run.rho)}
    for key, runs in itertools.groupby(table.later, lambda run: CurveKey(run.rho, run.round, run.strong)):
        curves[key] = [Run(*run[2:]) for run in runs]
    return curves


def with_curves(table: Table, curves: Mapping[CurveKey, Iterable[Run]], details: Iterable[Detail]) -> Table:
    """Return a copy of the table that holds the runs of `curves`, which are grouped as `by_curve` does."""
    runs = tuple(run for key, runs in curves.items() if key.round == 1 for run in runs)
    later = tuple(RoundRun._make((*key[1:], *run)) for key, runs in curves.items() if key.round > 1 for run in runs)
    return replace(table, runs=runs, later=later, details=tuple(details))


def facts(table: Table) -> LinkFacts:
    return facts_of(table.link)


def differences(first: Table, second: Table) -> list[str]:
    """List the differences between two tables' links that forbid adding the counts of `first` to `second`."""
    own = ({"rate": table.rate, "conditional": table.conditional} for table in (first, second))
    links = [with_current_stream(first.link), with_current_stream(second.link)]
    if not has_retransmissions(first):
        links = [of_first_transmission(link) for link in links]
    return unlike_settings(*own) + unlike_settings(*links)


def has_retransmissions(table: Table) -> bool:
    return bool(table.later or facts(table).earlier_snr)


def joined_versions(*versions: str) -> str:
    return ", ".join(sorted({version for listed in versions for version in listed.split(", ")} - {""}))


def common_levels(first: int, second: int) -> int:
    """Return the `levels` of a table that joins two tables whose `levels` are `first` and `second`.

    T levels mean that the backtrack rates are multiples of R/T, and 0 means that they lie on no such grid.
    """
    if 0 in (first, second):
        return 0
    if max(first, second) % min(first, second):
        raise InputError(
            f"Backtrack rates in {first} levels and in {second} do not fit into one table: "
            "one number must divide the other. Keep them in separate files."
        )
    return max(first, second)
