"""One table being measured: its counts so far, its file, and the points that each curve asks for."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from harqsim.errors import InputError, warn
from harqsim.files import read_bytes, write_atomically
from harqsim.sweep import waterfall
from harqsim.sweep.link import Link
from harqsim.sweep.plan import Plan, StopRule
from harqsim.tables import hdf5, safe_hdf5
from harqsim.tables.lock import FileLock
from harqsim.tables.table import MAX_COUNT, Run, Table, common_levels, differences, is_own_link, joined_versions, place
from harqsim.version import __version__

_PROBE_PACKETS = 32
_DEFAULT_LEVELS = 16
_WAY_OUT = "Choose another output, or pass --force to replace it."


@dataclass
class Point:
    """A run that is to go on until it meets its stop rule."""

    run: Run
    rule: StopRule
    chunk: int
    probe: bool = False  # only steers the search, and is not stored
    issued: int = 0  # packets counted, or handed to workers
    waiting: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # results that came out of order

    @property
    def done(self) -> bool:
        _, _, _, packets, errors = self.run
        return packets >= self.rule.packets or (errors >= self.rule.errors and packets % self.chunk == 0)

    def accept(self, start: int, counts: list[tuple[int, int]]) -> None:
        """Count chunks in their order, up to the one that meets the rule. Work past it is dropped."""
        self.waiting[start] = counts
        while self.run.packets in self.waiting:
            for packets, errors in self.waiting.pop(self.run.packets):
                if self.done:
                    return
                self.run = Run(*self.run[:3], self.run.packets + packets, self.run.errors + errors)


def stored_table(path: Path) -> Table | None:
    """The table that a sweep into `path` builds on."""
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
    def __init__(self, link: Link, plan: Plan, path: Path | None) -> None:
        self.link, self.plan, self.path = link, plan, path
        settings = link.settings()
        self._snr, self._seed = plan.esn0(link.rate), plan.seed or 0
        self._blank = Table(
            float(link.rate), plan.levels or (1 if "earlier_snr" in settings else _DEFAULT_LEVELS), settings
        )
        if not is_own_link(settings):  # our own links use only the generator's raw bits, which numpy keeps the same
            self._blank = replace(self._blank, numpy=np.__version__)
        self._levels = self._blank.levels
        self._runs: dict[float, dict[tuple[float, int], Run]] = {}
        self._lock: FileLock | None = None
        self._changed = True

    @property
    def rhos(self) -> list[float]:
        return [place(rho, 0)[0] for rho in self.link.backtrack_rates(self._levels)]

    def attach(self, lock: FileLock, force: bool) -> None:
        """Take up the counts in the file, unless `force`, and its levels and seed if the plan has none."""
        self._lock = lock
        if self.path is None or force or (old := stored_table(self.path)) is None:
            return
        if unlike := differences(old, self._blank):
            raise InputError(f"{self.path} holds another link: {'; '.join(unlike)}. {_WAY_OUT}")
        self._levels = self.plan.levels or old.levels or self._levels
        if self.plan.seed is None and old.seeds:
            self._seed = old.seeds[0]
        levels = common_levels(old.levels, self._levels)
        numpy = joined_versions(old.numpy, self._blank.numpy)
        if old.numpy and numpy != old.numpy:
            warn(
                f"{self.path} was measured with numpy {old.numpy}, and this is {np.__version__}. "
                "Its counts stay valid, but may differ from those of an unbroken run."
            )
        self._blank = replace(old, levels=levels, runs=(), version=__version__, numpy=numpy)
        for run in old.runs:
            self.record(run)
        self._changed = levels != old.levels

    def record(self, run: Run) -> None:
        self._changed = True
        self._runs.setdefault(run.rho, {})[run.snr_db, run.seed] = run

    def table(self) -> Table:
        return replace(self._blank, runs=tuple(run for curve in self._runs.values() for run in curve.values()))

    def save(self, *, even_if_empty: bool = False) -> None:
        if self.path and self._lock and self._changed and (self._runs or even_if_empty):
            self._lock.check()
            write_atomically(self.path, hdf5.to_bytes(self.table()))
            self._changed = False

    def curve(self, rho: float) -> Generator[list[Point], None, None]:
        """Yields the points to measure next, and goes on once they are all done."""
        if self.plan.snr is not None:
            yield [self._point(rho, snr) for snr in sorted({place(rho, snr)[1] for snr in self._snr})]
            return
        yield [self._point(rho, run.snr_db) for run in self._own_runs(rho)]
        snr = (
            waterfall.next_snr(self._own_runs(rho), self.plan.min_per)
            if self._own_runs(rho)
            else (yield from self._search(rho))
        )
        while snr is not None:
            yield [self._point(rho, snr)]
            snr = waterfall.next_snr(self._own_runs(rho), self.plan.min_per)
        self._warn_if_short(rho)

    def _own_runs(self, rho: float) -> list[Run]:
        return sorted(run for run in self._runs.get(rho, {}).values() if run.seed == self._seed)

    def _point(self, rho: float, snr_db: float) -> Point:
        fresh = Run(*place(rho, snr_db), self._seed, 0, 0)
        run = self._runs.get(rho, {}).get((fresh.snr_db, fresh.seed), fresh)
        return Point(run, self.plan.rule, self.link.chunk_packets, issued=run.packets)

    def _search(self, rho: float) -> Generator[list[Point], None, float]:
        search, chunk = waterfall.search(self.link.rate - rho), self.link.chunk_packets
        rule = StopRule(MAX_COUNT, max(_PROBE_PACKETS, chunk))
        snr = next(search)
        while True:
            probe = Point(Run(*place(rho, snr), self._seed, 0, 0), rule, chunk, probe=True)
            yield [probe]
            try:
                snr = search.send(2 * probe.run.errors > probe.run.packets)
            except StopIteration as found:
                return float(found.value)

    def _warn_if_short(self, rho: float) -> None:
        runs = self._own_runs(rho)
        first, last = (run.errors / run.packets for run in (runs[0], runs[-1]))
        curve = f"{self.path or 'The link'}: the curve at ρ = {rho:g}"
        if last > self.plan.min_per:
            warn(f"{curve} still has a PER of {last:.3g} at {runs[-1].snr_db:g} dB, where the search ends.")
        if first < waterfall.NEAR_ONE:
            warn(f"{curve} has a PER of only {first:.3g} at {runs[0].snr_db:g} dB, where the search ends.")
