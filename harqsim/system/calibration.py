"""Fits EESM's β for each MCS, and measures how well EESM and MIESM predict real decodings on a fading channel."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harqsim.base import notebook
from harqsim.base.arrays import Flags, Floats
from harqsim.base.errors import InputError, warn
from harqsim.base.keywords import spelt_out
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
from harqsim.system.options import MAX_ERROR_DB, CalibrationOptions
from harqsim.tables.naming import Tables
from harqsim.tables.table import facts

_CHUNK, _QUANTILES = 64, 256
_AIMS = 4  # how often a slot's mean SNR is corrected towards the wanted effective SNR
_ELEMENTS = 144  # the data elements of a resource block in a full slot
_USUAL_PRBS = 25
_BEYOND_DB = 0.25  # the margin of the sampled effective SNRs beyond each end of the waterfall
_BETAS = (0.3, 3000.0)
_COMPARED_BLERS = (0.5, 0.1)
_MOST_BINS, _BLOCKS_PER_BIN = 12, 16  # the bins of the plotted points
_LEANING = 0.4  # added to the squared error if β is a factor e from the value at which EESM agrees with MIESM
_CLEARLY_WORSE = 0.5  # the rise in squared errors that tells two values of β apart
_FEWEST_OUTCOMES = 5  # locating a waterfall takes this many failures, and this many successes


class Decodings(NamedTuple):
    """The outcomes of decoding code blocks, each on its own realisation of the channel."""

    failed: Flags
    miesm_db: Floats
    sinrs: Floats  # (blocks, quantiles): quantiles of each block's SINRs, which stand in for all of them


class Fit(NamedTuple):
    """The result for one MCS."""

    row: dict[str, Any]
    points: dict[str, list[list[float]]]  # the SNRs and BLERs to draw, for "eesm", "miesm" and "awgn"


@spelt_out("tables")
def calibrate(
    tables: Tables,
    channel: OtherChannel,
    options: CalibrationOptions,
    pool: WorkerPool,
    progress: Report | None = None,
) -> pd.DataFrame:
    """Fit EESM's β for each MCS to real decodings on a channel, and check EESM and MIESM against further decodings.

    Parameters
    ----------
    tables : Table, path, or a list or dict of those
        The curves of the MCSs over AWGN.
    progress : callable, optional
        A function that is called with the work done and the total work.

    Returns
    -------
    pandas.DataFrame
        One row for each MCS, with these columns:

        - mcs, mcs_table, code_block_bits: the link.
        - beta: EESM's β as a plain ratio. Where a fit fails, it is NaN, and a warning says so.
        - eesm_error_db, miesm_error_db: the effective SNR that real decodings need, less the AWGN curve's, at a BLER of
          0.5 or 0.1, whichever is further off. They come from realisations that the fit has not seen.
        - channel, conditions: the channel's name, and the options of the channel and the receiver.

    Examples
    --------
    >>> from harqsim import LdpcLink, measure
    >>> table = measure(LdpcLink(mcs=4, prbs=2), snr=[-3, -2.5, -2, -1.5, -1, -0.5], max_packets=200)
    >>> bool(abs(calibrate(table, channel="TDLC300-100", slots=128).miesm_error_db[0]) < 1)
    True
    """
    calibration = Calibration(tables, channel, options)
    calibration.run(pool, progress or notebook.progress_display(notebook.percent_done))
    return calibration.frame()


class Calibration:
    """One run of `calibrate`. It fits each MCS as soon as it can, so an interrupted run keeps the finished ones."""

    def __init__(self, tables: Tables, channel: OtherChannel, options: CalibrationOptions) -> None:
        if not channel[ChannelOptions].has_taps:
            raise InputError(
                "Calibrating needs a multipath channel, such as --channel TDLC300-100 --rx-antennas 2. Add one."
            )
        self._changes, self._seed = channel.given(), options.seed
        by_mcs = block_curves(tables, "calibrate")
        self._curves = [_largest(curves, self._changes.get("prbs")) for curves in by_mcs.values()]
        self._links = [_on_channel(curve, self._changes) for curve in self._curves]
        self._chunks = 2 * math.ceil(options.slots / _CHUNK / 2)  # the chunks of slots for each MCS
        self.fits: list[Fit] = []

    def run(self, pool: WorkerPool, progress: Report | None) -> None:
        ranges_db = [_sampled_range_db(curve) for curve in self._curves]
        tasks = [
            (link, *range_db, self._seed, curve.mcs, chunk)
            for curve, link, range_db in zip(self._curves, self._links, ranges_db, strict=True)
            for chunk in range(self._chunks)
        ]
        for message in self._links[-1].warnings(ranges_db[-1][1], is_failing=False):
            warn(message)
        found: dict[int, Decodings] = {}
        submitted = 0
        with pool.executor() as executor:
            while len(found) < len(tasks):
                while submitted < min(len(tasks), len(found) + executor.capacity):
                    executor.submit(submitted, decode_chunk, *tasks[submitted])
                    submitted += 1
                found.update(executor.collect(0.1))
                self._fit_finished(found)
                if progress:
                    progress(len(found) * _CHUNK, len(tasks) * _CHUNK)

    def frame(self) -> pd.DataFrame:
        """Return a row for each MCS that is finished."""
        frame = pd.DataFrame([fit.row for fit in self.fits])
        frame["mcs_table"] = facts(self._curves[0].table).mcs_table
        frame["channel"] = self._links[0].settings()["channel"]
        frame["conditions"] = self._conditions()
        frame.attrs["curves"] = {fit.row["mcs"]: fit.points for fit in self.fits}
        return frame

    def _fit_finished(self, found: Mapping[int, Decodings]) -> None:
        """Fit each next MCS in turn whose decodings are all in `found`, which holds the results by task number."""
        while len(self.fits) < len(self._curves):
            done = len(self.fits)
            tasks = range(done * self._chunks, (done + 1) * self._chunks)
            if not all(task in found for task in tasks):
                return
            self.fits.append(_fit(self._curves[done], [found[task] for task in tasks]))

    def _conditions(self) -> str:
        """Return the channel and receiver options, and any other options that were given, as "name=value" text."""
        settings = self._links[0].settings()
        names = [name for name in settings if name in ChannelOptions.declared() or name in self._changes]
        names.sort(key=lambda name: (name != "channel", name))  # equal conditions must give equal text
        return " ".join(f"{name.replace('_', '-')}={_in_words(settings[name])}" for name in names)


def _in_words(value: Any) -> str:
    """Write a setting without commas, which a spreadsheet could take for separators or decimal marks."""
    if isinstance(value, tuple):
        return "/".join(map(_in_words, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _sampled_range_db(curve: BlockCurve) -> tuple[float, float]:
    """Return the range of effective SNRs, in dB, at which slots are decoded: the waterfall plus a margin."""
    return curve.sinr_for(0.98) - _BEYOND_DB, curve.sinr_for(0.02) + _BEYOND_DB


def _largest(curves: list[BlockCurve], prbs: int | None) -> BlockCurve:
    """Pick the largest code block that fits the slot, since a long block has the sharpest waterfall."""
    fitting = [each for each in curves if each.link.slot_ms or each.link.symbols <= _ELEMENTS * (prbs or _USUAL_PRBS)]
    return (fitting or curves[:1])[-1]


def _on_channel(curve: BlockCurve, changes: Mapping[str, Any]) -> CodedLink:
    """Return the curve's link with the channel options in `changes`.

    A link with no slot allocation gets `_USUAL_PRBS` PRBs, or more if it needs them, unless `changes` sets `prbs`.
    """
    prbs = {} if curve.link.slot_ms else {"prbs": max(_USUAL_PRBS, math.ceil(curve.link.symbols / _ELEMENTS))}
    return moved(curve.name, curve.table.link, prbs | dict(changes))[0]


def decode_chunk(link: CodedLink, low_db: float, high_db: float, seed: int, *place: int) -> Decodings:
    """Decode `_CHUNK` slots on a worker, with random numbers that depend on `seed` and `place`.

    Each realisation of the channel gets a mean SNR that brings its effective SNR between `low_db` and `high_db`, where
    a decoding tells most about the waterfall.
    """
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


def _fit(curve: BlockCurve, chunks: list[Decodings]) -> Fit:
    """Fit β on the even-numbered `chunks`, and measure the errors of EESM and MIESM on the odd-numbered ones."""
    fitted, unseen = _joined(chunks[0::2]), _joined(chunks[1::2])
    beta, is_well_determined = _best_beta(curve, fitted)
    effective = {"eesm": eesm_db(unseen.sinrs.astype(float), beta), "miesm": unseen.miesm_db}
    errors_db = {f"{name}_error_db": _error_db(curve, x, unseen.failed) for name, x in effective.items()}
    bins = min(_MOST_BINS, len(unseen.failed) // _BLOCKS_PER_BIN)
    edges = np.linspace(*_sampled_range_db(curve), bins + 1)
    points = {name: _binned(x, unseen.failed, edges) for name, x in effective.items()}
    sinr_db = np.linspace(edges[0], curve.sinr_for(0.005), 50)
    points["awgn"] = [sinr_db.tolist(), curve.bler(sinr_db).tolist()]
    if not abs(errors_db["eesm_error_db"]) <= MAX_ERROR_DB:
        warn(
            f"MCS {curve.mcs} gets no β: its decodings on this channel do not follow the AWGN curve within "
            f"{MAX_ERROR_DB:g} dB. The channel estimate may be too poor, or the slots too few. "
            "Try --estimation lmmse or perfect, or more --slots."
        )
        beta, points["eesm"] = math.nan, [[], []]
    elif not is_well_determined:
        warn(f"This channel says little of the β of MCS {curve.mcs}. Calibrate on one with a longer delay spread.")
    return Fit({"mcs": curve.mcs, "beta": beta, **errors_db, "code_block_bits": curve.bits}, points)


def _best_beta(curve: BlockCurve, decodings: Decodings) -> tuple[float, bool]:
    """Find the β whose predicted BLER has the least squared error, and tell whether the decodings determine it well.

    A small penalty pulls β towards the value at which EESM agrees with MIESM, which decides if the decodings do not.
    """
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
    is_well_determined = min(misfit(best / 2), misfit(best * 2)) >= misfit(best) + _CLEARLY_WORSE
    return float(f"{best:.4g}"), is_well_determined


def _error_db(curve: BlockCurve, effective_db: Floats, failed: Flags) -> float:
    """Measure how far the real waterfall lies from the AWGN curve, in dB. NaN means that the decodings show none.

    The real waterfall is modelled as a Gaussian tail, with the middle and the width of greatest likelihood.
    """
    from scipy.optimize import minimize
    from scipy.special import log_ndtr, ndtri

    def negative_log_likelihood(guess: Floats) -> float:
        return -float(log_ndtr(np.where(failed, 1, -1) * (guess[0] - effective_db) / np.exp(guess[1])).sum())

    if min(failed.sum(), (~failed).sum()) < _FEWEST_OUTCOMES:
        return math.nan
    middle, log_width = minimize(negative_log_likelihood, [curve.sinr_for(0.5), -1.5], method="Nelder-Mead").x
    if not effective_db.min() <= middle <= effective_db.max() or log_width > math.log(np.ptp(effective_db)):
        return math.nan  # the waterfall would be a guess beyond the decodings
    gaps = [middle - math.exp(log_width) * float(ndtri(bler)) - curve.sinr_for(bler) for bler in _COMPARED_BLERS]
    return float(max(gaps, key=abs))


def _binned(effective_db: Floats, failed: Flags, edges: Floats) -> list[list[float]]:
    counts, sums, errors = (np.histogram(effective_db, edges, weights=w)[0] for w in (None, effective_db, 1.0 * failed))
    shown = (errors > 0) & (counts >= 10)
    return [(sums[shown] / counts[shown]).tolist(), (errors[shown] / counts[shown]).tolist()]
