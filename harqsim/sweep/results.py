"""The rows that `bler`, `show` and `export` give for several curves, with their options and the decoder's cost."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harqsim.analysis.swept import Options, differing_options
from harqsim.analysis.thresholds import required_snr
from harqsim.base.errors import InputError
from harqsim.base.files import PathLike, check_output, write_atomically
from harqsim.codes.options import CodeOptions
from harqsim.formats import export
from harqsim.formats.filetypes import delimited, xlsx
from harqsim.link.config import LinkConfig
from harqsim.tables.frame import columns_of, joined_frame
from harqsim.tables.table import Table, facts

_WRITERS = {".csv": delimited.write_rows, ".xlsx": xlsx.write_rows}


def edges_per_bit(table: Table) -> float:
    """Return the Tanner-graph edges that one decoder iteration updates, per message bit. NaN means unknown."""
    if not (facts(table).is_own and table.details and "schedule" in table.link):
        return math.nan
    from harqsim.link import sizes  # loads numba
    from harqsim.link.stored import options_from

    try:  # build only the channel code, since the files of a user's channel or receiver may be gone
        with warnings.catch_warnings(action="ignore"):
            config = LinkConfig(options_from(table.link))
            first = sizes.of_link(config)
            later = [sizes.of_retransmissions(config, first)] * len(facts(table).earlier_snr)
            codes = [each.code(each.sizes, config[CodeOptions]) for each in (first, *later)]
    except InputError:  # a newer harqsim measured the table
        return math.nan
    edges = 0.0
    for b, block in enumerate(codes[0].blocks):
        heard = np.concatenate([code.selection(code.blocks[b], i) for i, code in enumerate(codes)])
        edges += codes[0].edges(block, heard) or math.nan
    return edges / first.sizes.message_bits


def points_frame(tables: Mapping[str, Table], rounds: int | None) -> pd.DataFrame:
    """Return a row for each point, with the edge updates per bit and each option in which the tables differ."""
    frame = joined_frame(tables, rounds)
    edges = frame["table"].map({name: edges_per_bit(table) for name, table in tables.items()})
    frame["edge_updates_per_bit"] = frame["mean_iterations"] * edges
    return _with_options(frame, differing_options(tables)) if len(tables) > 1 else frame.drop(columns="table")


def needed_frame(
    tables: Mapping[str, Table],
    targets: Sequence[float],
    rounds: int | None,
    *,
    bound: bool,
    options: Options | None = None,
) -> pd.DataFrame:
    """Return the SNR at which each curve reaches each BLER in `targets`, and the decoder's cost at that SNR.

    `bound` adds the gap to the normal approximation. `options` gives further columns by table name, and defaults to the
    options in which the tables differ.
    """
    frames, edges = [], {name: edges_per_bit(table) for name, table in tables.items()}
    for target in targets:
        frame = required_snr(tables, target, rounds=rounds)
        if bound:
            from harqsim.link.bound import with_gaps  # loads numba

            frame = with_gaps(frame, tables, target)
        frames.append(frame.assign(at_bler=target))
    frame = pd.concat(frames, ignore_index=True)
    is_plain = (frame["rho"] == 0) & (frame.get("round", 1) == 1)
    iterations = [_iterations_at(tables[name], snr) for name, snr in zip(frame["table"], frame["snr_db"], strict=True)]
    frame["mean_iterations"] = np.where(is_plain, iterations, np.nan)
    frame["edge_updates_per_bit"] = frame["mean_iterations"] * frame["table"].map(edges)
    return _with_options(frame, differing_options(tables) if options is None else options)


def cost_note(frame: pd.DataFrame, tables: Mapping[str, Table]) -> str:
    """Return a note that the frame's iterations and edge updates assume ideal early stopping.

    It is empty if no decoder stopped early, or if the frame has no iteration counts.
    """
    stopping = [table for table in tables.values() if table.link.get("early_stop") and table.details]
    if not stopping or frame["mean_iterations"].isna().all():
        return ""
    note = "Iterations and edge updates rest on an ideal stop: a block ends as soon as its bits are right."
    is_split = any(detail.code_blocks > detail.packets for table in stopping for detail in table.details)
    return note + " All of a transport block's code blocks are charged the iterations of its slowest." * is_split


def save_curves(tables: Mapping[str, Table], path: PathLike, *, force: bool) -> None:
    """Write several tables into one CSV file or workbook, one beneath the other, with their options as columns."""
    target, options = check_output(path, _WRITERS, overwrite=force), differing_options(tables)
    own_titles, records = dict[str, None](), []
    for name, table in tables.items():
        (titles, *rows), edges = export.rows(table), edges_per_bit(table)
        labels = {title: export.as_text(value) for title, value in {**options[name], "table": name}.items()}
        own_titles |= dict.fromkeys(titles)
        for row in rows:
            record = dict(zip(titles, row, strict=True))
            updates = (record["mean_iterations"] or math.nan) * edges
            records.append(labels | record | {"edge_updates_per_bit": None if math.isnan(updates) else updates})
    titles = list(dict.fromkeys([*own_titles, "edge_updates_per_bit", "table", *next(iter(options.values()))]))
    cells: list[list[Any]] = [[record.get(title) for title in titles] for record in records]
    write_atomically(target, _WRITERS[Path(path).suffix.lower()]([list(map(export.as_text, titles)), *cells]))


def _iterations_at(table: Table, snr_db: float) -> float:
    """Interpolate the decoder's mean iterations at `snr_db`, on the BLER curve of the first transmission."""
    if not table.details:
        return math.nan
    with warnings.catch_warnings(action="ignore"):  # the warnings about this table were already given
        columns = columns_of(table, None)
    is_counted = ~np.isnan(columns["mean_iterations"])
    snrs, iterations = columns["snr_db"][is_counted], columns["mean_iterations"][is_counted]
    return float(np.interp(snr_db, snrs, iterations, left=math.nan, right=math.nan))


def _with_options(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    for title in next(iter(options.values())):
        if title not in frame:
            values = [options[name][title] for name in frame["table"]]
            frame[title] = pd.Series(values, frame.index, object if None in values else None)
    return frame
