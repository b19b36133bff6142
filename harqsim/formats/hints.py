"""What a user says of another tool's file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from harqsim.base.limits import MAX_RATE
from harqsim.base.options import TEXT, Choice, Options, Real, Switch, option


@dataclass(frozen=True)
class Hints(Options):
    """A column is named by its title, or by its number from 1."""

    title = "Reading other tools' files"
    needs_rate: ClassVar[bool] = True

    select: str | Iterable[str] | Mapping[str, object] | None = option(
        None, TEXT, "Only the curves with this label; may repeat.", metavar="LABEL=VALUE", repeats=True
    )
    rate: float | None = option(None, Real(1e-9, MAX_RATE), "Message bits per symbol, R; not the code rate.")
    mcs_table: str | None = option(None, TEXT, "The table of its MCS indices, which gives each R.", metavar="NAME")
    known_bits: str | None = option(
        None, Choice(("first", "last", "parity")), "What its backtrack curves carry.", shown="message bits"
    )
    faded: bool | None = option(
        None, Switch(negatable=True), "Its SNRs are the means of a fading channel.", shown="as its channel's name says"
    )
    snr_unit: str | None = option(None, Choice(("esn0", "ebn0", "linear")), "The unit of its SNRs.")
    backtrack: str | None = option(
        None,
        Choice(("joint", "conditional", "none")),
        "What its curves at ρ > 0 are; numbered titles are then ρ. With none, they are not.",
        shown="joint",
    )
    sheet: str | None = option(None, TEXT, "Which sheet of a workbook.", metavar="NAME")
    snr_column: str | int | None = option(
        None, TEXT, "The column of SNRs: its title or number, or a variable.", metavar="TITLE"
    )
    rho_column: str | int | None = option(None, TEXT, "That of backtrack rates.", metavar="TITLE")
    per_column: str | int | None = option(None, TEXT, "That of block error rates.", metavar="TITLE")
    packets_column: str | int | None = option(None, TEXT, "That of block counts.", metavar="TITLE")
    errors_column: str | int | None = option(None, TEXT, "That of error counts.", metavar="TITLE")
    ignore_columns: str | None = option(
        None, TEXT, "Columns to ignore when a file is split into curves.", metavar="TITLES"
    )

    def named_columns(self) -> dict[str, str]:
        """The title that the user gave for each kind of column."""
        given = self.given()
        return {name.removesuffix("_column"): str(given[name]) for name in given if name.endswith("_column")}


@dataclass(frozen=True)
class HintsToShow(Hints):
    """For curves that are only looked at. One that does not say its rate gets NaN, unless it needs one to be read."""

    needs_rate = False
