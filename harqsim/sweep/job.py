"""Measuring one link's table of error counts: the counts so far, the file, and the points to measure next.

A point is one SNR of one curve. `CurveKey` describes the kinds of curve that a table can have.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from harqsim.base.errors import InputError, warn
from harqsim.base.files import read_bytes, write_atomically
from harqsim.base.limits import MAX_COUNT
from harqsim.base.version import __version__
from harqsim.sweep import waterfall
from harqsim.sweep.plan import Plan, StopRule
from harqsim.sweep.point import Point
from harqsim.sweep.progress import packets_beyond
from harqsim.sweep.sampling import DetailedLink, Link
from harqsim.tables import hdf5, safe_hdf5
from harqsim.tables.lock import FileLock
from harqsim.tables.records import CurveKey, Detail, Run, place
from harqsim.tables.settings import facts_of, has_earlier_stream
from harqsim.tables.table import Table, by_curve, common_levels, differences, facts, joined_versions, with_curves

T = TypeVar("T")

_PROBE_PACKETS = 32
_DEFAULT_LEVELS = 16
_CALIBRATION_PER = 0.3  # calibration curves stop at this BLER, since only their middle is used
_WAY_OUT = "Choose another output, or pass --force to replace it."


def stored_table(path: Path) -> Table | None:
    """Read the table at `path`, so that a sweep can resume it. None means that there is no file yet."""
    if not path.exists():
        return None
    try:
        data = read_bytes(path)
        if not data.startswith(safe_hdf5.SIGNATURE):
            raise InputError(f"{path} exists, and is not a harqsim table.")
        return hdf5.from_bytes(data, path)
    except InputError as error:
        raise InputError(f"{str(error).rsplit('. ', 1)[0].rstrip('.')}. {_WAY_OUT}") from None


class Job:
    """The measurement of one link into one table."""

    def __init__(self, link: Link, plan: Plan, path: Path | None) -> None:
        self.plan, self.path = plan, path
        self._use_link(link)
        self._levels, self._rounds, self._seed = self._blank.levels, plan.rounds or 1, plan.seed or 0
        self._is_detailed = isinstance(link, DetailedLink)
        if self._rounds > 1 and (not self._is_detailed or facts(self._blank).earlier_snr):
            cause = "--earlier-snr fixes the rounds before" if self._is_detailed else "A CustomLink sends one round"
            raise InputError(f"--rounds is {self._rounds}. {cause}, so it has no curve for each. Drop one of them.")
        self._runs: dict[CurveKey, dict[tuple[float, int], Run]] = {}
        self._details: dict[tuple[float, int], Detail] = {}
        self._lock: FileLock | None = None
        self._changed = True

    def _use_link(self, link: Link) -> None:
        own = facts_of(link.settings())
        levels = self.plan.levels or (1 if own.earlier_snr or own.mcs_table or own.prbs else _DEFAULT_LEVELS)
        numpy = "" if own.is_own else np.__version__  # our links use raw random bits, alike in every numpy
        self.link, faded = link, getattr(link, "faded", None)
        self._blank = Table(
            float(link.rate), levels, link.settings(), numpy=numpy, faded=faded, path=str(self.path or "")
        )
        self._snr = self.plan.esn0(link.rate * own.mimo_layers)

    @property
    def curves(self) -> list[CurveKey]:
        first = [CurveKey(place(rho, 0)[0]) for rho in self.link.backtrack_rates(self._levels)]
        later = [CurveKey(0.0, k, strong) for k in range(2, self._rounds + 1) for strong in (0, 1, k)]
        # One typical ρ > 0 is also measured for each later round but the last, whose bits no later packet carries.
        typical = first[max(len(first) // 4, 1) :][:1]
        keys = first + later + [key._replace(round=k) for key in typical for k in range(2, self._rounds)]
        return [key for key in keys if self.plan.calibrates or not key.calibrates]

    def attach(self, lock: FileLock, force: bool) -> None:
        """Keep `lock` for later saves, and resume from the table's file unless `force` is set.

        The file gives the counts so far, and also `levels`, `rounds` and `seed` if the plan does not set them.
        """
        self._lock = lock
        if self.path is None or force or (old := stored_table(self.path)) is None:
            return
        if hasattr(self.link, "resuming"):
            self._use_link(self.link.resuming(old.link))
        if unlike := differences(old, self._blank):
            raise InputError(f"{self.path} holds another link: {'; '.join(unlike)}. {_WAY_OUT}")
        self._levels = self.plan.levels or old.levels or self._levels
        self._rounds = self.plan.rounds or old.rounds
        if self.plan.seed is None and old.seeds:
            self._seed = old.seeds[0]
        levels = common_levels(old.levels, self._levels)
        numpy = joined_versions(old.numpy, self._blank.numpy)
        if old.numpy and numpy != old.numpy:
            warn(
                f"{self.path} was measured with numpy {old.numpy}, and this is {np.__version__}. "
                "Its counts stay valid, but may differ from those of an unbroken run."
            )
        link = {**self._blank.link, "stream": old.link["stream"]} if has_earlier_stream(old.link) else self._blank.link
        self._blank = replace(old, link=link, faded=self._blank.faded, levels=levels, version=__version__, numpy=numpy)
        self._runs = {key: {run[1:3]: run for run in runs} for key, runs in by_curve(old).items()}
        self._details = {detail[:2]: detail for detail in old.details}
        self._changed = levels != old.levels

    def record(self, point: Point) -> None:
        run, curve = point.run, self._runs.setdefault(point.key, {})
        if run.packets >= curve.get(run[1:3], run).packets:  # a restarted point must not replace a longer run
            self._changed, curve[run[1:3]] = True, run
            if self._is_detailed and point.key == CurveKey():
                self._details[run[1:3]] = Detail(*run[1:4], *point.details)

    def table(self) -> Table:
        curves = {key: curve.values() for key, curve in self._runs.items()}
        return with_curves(self._blank, curves, self._details.values())

    def save(self, *, even_if_empty: bool = False) -> None:
        if self.path and self._lock and self._changed and (self._runs or even_if_empty):
            self._lock.check()
            write_atomically(self.path, hdf5.to_bytes(self.table()))
            self._changed = False

    def curve(self, key: CurveKey) -> Generator[list[Point], None, None]:
        """Yield lists of the curve's points to measure. The caller must finish each list before it takes the next."""
        if self._snr and not key.calibrates:
            yield [self._point(key, snr) for snr in sorted({place(0, snr)[1] for snr in self._snr})]
            return
        min_per = _CALIBRATION_PER if key.calibrates else self.plan.min_per
        yield [self._point(key, run.snr_db) for run in self.own_runs(key)]
        while (snr := (yield from self._next_snr(key, min_per))) is not None:
            yield [self._point(key, snr)]
        if not key.calibrates:
            self._warn_if_short(key)

    def warnings(self) -> list[str]:
        """Return the warnings about the ordinary BLER curve, where ρ = 0, as a whole."""
        runs = self.own_runs(CurveKey())
        if not (runs and isinstance(self.link, DetailedLink)):
            return []
        is_failing = runs[-1].errors == runs[-1].packets
        return self.link.warnings(runs[-1].snr_db, is_failing=is_failing)

    def packets_to_come(self, key: CurveKey, open_runs: Sequence[Run]) -> float:
        """Estimate the packets that a curve needs for the points that it has not yet started."""
        rule = self._rule(key)
        if self._snr and not key.calibrates:
            return sum(not run.packets for run in open_runs) * rule.packets / 2
        return packets_beyond(self.own_runs(key), rule, _CALIBRATION_PER if key.calibrates else self.plan.min_per)

    def _rule(self, key: CurveKey) -> StopRule:
        rule = self.plan.rule
        if key.calibrates:
            return rule._replace(packets=min(rule.packets, math.ceil(2 * rule.errors / _CALIBRATION_PER)))
        return rule

    def own_runs(self, key: CurveKey) -> list[Run]:
        return sorted(run for run in self._runs.get(key, {}).values() if run.seed == self._seed)

    def _point(self, key: CurveKey, snr_db: float) -> Point:
        fresh = Run(*place(key.rho, snr_db), self._seed, 0, 0)
        run = self._runs.get(key, {}).get(fresh[1:3], fresh)
        point = Point(key, run, self._rule(key), self.link.chunk_packets, issued=run.packets)
        if self._is_detailed and key == CurveKey() and not point.done:
            detail = self._details.get(run[1:3])
            if detail is None:  # the stored run has no bit-error counts, so start the point again
                return replace(point, run=fresh, issued=0)
            point.details = detail[3:]
        return point

    def _next_snr(self, key: CurveKey, min_per: float) -> Generator[list[Point], None, float | None]:
        """Choose a curve's next SNR, or None if it is complete. Its first two points need probes, which are yielded."""
        runs = self.own_runs(key)
        if not runs:
            rate = (self.link.rate - key.rho) / (1 if key.strong else key.round)
            return (yield from self._probed(key, waterfall.search(rate)))
        snr = waterfall.next_snr(runs, min_per)
        if snr is None or len(runs) > 1 or key.calibrates:  # a fit gains from crowded points in a curve's middle
            return snr
        step = yield from self._probed(key, waterfall.first_step(runs[0]))
        return waterfall.next_snr(runs, min_per, step)

    def _probed(self, key: CurveKey, search: Generator[float, Run, T]) -> Generator[list[Point], None, T]:
        """Send a few packets, which are not stored, at each SNR that a search asks for. Return the search's result."""
        chunk, snr = self.link.chunk_packets, next(search)
        rule = StopRule(MAX_COUNT, max(_PROBE_PACKETS, chunk))
        while True:
            probe = Point(key, Run(*place(key.rho, snr), self._seed, 0, 0), rule, chunk, probe=True)
            yield [probe]
            try:
                snr = search.send(probe.run)
            except StopIteration as found:
                result: T = found.value
                return result

    def _warn_if_short(self, key: CurveKey) -> None:
        runs = self.own_runs(key)
        first, last = (run.errors / run.packets for run in (runs[0], runs[-1]))
        which = f"of round {key.round}" if key.round > 1 else f"at ρ = {key.rho:g}"
        curve = f"{self.path or 'The link'}: the curve {which}"
        if last > self.plan.min_per:
            warn(f"{curve} still has a BLER of {last:.3g} at {runs[-1].snr_db:g} dB, where the search ends.")
        if first < waterfall.NEAR_ONE:
            warn(f"{curve} has a BLER of only {first:.3g} at {runs[0].snr_db:g} dB, where the search ends.")
