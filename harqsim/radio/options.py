"""The options of the slot's resource grid."""

from collections.abc import Sequence
from dataclasses import dataclass

from harqsim.base.options import Many, Options, Whole, option

SLOT_SYMBOLS, MAX_PRBS, MAX_LAYERS = 14, 275, 4


@dataclass(frozen=True)
class GridOptions(Options):
    title = "Slot"

    prbs: int | None = option(
        None, Whole(1, MAX_PRBS), "Resource blocks of an OFDM slot. The defaults are then NR's.", metavar="N"
    )
    scs: int | None = option(None, Whole(15, 120), "The subcarrier spacing in kHz.", metavar="15|30|60|120", shown="15")
    first_symbol: int | None = option(None, Whole(0, SLOT_SYMBOLS - 1), "The first OFDM symbol used.", shown="0")
    slot_symbols: int | None = option(
        None, Whole(1, SLOT_SYMBOLS), "The number of OFDM symbols used.", shown="to the slot's end"
    )
    dmrs_symbols: Sequence[int] | str | None = option(
        None,
        Many(Whole(0, SLOT_SYMBOLS - 1), SLOT_SYMBOLS, ("none",)),
        "The OFDM symbols with DM-RS, or none.",
        shown="2,11 in a full slot",
    )
    mimo_layers: int | None = option(
        None, Whole(1, MAX_LAYERS), "MIMO layers, each on a transmit antenna of its own.", metavar="N", shown="1"
    )
    rnti: int | None = option(
        None, Whole(0, 65535), "The RNTI. It or --cell-id turns on NR's scrambling and DM-RS sequence.", metavar="N"
    )
    cell_id: int | None = option(None, Whole(0, 1007), "The physical cell ID, for the same sequences.", metavar="N")
