"""EESM's β for each MCS, and how far each mapping lies from real decodings."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harqsim.base import notebook
from harqsim.base.arrays import Flags, Floats
from harqsim.base.errors import InputError, warn
from harqsim.base.options import spelt_out
from harqsim.channels.options import ChannelOptions
from harqsim.execution.pool import WorkerPool
from harqsim.execution.seeds import generator
from harqsim.link.chain import Packets
from harqsim.link.config import OtherChannel
from harqsim.link.effective import EffectiveSnr, moved, sinr_steps
from harqsim.link.link import CodedLink, random_words
from harqsim.optimizer.frames import Report
from harqsim.radio.information import eesm_db, information_of, to_steps
from harqsim.simd.layout import from_rows, groups_for, to_rows
from harqsim.system.code_blocks import BlockCurve, block_curves
from harqsim.system.options import CalibrationOptions
from harqsim.tables.naming import Tables
from harqsim.tables.table import facts

_CHUNK, _QUANTILES, _AIMS = 64, 256, 4
_ELEMENTS, _USUAL_PRBS = 144, 25  # of a resource block in a full slot
_BEYOND_DB = 0.25  # by which the realisations reach past both ends of a waterfall
_BETAS = (0.3, 3000.0)
_COMPARED_BLERS = (0.5, 0.1)
_BINS = 12
_LEANING, _TELLING = 0.4, 0.5  # in squared errors: the cost of a factor e from the β of MIESM, and a clear worsening


class Decodings(NamedTuple):
    """Of code blocks, each on its own realisation of the channel."""

    failed: Flags
    miesm_db: Floats
    sinrs: Floats  # (blocks, quantiles), which stand for all a block's own


@spelt_out("tables")
def calibrate(
    tables: Tables,
    channel: OtherChannel,
    options: CalibrationOptions,
    pool: WorkerPool,
    progress: Report | None = None,
) -> pd.DataFrame:
    """For each MCS of some AWGN tables: the `beta` with which EESM fits real decodings on a channel best.

    `eesm_error_db` and `miesm_error_db` are the effective SNR that real decodings need, less the AWGN curve's, at a
    BLER of 0.5 or 0.1, whichever is further off. They come from realisations that the fit has not seen. The
    arguments are the options of `harqsim calibrate`.
    """
    changes, progress = channel.given(), progress or notebook.progress_display(notebook.percent_done)
    if not channel[ChannelOptions].has_taps:
        raise InputError(
            "Calibrating needs a multipath channel, such as --channel TDLC300-100 --rx-antennas 2. Add one."
        )
    curves = [_largest(own, changes.get("prbs")) for own in block_curves(tables, "calibrate").values()]
    links = [_on_channel(curve, changes) for curve in curves]
    chunks = 2 * math.ceil(options.slots / _CHUNK / 2)
    tasks = [
        (link, curve.sinr_for(0.98) - _BEYOND_DB, curve.sinr_for(0.02) + _BEYOND_DB, options.seed, curve.mcs, chunk)
        for curve, link in zip(curves, links, strict=True)
        for chunk in range(chunks)
    ]
    for message in links[-1].warnings(tasks[-1][2], is_failing=False):
        warn(message)
    found = _run(tasks, pool, progress)
    fits = [_fit(curve, found[i * chunks : (i + 1) * chunks]) for i, curve in enumerate(curves)]
    frame = pd.DataFrame([row for row, _ in fits])
    frame["mcs_table"], frame["channel"] = facts(curves[0].table).mcs_table, links[0].settings()["channel"]
    frame.attrs["curves"] = {curve.mcs: drawn for curve, (_, drawn) in zip(curves, fits, strict=True)}
    return frame


def _largest(curves: list[BlockCurve], prbs: int | None) -> BlockCurve:
    """Of those that fit the slot, since a long block has the sharpest waterfall."""
    fitting = [each for each in curves if each.link.slot_ms or each.link.symbols <= _ELEMENTS * (prbs or _USUAL_PRBS)]
    return (fitting or curves[:1])[-1]


def _on_channel(curve: BlockCurve, changes: Mapping[str, Any]) -> CodedLink:
    """A link with no slot of its own gets one that spreads it over the usual bandwidth."""
    prbs = {} if curve.link.slot_ms else {"prbs": max(_USUAL_PRBS, math.ceil(curve.link.symbols / _ELEMENTS))}
    return moved(curve.name, curve.table.link, prbs | dict(changes))[0]


def _run(tasks: list[tuple[Any, ...]], pool: WorkerPool, progress: Report | None) -> list[Decodings]:
    found: dict[int, Decodings] = {}
    submitted = 0
    with pool.executor() as executor:
        while len(found) < len(tasks):
            while submitted < min(len(tasks), len(found) + executor.capacity):
                executor.submit(submitted, decode_chunk, *tasks[submitted])
                submitted += 1
            found.update(executor.collect(0.1))
            if progress:
                progress(len(found) * _CHUNK, len(tasks) * _CHUNK)
    return [found[i] for i in range(len(tasks))]


def decode_chunk(link: CodedLink, low_db: float, high_db: float, seed: int, *place: int) -> Decodings:
    """A task. Each realisation gets the mean SNR that brings it between these effective SNRs, where it tells most."""
    chain, effective, rng = link.chain, EffectiveSnr.of(link), generator(seed, *place)
    course, aims_db = chain.start(_CHUNK, 1, rng), rng.uniform(low_db, high_db, _CHUNK)
    means_db = aims_db
    for _ in range(_AIMS):
        slot = course(0, to_rows(10 ** (means_db[:, None] / 20)), rng)
        means_db = np.minimum(means_db + aims_db - effective.of_code_blocks(sinr_steps(slot, _CHUNK)).min(axis=1), 80)
    parts, messages = [], random_words(rng, groups_for(_CHUNK), link.message_bits)
    for b, (codewords, receptions) in enumerate(chain.send(messages, [(0, slot)], rng)):
        truth = np.ascontiguousarray(codewords[:, : chain.code.blocks[b].size])
        outcome = chain.decode(b, 1, _CHUNK, [Packets(0, receptions, truth, np.ones(_CHUNK, np.bool_))])
        sinrs = np.sort(np.square(from_rows(receptions[0].amplitudes, _CHUNK)))
        quantiles = ((np.arange(_QUANTILES) + 0.5) * sinrs.shape[1] / _QUANTILES).astype(int)
        miesm_db = information_of(chain.modulation).effective_db(to_steps(sinrs))
        parts.append(Decodings(outcome.failed, miesm_db, sinrs[:, quantiles]))
    return _joined(parts)


def _joined(parts: list[Decodings]) -> Decodings:
    return Decodings._make(map(np.concatenate, zip(*parts, strict=True)))


def _fit(curve: BlockCurve, chunks: list[Decodings]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The row, and the points to draw."""
    fitted, unseen = _joined(chunks[0::2]), _joined(chunks[1::2])
    beta = _best_beta(curve, fitted)
    effective = {"eesm": eesm_db(unseen.sinrs.astype(float), beta), "miesm": unseen.miesm_db}
    row: dict[str, Any] = {"mcs": curve.mcs, "beta": beta}
    row |= {f"{name}_error_db": _error_db(curve, x, unseen.failed) for name, x in effective.items()}
    edges = np.linspace(curve.sinr_for(0.98) - _BEYOND_DB, curve.sinr_for(0.02) + _BEYOND_DB, _BINS + 1)
    drawn = {name: _binned(x, unseen.failed, edges) for name, x in effective.items()}
    sinr_db = np.linspace(edges[0], curve.sinr_for(0.005), 50)
    return row | {"code_block_bits": curve.bits}, drawn | {"awgn": [sinr_db.tolist(), curve.bler(sinr_db).tolist()]}


