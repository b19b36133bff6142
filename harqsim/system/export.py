"""Code-block BLER by MCS and size, in the files of system-level simulators. docs/system-level.md describes them."""

import json
import logging
import os
import shlex
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, number, one_of, warn
from harqsim.base.files import PathLike, check_output, read_bytes, write_atomically
from harqsim.base.text import decimal_mark, decode, key, parse_number, split_rows
from harqsim.base.version import __version__
from harqsim.codes.mcs import Mcs, entries
from harqsim.codes.nr.segmentation import choose_graph
from harqsim.formats.filetypes.json_ import SIONNA_TABLES
from harqsim.link.commands import measure_command
from harqsim.system.code_blocks import BlockCurve, block_curves
from harqsim.system.options import CALIBRATION_FILE, TARGETS
from harqsim.tables.naming import Tables
from harqsim.tables.settings import decoder_of
from harqsim.tables.table import facts

Curves = Mapping[int, list[BlockCurve]]

_LEAST_BLER = 1e-5  # a curve is extrapolated down to this, and is 0 beyond
_SIONNA_STEP_DB, _LENA_STEP_DB = 0.05, 0.02
_SIONNA_RANGE_DB = (-5, 30)  # of the grid on which it keeps its tables, by default
_SIZES = "256,3840,8448"


def export_bler(
    tables: Tables, path: PathLike, to: str, *, calibration: pd.DataFrame | None = None, force: bool = False
) -> None:
    """Write AWGN tables of every MCS of an NR table, each at several sizes, for "sionna" or "5g-lena".

    EESM's β comes from `calibration`, a frame from `calibrate`, or else from what `harqsim calibrate` left in the
    folder. An existing file is replaced only with `force`.
    """
    to = one_of("--to", to, TARGETS)
    check_output(path, (".json",) if to == "sionna" else (".h", ".cc", ".inc"), overwrite=force)
    curves = block_curves(tables, f"--to {to}", is_for_nr=True)
    first = next(iter(curves.values()))[0]
    table = str(facts(first.table).mcs_table)
    known = sorted(set(SIONNA_TABLES.values())) if to == "sionna" else ["nr-1", "nr-2"]
    if table not in known:
        raise InputError(f"{to} has no MCS table {table}. Measure one of {', '.join(known)}.")
    _check_sizes(curves, entries(table), to)
    betas = _betas(tables, calibration, table)
    text = _sionna(curves, table, betas) if to == "sionna" else _lena(curves, table, betas)
    write_atomically(path, text.encode())


def _check_sizes(curves: Curves, table: Mapping[int, Mcs], to: str) -> None:
    """Sionna lets an MCS with fewer than two sizes always fail, and 5G-LENA one with no size always pass."""

    def is_whole(mcs: Mcs) -> bool:
        own = curves.get(mcs.number, [])
        if to == "sionna":
            return len({curve.bits for curve in own}) > 1
        return {choose_graph(bits, mcs.code_rate).number for bits in (1, 8448)} <= set(map(_graph, own))

    if lacking := [str(index) for index, mcs in table.items() if not is_whole(mcs)]:
        first = next(iter(curves.values()))[0]
        link = {
            name: value for name, value in decoder_of(first.table.link).items() if value and name in first.table.link
        }
        words = shlex.split(measure_command(link | {"mcs": first.mcs}))
        words[words.index("--mcs") + 1] = ",".join(lacking)
        words += ["--message-bits", _SIZES, "--min-per", "0.01", "-o", str(Path(first.table.path or "tables/t").parent)]
        needs = "two sizes or more" if to == "sionna" else "a size on each base graph that it can use"
        raise InputError(
            f"{to} needs {needs} for every MCS, and {len(lacking)} lack that. Add them: {shlex.join(words)}"
        )


def _graph(curve: BlockCurve) -> int:
    return int(curve.link.settings()["base_graph"])


def _betas(tables: Tables, calibration: pd.DataFrame | None, table: str) -> list[float]:
    stored = Path(tables) / CALIBRATION_FILE if isinstance(tables, str | os.PathLike) else None
    if calibration is None and stored and stored.is_file():
        calibration = _read_calibration(stored)
    if calibration is None:
        logging.getLogger("harqsim").info("The tables are not calibrated, so the file has no β for EESM.")
        return []
    own = calibration[calibration.mcs_table == table]
    by_mcs = dict(zip(own.mcs, own.beta, strict=True))
    if missing := [index for index in entries(table) if index not in by_mcs]:
        warn(f"The calibration lacks MCS {missing[0]} of {table}, so the file has no β. Run harqsim calibrate again.")
        return []
    return [number(f"The β of MCS {index}", by_mcs[index], 1e-3, 1e6) for index in entries(table)]


