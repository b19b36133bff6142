"""The resource grid of one slot. Symbols go to the MIMO layers in turn, then up in frequency, then in time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqsim.base.errors import InputError, flag
from harqsim.radio.options import SLOT_SYMBOLS, GridOptions
from harqsim.simd.layout import Indices

_SPACINGS = (15, 30, 60, 120)
_COUNTED_ELEMENTS = 156  # of a resource block, at most, for the size of a transport block


@dataclass(frozen=True)
class Grid:
    prbs: int
    scs: int  # in kHz
    first_symbol: int
    slot_symbols: int
    dmrs_symbols: tuple[int, ...]  # which hold no data
    layers: int
    rnti: int | None = None  # both are set if the standard's sequences are on
    cell_id: int | None = None

    @classmethod
    def of(cls, options: GridOptions) -> Self | None:
        if options.prbs is None:
            for name in options.given():
                raise InputError(f"{flag(name)} describes a slot. Add its size, such as --prbs 25, or drop the option.")
            return None
        if options.scs not in (None, *_SPACINGS):
            raise InputError(f"--scs is {options.scs}; it must be 15, 30, 60 or 120, in kHz.")
        first = options.first_symbol or 0
        count = options.slot_symbols or SLOT_SYMBOLS - first
        if first + count > SLOT_SYMBOLS:
            raise InputError(
                f"--first-symbol {first} and --slot-symbols {count} pass the end of a slot of {SLOT_SYMBOLS} symbols. "
                f"Use --slot-symbols {SLOT_SYMBOLS - first} or fewer."
            )
        dmrs = _dmrs_symbols(options, range(first, first + count))
        rnti, cell_id = options.rnti, options.cell_id
        if rnti is not None or cell_id is not None:
            rnti, cell_id = 1 if rnti is None else rnti, cell_id or 0
        return cls(options.prbs, options.scs or 15, first, count, dmrs, options.mimo_layers or 1, rnti, cell_id)

    def settings(self) -> dict[str, Any]:
        return {
            "prbs": self.prbs,
            "scs": self.scs,
            "first_symbol": self.first_symbol,
            "slot_symbols": self.slot_symbols,
            "dmrs_symbols": self.dmrs_symbols or "none",
            "mimo_layers": self.layers,
            "rnti": self.rnti,
            "cell_id": self.cell_id,
        }

    @property
    def slot_ms(self) -> float:
        return 15 / self.scs

    @property
    def subcarriers(self) -> int:
        return 12 * self.prbs

    @property
    def data_symbols(self) -> list[int]:
        used = range(self.first_symbol, self.first_symbol + self.slot_symbols)
        return [symbol for symbol in used if symbol not in self.dmrs_symbols]

    @property
    def symbols(self) -> int:
        """The number of modulation symbols that the grid holds, on all layers."""
        return len(self.data_symbols) * self.subcarriers * self.layers

    @property
    def counted_symbols(self) -> int:
        """The number of symbols that count for a transport block's size (TS 38.214 §5.1.3.2)."""
        return min(self.symbols, _COUNTED_ELEMENTS * self.prbs * self.layers)

    def places(self, elements: range) -> tuple[Indices, Indices]:
        """Return the OFDM symbol and the subcarrier of some data elements."""
        rows, subcarriers = np.divmod(np.arange(elements.start, elements.stop, elements.step), self.subcarriers)
        return np.array(self.data_symbols, np.int32)[rows], subcarriers.astype(np.int32)


def _dmrs_symbols(options: GridOptions, used: range) -> tuple[int, ...]:
    if isinstance(options.dmrs_symbols, str):
        return ()
    dmrs = tuple(sorted(set(options.dmrs_symbols or _usual_dmrs(used))))
    if outside := [symbol for symbol in dmrs if symbol not in used]:
        raise InputError(
            f"--dmrs-symbols has {outside[0]}, outside the allocation's symbols {used[0]} to {used[-1]}. "
            "Symbols count from 0 at the slot's start. Choose some of those, or drop the option."
        )
    if len(dmrs) == len(used):
        raise InputError(
            f"DM-RS would take all {len(used)} symbol(s), and leave none for data. "
            "Give more --slot-symbols, fewer --dmrs-symbols, or --dmrs-symbols none."
        )
    return dmrs


def _usual_dmrs(used: range) -> list[int]:
    """Place DM-RS with one additional position (TS 38.211 Table 6.4.1.1.3-3): type A from symbol 0, else B."""
    if used.start == 0 and len(used) >= 4:
        additional = [symbol for least, symbol in ((8, 7), (10, 9), (13, 11)) if len(used) >= least]
        return [2, *additional[-1:]]
    additional = [symbol for least, symbol in ((5, 4), (8, 6), (10, 8), (12, 10)) if len(used) >= least]
    return [used.start + symbol for symbol in (0, *additional[-1:])]
