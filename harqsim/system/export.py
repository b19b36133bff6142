"""Code-block BLER by MCS and size, in the files of system-level simulators. docs/system-level.md describes them."""

import json
import logging
import shlex
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from harqsim.base.arrays import Floats
from harqsim.base.errors import InputError, number, one_of, warn
from harqsim.base.files import PathLike, check_output, write_atomically
from harqsim.base.text import printable
from harqsim.base.version import __version__
from harqsim.codes.mcs import Mcs, entries
from harqsim.codes.nr.segmentation import choose_graph
from harqsim.link.commands import measure_command
from harqsim.system.calibration_file import CALIBRATION_FILE, conditions_of, read_calibration
from harqsim.system.code_blocks import BlockCurve, block_curves, users_function
from harqsim.system.options import MAX_ERROR_DB, TARGETS
from harqsim.tables.naming import Tables
from harqsim.tables.settings import decoder_of
from harqsim.tables.table import facts

Curves = Mapping[int, list[BlockCurve]]

_LEAST_BLER = 1e-5  # a curve is extrapolated down to this, and is 0 beyond
_SIONNA_STEP_DB, _LENA_STEP_DB = 0.05, 0.02
_SIONNA_RANGE_DB = (-5, 30)  # the default ends of the grid on which Sionna keeps its tables
_SIONNA_MAX_EFFECTIVE_DB = 30  # the default of its EESM's sinr_eff_max_db
# Sionna's category 0 is the uplink, and 1 the downlink. Without transform precoding, they share three MCS tables.
_SIONNA_CATEGORIES = {"nr-1": "01", "nr-2": "01", "nr-3": "01", "nr-4": "1", "nr-tp-1": "0", "nr-tp-2": "0"}
_SIZES = "256,3840,8448"


class Betas(NamedTuple):
    values: list[float]  # EESM's β for each MCS of the table
    origin: str  # a sentence that names the channel on which they were fitted


_NO_BETAS = Betas([], "")


def export_bler(
    tables: Tables, path: PathLike, to: str, *, calibration: pd.DataFrame | None = None, force: bool = False
) -> None:
    """Write BLER curves and EESM's β in the form that a system-level simulator reads.

    Parameters
    ----------
    tables : path, or a list or dict of Table or path
        AWGN curves of every MCS of an NR table, each at several code block sizes. Curves from another tool or a
        `CustomLink` will do, if each has its MCS, that MCS's rate, and its size as `cbs`.
    path : path
        The file: .json for Sionna, and .h, .cc or .inc for 5G-LENA.
    to : {'sionna', '5g-lena'}
        The simulator.
    calibration : pandas.DataFrame, optional
        The result of `calibrate`, which gives β. The default is what `harqsim calibrate` left in the tables' folder.
        The file names the channel that β is for.
    force : bool, default False
        Replace the file if it exists.

    Examples
    --------
    Real curves come from `measure`, or from another tool. These are made up, for each MCS of nr-2 at two sizes:

    >>> import pathlib, tempfile, harqsim
    >>> points = list(enumerate([0.99, 0.5, 0.01]))
    >>> rows = [f"{mcs},{cbs},{mcs + i / 2},{bler}" for mcs in range(28) for cbs in (500, 2000) for i, bler in points]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "mine.csv").write_text("\\n".join(["mcs,cbs,snr_db,bler", *rows]))
    ...     export_bler(harqsim.load_all(f"{folder}/mine.csv", mcs_table="nr-2"), f"{folder}/bler.json", to="sionna")
    ...     pathlib.Path(folder, "bler.json").exists()
    True
    """
    to = one_of("--to", to, TARGETS)
    check_output(path, (".json",) if to == "sionna" else (".h", ".cc", ".inc"), overwrite=force)
    curves = block_curves(tables, f"--to {to}", is_for_export=True)
    first = next(iter(curves.values()))[0]
    table = str(first.link.settings()["mcs_table"])
    known = list(_SIONNA_CATEGORIES) if to == "sionna" else ["nr-1", "nr-2"]
    if table not in known:
        raise InputError(f"{to} has no MCS table {table}. Measure one of {', '.join(known)}.")
    _check_sizes(curves, entries(table), to)
    betas = _betas(_stored_calibration(curves) if calibration is None else calibration, table)
    text = _sionna(curves, table, betas) if to == "sionna" else _lena(curves, table, betas)
    write_atomically(path, text.encode())