def _read_calibration(path: Path) -> pd.DataFrame:
    rows = split_rows(decode(read_bytes(path, 2**20), path), path)
    start = next((i for i, row in enumerate(rows) if {"mcs", "beta", "mcstable"} <= set(map(key, row.cells))), None)
    if start is None:
        raise InputError(
            f"{path} lacks the columns mcs, beta and mcs_table. Run harqsim calibrate again, or remove it."
        )
    titles, decimal = list(map(key, rows[start].cells)), decimal_mark(rows) or "."
    cells = [dict(zip(titles, row.cells, strict=False)) for row in rows[start + 1 :]]
    numbers = {title: [parse_number(each.get(title), decimal) for each in cells] for title in ("mcs", "beta")}
    return pd.DataFrame(numbers).assign(mcs_table=[str(each.get("mcstable")).strip().lower() for each in cells])


def _sinrs_db(curves: Iterable[BlockCurve], step_db: float) -> Floats:
    """From where all are 1 to where all are 0."""
    ends = np.array([(curve.sinr_for(0.9995), curve.sinr_for(_LEAST_BLER)) for curve in curves])
    steps = np.arange(np.floor(ends.min() / step_db) - 1, np.ceil(ends.max() / step_db) + 2)
    return np.asarray(np.round(steps * step_db, 6))


def _blers(curve: BlockCurve, sinr_db: Floats) -> list[float]:
    blers = curve.bler(sinr_db)
    return [float(f"{bler:.6g}") for bler in np.where(blers < _LEAST_BLER, 0, blers)]


def _about(curves: Curves, table: str) -> str:
    link = next(iter(curves.values()))[0].link.settings()
    return (
        f"Code-block BLER over AWGN for the MCS table {table}, by harqsim {__version__}: {link['algorithm']} decoding, "
        f"{link['iterations']} iterations. Past its last point, each curve is extrapolated to {_LEAST_BLER:g}."
    )


def _sionna(curves: Curves, table: str, betas: list[float]) -> str:
    """The uplink without transform precoding has the downlink's first three tables, so it gets them too."""
    by_mcs, ends = {}, []
    for mcs, own in curves.items():
        sinr_db = _sinrs_db(own, _SIONNA_STEP_DB)
        by_mcs[mcs] = {"SNR_db": sinr_db.tolist(), "CBS": {each.bits: {"BLER": _blers(each, sinr_db)} for each in own}}
        ends += [int(np.floor(sinr_db[0])), int(np.ceil(sinr_db[-1]))]
    category, index = next(place for place, name in SIONNA_TABLES.items() if name == table)
    categories = ["0", "1"] if category == "1" and index != "4" else [category]
    advice = ""
    if min(ends) < _SIONNA_RANGE_DB[0] or max(ends) > _SIONNA_RANGE_DB[1]:
        grid = f"snr_db_interp_min_max_delta=({min(ends)}, {max(ends)}, {_SIONNA_STEP_DB})"
        advice = f" The curves pass Sionna's default range of SNRs, so give PHYAbstraction {grid}."
        warn(advice.strip())
    document = {"_comment": _about(curves, table) + advice, "_mcs_table": table}
    tables = {"category": {each: {"index": {index: {"MCS": by_mcs}}} for each in categories}}
    return json.dumps(document | tables | ({"index": {index: betas}} if betas else {})) + "\n"


def _lena(curves: Curves, table: str, betas: list[float]) -> str:
    """It never interpolates, so its steps are fine."""
    number = table[-1]
    lines = textwrap.wrap(_about(curves, table), 116, initial_indent="// ", subsequent_indent="// ")
    lines += [f"// These replace the constants of the same names in model/nr-eesm-t{number}.cc.", ""]
    if betas:
        lines += [f"static const std::vector<double> BetaTable{number} = {_braced(betas)};", ""]
    lines.append(f"static const NrEesmErrorModel::SimulatedBlerFromSINR BlerForSinr{number} = {{")
    for graph in 1, 2:
        lines.append(f"  {{ // base graph {graph}")
        for mcs, own in curves.items():
            lines.append(f"    {{ // MCS {mcs}")
            by_size = {each.link.chain.code.blocks[0].size: each for each in own if _graph(each) == graph}
            for size, curve in by_size.items():
                sinr_db = _sinrs_db([curve], _LENA_STEP_DB)
                lists = _braced(sinr_db.tolist()), _braced(_blers(curve, sinr_db))
                lines.append(
                    f"      {{{size}U, NrEesmErrorModel::DoubleTuple{{\n        {lists[0]},\n        {lists[1]}}}}},"
                )
            lines.append("    },")
        lines.append("  },")
    return "\n".join([*lines, "};", ""])


def _braced(values: Iterable[float]) -> str:
    return "{" + ", ".join(map(repr, values)) + "}"
