"""The options that tell how to read another tool's file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from harqsim.base.limits import MAX_RATE
from harqsim.base.options import TEXT, Choice, Options, Real, Switch, option


@dataclass(frozen=True)
class Hints(Options):
    """Options for reading another tool's file. A column is named by its title, or by its number from 1."""

    title = "Reading other tools' files"
    needs_rate: ClassVar[bool] = True

    select: str | Iterable[str] | Mapping[str, object] | None = option(
        None, TEXT, "Read only the curves with these labels, such as mcs=4.", metavar="LABEL=VALUE", repeats=True
    )
    rate: float | None = option(
        None, Real(1e-9, MAX_RATE), "The message bits per symbol, R. This is not the code rate."
    )
    mcs_table: str | None = option(None, TEXT, "The MCS table of the file's MCS indices.", metavar="NAME")
    known_bits: str | None = option(
        None,
        Choice(("first", "last", "parity")),
        "The bits of a packet that are known in the file's backtrack curves.",
        shown="message bits",
    )
    faded: bool | None = option(
        None,
        Switch(negatable=True),
        "The file's SNRs are the means of a fading channel.",
        shown="as its channel's name says",
    )
    snr_unit: str | None = option(None, Choice(("esn0", "ebn0", "linear")), "The unit of the file's SNRs.")
    backtrack: str | None = option(
        None,
        Choice(("joint", "conditional", "none")),
        "What the file's backtrack curves count. Unless this is none, numbers in column titles are backtrack rates ρ.",
        shown="joint",
    )
    sheet: str | None = option(None, TEXT, "The sheet of a workbook to read.", metavar="NAME")
    snr_column: str | int | None = option(
        None, TEXT, "The column of SNRs: its title or number, or a variable.", metavar="TITLE"
    )
    rho_column: str | int | None = option(None, TEXT, "The column of backtrack rates.", metavar="TITLE")
    per_column: str | int | None = option(None, TEXT, "The column of block error rates.", metavar="TITLE")
    packets_column: str | int | None = option(None, TEXT, "The column of block counts.", metavar="TITLE")
    errors_column: str | int | None = option(None, TEXT, "The column of error counts.", metavar="TITLE")
    ignore_columns: str | None = option(
        None, TEXT, "The columns to ignore when a file is split into curves.", metavar="TITLES"
    )

    def named_columns(self) -> dict[str, str]:
        """Return the title that the user gave for each kind of column."""
        given = self.given()
        return {name.removesuffix("_column"): str(given[name]) for name in given if name.endswith("_column")}


@dataclass(frozen=True)
class HintsToShow(Hints):
    """Options for reading curves that are only displayed, and so may lack a rate.

    If a file states no rate, the rate is NaN. It is still required for Eb/N0 values, and for backtrack rates ρ > 0.
    """

    needs_rate = False