def _check_sizes(curves: Curves, table: Mapping[int, Mcs], to: str) -> None:
    """Raise if any MCS of `table` lacks the code block sizes that the simulator `to` needs.

    In Sionna, an MCS with fewer than two sizes always fails. In 5G-LENA, one with no size always succeeds.
    """

    def is_whole(mcs: Mcs) -> bool:
        own = curves.get(mcs.number, [])
        if to == "sionna":
            return len({curve.bits for curve in own}) > 1
        return {choose_graph(bits, mcs.code_rate).number for bits in (1, 8448)} <= set(map(_graph, own))

    if lacking := [str(index) for index, mcs in table.items() if not is_whole(mcs)]:
        first = next(iter(curves.values()))[0]
        needs = "two sizes or more" if to == "sionna" else "a size on each base graph that it can use"
        if not facts(first.table).is_own or users_function(first.table):
            raise InputError(f"{to} needs {needs} for every MCS. Add curves for MCS {', '.join(lacking)}.")
        link = {
            name: value for name, value in decoder_of(first.table.link).items() if value and name in first.table.link
        }
        words = shlex.split(measure_command(link | {"mcs": first.mcs}))
        words[words.index("--mcs") + 1] = ",".join(lacking)
        words += ["--message-bits", _SIZES, "--min-per", "0.01", "-o", str(Path(first.table.path or "tables/t").parent)]
        raise InputError(
            f"{to} needs {needs} for every MCS, and {len(lacking)} lack that. Add them: {shlex.join(words)}"
        )


def _graph(curve: BlockCurve) -> int:
    return int(curve.link.settings()["base_graph"])


def _stored_calibration(curves: Curves) -> pd.DataFrame | None:
    """Read the calibration that lies beside the tables, if they all come from one folder."""
    paths = [curve.table.path for own in curves.values() for curve in own]
    files = {Path(path).parent / CALIBRATION_FILE for path in paths}
    if not all(paths) or len(files) > 1:
        return None
    (file,) = files
    return read_calibration(file) if file.is_file() else None


def _betas(calibration: pd.DataFrame | None, table: str) -> Betas:
    log = logging.getLogger("harqsim")
    if calibration is None:
        log.info("The tables are not calibrated, so the file has no β for EESM.")
        return _NO_BETAS
    own = calibration[(calibration.mcs_table == table) & calibration.beta.notna()]
    if "eesm_error_db" in own:  # an older calibration kept the β of a failed fit
        own = own[~(own.eesm_error_db.abs() > MAX_ERROR_DB)]
    by_mcs = dict(zip(own.mcs, own.beta, strict=True))
    if missing := [str(index) for index in entries(table) if index not in by_mcs]:
        warn(
            f"The calibration lacks a β for MCS {', '.join(missing)} of {table}, so the file has none. "
            "Run harqsim calibrate again, and heed its warnings."
        )
        return _NO_BETAS
    values = [number(f"The β of MCS {index}", by_mcs[index], 1e-3, 1e6) for index in entries(table)]
    origin = f"EESM's beta was fitted for {printable(conditions_of(own))}."
    log.info(origin)
    return Betas(values, origin)


def _sinrs_db(curves: Iterable[BlockCurve], step_db: float) -> Floats:
    """Return SINRs in steps of `step_db`, over which every curve's BLER falls from near 1 to `_LEAST_BLER`."""
    ends = np.array([(curve.sinr_for(0.9995), curve.sinr_for(_LEAST_BLER)) for curve in curves])
    steps = np.arange(np.floor(ends.min() / step_db) - 1, np.ceil(ends.max() / step_db) + 2)
    return np.asarray(np.round(steps * step_db, 6))


def _blers(curve: BlockCurve, sinr_db: Floats) -> list[float]:
    blers = curve.bler(sinr_db)
    return [float(f"{bler:.6g}") for bler in np.where(blers < _LEAST_BLER, 0, blers)]


def _about(curves: Curves, table: str, betas: Betas) -> str:
    first = next(iter(curves.values()))[0]
    link, made_by = first.link.settings(), "converted from a user's own curves"
    if facts(first.table).is_own:
        made_by = f"{link['algorithm']} decoding, {link['iterations']} iterations"
        made_by += f", behind the user's own {printable(own)}" if (own := users_function(first.table)) else ""
    return (
        f"Code-block BLER over AWGN for the MCS table {table}, by harqsim {__version__}: {made_by}. "
        f"Past its last point, each curve is extrapolated to {_LEAST_BLER:g}. "
        f"{betas.origin}"
    ).strip()


