"""The resource grid of one slot. Symbols go to the MIMO layers in turn, then up in frequency, then in time."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqsim.base.errors import InputError, flag, warn
from harqsim.radio.options import SLOT_SYMBOLS, GridOptions
from harqsim.simd.layout import Indices

CYCLIC_PREFIX = 144 / 2048  # the prefix's length, as a share of an OFDM symbol's useful time
_SPACINGS = (15, 30, 60, 120)
_COUNTED_ELEMENTS = 156  # the most elements of a resource block that count for a transport block's size
_PDSCH_START = 2  # two symbols are left to the control channel
# Pairs of (least duration, additional DM-RS position): TS 38.211 Tables 6.4.1.1.3-3 and 7.4.1.1.2-3.
_TYPE_A = (8, 7), (10, 9), (13, 11)
_PUSCH_TYPE_B = (5, 4), (8, 6), (10, 8), (12, 10)
_PDSCH_TYPE_B = (5, 4), (8, 6), (9, 7), (11, 8), (12, 9)


@dataclass(frozen=True)
class Grid:
    prbs: int
    scs: int  # in kHz
    first_symbol: int
    slot_symbols: int
    dmrs_symbols: tuple[int, ...]
    layers: int
    rnti: int | None = None  # the RNTI and the cell ID are both set if the standard's sequences are on
    cell_id: int | None = None
    is_downlink: bool = False
    cdm_groups: int = 2  # the CDM groups without data; with 1, the odd subcarriers of the DM-RS symbols carry data

    @classmethod
    def of(cls, options: GridOptions) -> Self | None:
        if options.prbs is None:
            for name in options.given():
                raise InputError(f"{flag(name)} describes a slot. Add its size, such as --prbs 25, or drop the option.")
            return None
        if options.scs not in (None, *_SPACINGS):
            raise InputError(f"--scs is {options.scs}; it must be 15, 30, 60 or 120, in kHz.")
        if isinstance(options.mimo_layers, str):
            raise InputError(
                "--mimo-layers auto follows a reported rank, and so is for simulate with --link-adaptation. "
                "Here, give a number of layers, or several, as in --mimo-layers 1,2."
            )
        usual_first = _PDSCH_START if options.downlink else 0
        first = usual_first if options.first_symbol is None else options.first_symbol
        count = options.slot_symbols or SLOT_SYMBOLS - first
        if first + count > SLOT_SYMBOLS:
            raise InputError(
                f"--first-symbol {first} and --slot-symbols {count} pass the end of a slot of {SLOT_SYMBOLS} symbols. "
                f"Use --slot-symbols {SLOT_SYMBOLS - first} or fewer, or an earlier --first-symbol."
            )
        layers = options.mimo_layers or 1
        cdm_groups = _cdm_groups(options, layers)
        dmrs = _dmrs_symbols(options, range(first, first + count), cdm_groups)
        rnti, cell_id = options.rnti, options.cell_id
        if rnti is not None or cell_id is not None:
            rnti, cell_id = 1 if rnti is None else rnti, cell_id or 0
        scs = options.scs or 15
        return cls(options.prbs, scs, first, count, dmrs, layers, rnti, cell_id, options.downlink, cdm_groups)

    def settings(self) -> dict[str, Any]:
        return {
            "prbs": self.prbs,
            "downlink": self.is_downlink or None,
            "scs": self.scs,
            "first_symbol": self.first_symbol,
            "slot_symbols": self.slot_symbols,
            "dmrs_symbols": self.dmrs_symbols or "none",
            "dmrs_cdm_groups": self.cdm_groups
            if self.dmrs_symbols and (self.is_downlink or self.cdm_groups == 1)
            else None,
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
        """The OFDM symbols that hold any data."""
        used = range(self.first_symbol, self.first_symbol + self.slot_symbols)
        return [symbol for symbol in used if self.cdm_groups == 1 or symbol not in self.dmrs_symbols]

    @property
    def symbols(self) -> int:
        """The number of modulation symbols that the grid holds, on all layers."""
        per_prb = 12 * self.slot_symbols - 6 * self.cdm_groups * len(self.dmrs_symbols)
        return per_prb * self.prbs * self.layers

    @property
    def counted_symbols(self) -> int:
        """The number of symbols that count for a transport block's size (TS 38.214 §5.1.3.2)."""
        return min(self.symbols, _COUNTED_ELEMENTS * self.prbs * self.layers)

    def places(self, elements: range) -> tuple[Indices, Indices]:
        """Return the OFDM symbols and the subcarriers of the data elements with these indices in mapping order."""
        times, subcarriers = _data_places(self)[:, elements.start : elements.stop : elements.step].copy()
        return times, subcarriers


@functools.lru_cache(32)
def _data_places(grid: Grid) -> Indices:
    is_data = np.zeros((SLOT_SYMBOLS, grid.subcarriers), np.bool_)
    is_data[grid.data_symbols] = True
    is_data[list(grid.dmrs_symbols), ::2] = False
    return np.array(np.nonzero(is_data), np.int32)


def _cdm_groups(options: GridOptions, layers: int) -> int:
    if isinstance(options.dmrs_symbols, str):
        if options.dmrs_cdm_groups:
            warn("--dmrs-cdm-groups changes nothing here: there are no DM-RS.")
        return 2
    if options.dmrs_cdm_groups == 1 and layers > 2:
        raise InputError(
            f"--mimo-layers {layers} needs two CDM groups, since one has DM-RS ports for two layers. "
            "Give --dmrs-cdm-groups 2, or at most 2 layers."
        )
    return options.dmrs_cdm_groups or (1 if options.downlink and layers <= 2 else 2)


def _dmrs_symbols(options: GridOptions, used: range, cdm_groups: int) -> tuple[int, ...]:
    if isinstance(options.dmrs_symbols, str):
        return ()
    dmrs = tuple(sorted(set(options.dmrs_symbols or _usual_dmrs(used, options.downlink))))
    if outside := [symbol for symbol in dmrs if symbol not in used]:
        raise InputError(
            f"--dmrs-symbols has {outside[0]}, outside the allocation's symbols {used[0]} to {used[-1]}. "
            "Symbols count from 0 at the slot's start. Choose some of those, or drop the option."
        )
    if len(dmrs) == len(used) and cdm_groups == 2:
        raise InputError(
            f"DM-RS would take all {len(used)} symbol(s), and leave none for data. "
            "Give more --slot-symbols, fewer --dmrs-symbols, or --dmrs-symbols none."
        )
    return dmrs


def _usual_dmrs(used: range, is_downlink: bool) -> list[int]:
    """Place DM-RS with one additional position: by mapping type A where the allocation allows it, else by type B."""
    is_type_a = used.start <= _PDSCH_START and len(used) >= 3 if is_downlink else used.start == 0 and len(used) >= 4
    if is_type_a:
        additional = [symbol for least, symbol in _TYPE_A if used.stop >= least]
        return [2, *additional[-1:]]
    additional = [symbol for least, symbol in (_PDSCH_TYPE_B if is_downlink else _PUSCH_TYPE_B) if len(used) >= least]
    return [used.start + symbol for symbol in (0, *additional[-1:])]
