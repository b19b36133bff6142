"""The options of the slot's resource grid."""

from collections.abc import Sequence
from dataclasses import dataclass

from harqsim.base.options import Many, Options, Switch, Whole, option

SLOT_SYMBOLS, MAX_PRBS, MAX_LAYERS = 14, 275, 4
AUTO = "auto"  # in place of a number of layers: link adaptation follows the reported rank


@dataclass(frozen=True)
class GridOptions(Options):
    title = "Slot"

    prbs: int | None = option(
        None, Whole(1, MAX_PRBS), "Send in an OFDM slot of this many resource blocks, with NR's defaults.", metavar="N"
    )
    downlink: bool = option(
        False, Switch(), "Send PDSCH, not PUSCH. This sets the downlink's defaults, and allows precoding."
    )
    scs: int | None = option(None, Whole(15, 120), "The subcarrier spacing in kHz.", metavar="15|30|60|120", shown="15")
    first_symbol: int | None = option(
        None, Whole(0, SLOT_SYMBOLS - 1), "The first OFDM symbol of the allocation, from 0.", shown="0; downlink 2"
    )
    slot_symbols: int | None = option(
        None, Whole(1, SLOT_SYMBOLS), "The number of OFDM symbols in the allocation.", shown="to the slot's end"
    )
    dmrs_symbols: Sequence[int] | str | None = option(
        None,
        Many(Whole(0, SLOT_SYMBOLS - 1), SLOT_SYMBOLS, ("none",)),
        "The OFDM symbols that carry DM-RS, counted from 0, or none.",
        shown="2,11 in a full slot",
    )
    dmrs_cdm_groups: int | None = option(
        None,
        Whole(1, 2),
        "The DM-RS CDM groups without data. With 1, data takes the odd subcarriers of the DM-RS symbols.",
        metavar="1|2",
        shown="2; downlink 1, up to two layers",
    )
    mimo_layers: int | str | None = option(
        None,
        Whole(1, MAX_LAYERS, (AUTO,)),
        "The number of MIMO layers. With auto, link adaptation in the downlink follows the reported rank.",
        metavar="N|auto",
        shown="1",
    )
    rnti: int | None = option(
        None, Whole(0, 65535), "The RNTI. Giving it turns on NR's scrambling and DM-RS sequence.", metavar="N"
    )
    cell_id: int | None = option(
        None,
        Whole(0, 1007),
        "The physical cell ID. Giving it turns on NR's scrambling and DM-RS sequence.",
        metavar="N",
    )