def _best_beta(curve: BlockCurve, decodings: Decodings) -> float:
    """By the least squared error of the predicted BLER. Where decodings say little, it leans to agree with MIESM."""
    sinrs = decodings.sinrs.astype(float)
    effective_db = functools.cache(lambda beta: eesm_db(sinrs, beta))

    def misfit(beta: float) -> float:
        return float(np.square(curve.bler(effective_db(beta)) - decodings.failed).sum())

    coarse = np.geomspace(*_BETAS, 61).tolist()
    like_miesm = min(coarse, key=lambda beta: float(np.square(effective_db(beta) - decodings.miesm_db).sum()))

    def cost(beta: float) -> float:
        return misfit(beta) + _LEANING * math.log(beta / like_miesm) ** 2

    near = min(coarse, key=cost)
    best = min(np.geomspace(near / 1.17, near * 1.17, 31).tolist(), key=cost)
    if min(misfit(best / 2), misfit(best * 2)) < misfit(best) + _TELLING:
        warn(f"This channel says little of the β of MCS {curve.mcs}. Calibrate on one with a longer delay spread.")
    return float(f"{best:.4g}")


def _error_db(curve: BlockCurve, effective_db: Floats, failed: Flags) -> float:
    """The real waterfall is taken as a Gaussian tail, of the likeliest middle and width."""
    from scipy.optimize import minimize
    from scipy.special import log_ndtr, ndtri

    def unlikeliness(guess: Floats) -> float:
        return -float(log_ndtr(np.where(failed, 1, -1) * (guess[0] - effective_db) / np.exp(guess[1])).sum())

    if failed.all() or not failed.any():
        return math.nan
    middle, log_width = minimize(unlikeliness, [curve.sinr_for(0.5), -1.5], method="Nelder-Mead").x
    gaps = [middle - math.exp(log_width) * float(ndtri(bler)) - curve.sinr_for(bler) for bler in _COMPARED_BLERS]
    return float(max(gaps, key=abs))


def _binned(effective_db: Floats, failed: Flags, edges: Floats) -> list[list[float]]:
    counts, sums, errors = (np.histogram(effective_db, edges, weights=w)[0] for w in (None, effective_db, 1.0 * failed))
    shown = (errors > 0) & (counts >= 10)
    return [(sums[shown] / counts[shown]).tolist(), (errors[shown] / counts[shown]).tolist()]