def _sionna(curves: Curves, table: str, betas: Betas) -> str:
    by_mcs, ends = {}, []
    for mcs, own in curves.items():
        sinr_db = _sinrs_db(own, _SIONNA_STEP_DB)
        by_mcs[mcs] = {"SNR_db": sinr_db.tolist(), "CBS": {each.bits: {"BLER": _blers(each, sinr_db)} for each in own}}
        ends += [int(np.floor(sinr_db[0])), int(np.ceil(sinr_db[-1]))]
    advice = _sionna_advice(table, min(ends), max(ends))
    for sentence in advice:
        warn(sentence)
    index = table[-1]
    document = {"_comment": " ".join([_about(curves, table, betas), *advice]), "_mcs_table": table}
    tables = {"category": {each: {"index": {index: {"MCS": by_mcs}}} for each in _SIONNA_CATEGORIES[table]}}
    return json.dumps(document | tables | ({"index": {index: betas.values}} if betas.values else {})) + "\n"


def _sionna_advice(table: str, lowest_db: int, highest_db: int) -> list[str]:
    """List the arguments that Sionna needs to use these curves rightly, each in a sentence."""
    advice = []
    if table.startswith("nr-tp"):
        advice.append(
            f"Sionna takes category 0 for nr-{table[-1]} by default, so call PHYAbstraction with "
            "transform_precoding=True."
        )
    if lowest_db < _SIONNA_RANGE_DB[0] or highest_db > _SIONNA_RANGE_DB[1]:
        grid = f"snr_db_interp_min_max_delta=({lowest_db}, {highest_db}, {_SIONNA_STEP_DB})"
        advice.append(f"The curves pass Sionna's default range of SNRs, so give PHYAbstraction {grid}.")
    if highest_db > _SIONNA_MAX_EFFECTIVE_DB:
        advice.append(
            f"Sionna caps the effective SINR at {_SIONNA_MAX_EFFECTIVE_DB} dB, so give PHYAbstraction "
            f"sinr_effective_fun=EESM(sinr_eff_max_db={highest_db})."
        )
    return advice


def _lena(curves: Curves, table: str, betas: Betas) -> str:
    """Return the C++ source of 5G-LENA's constants. 5G-LENA never interpolates, so the curves have fine steps."""
    index = table[-1]
    lines = textwrap.wrap(_about(curves, table, betas), 116, initial_indent="// ", subsequent_indent="// ")
    lines += [f"// These replace the constants of the same names in model/nr-eesm-t{index}.cc.", ""]
    if betas.values:
        lines += [f"static const std::vector<double> BetaTable{index} = {_braced(betas.values)};", ""]
    lines.append(f"static const NrEesmErrorModel::SimulatedBlerFromSINR BlerForSinr{index} = {{")
    for graph in 1, 2:
        lines.append(f"  {{ // base graph {graph}")
        for mcs, own in curves.items():
            lines.append(f"    {{ // MCS {mcs}")
            for size, curve in _lena_list(own, graph, entries(table)[mcs]).items():
                sinr_db = _sinrs_db([curve], _LENA_STEP_DB)
                lists = _braced(sinr_db.tolist()), _braced(_blers(curve, sinr_db))
                lines.append(
                    f"      {{{size}U, NrEesmErrorModel::DoubleTuple{{\n        {lists[0]},\n        {lists[1]}}}}},"
                )
            lines.append("    },")
        lines.append("  },")
    return "\n".join([*lines, "};", ""])


def _lena_list(curves: list[BlockCurve], graph: int, mcs: Mcs) -> dict[int, BlockCurve]:
    """Choose the curves of one MCS for 5G-LENA's list of base graph `graph`, keyed by rising lifted size.

    The lifted size is K, a code block's bits with its fillers. 5G-LENA chooses the base graph by applying the
    standard's rule to K, not to the payload. So it looks for the largest blocks of base graph 2 in the list of base
    graph 1, and their curves must be there too.
    """
    by_size = {_lifted_size(curve): curve for curve in curves if _graph(curve) == graph}
    for curve in curves if graph == 1 else ():
        if choose_graph(_lifted_size(curve), mcs.code_rate).number == 1 and _graph(curve) == 2:
            by_size[_lifted_size(curve)] = curve
    return dict(sorted(by_size.items()))


def _lifted_size(curve: BlockCurve) -> int:
    return curve.link.chain.code.blocks[0].size


def _braced(values: Iterable[float]) -> str:
    return "{" + ", ".join(map(repr, values)) + "}"
