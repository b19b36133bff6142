"""Keeps a running simulation's finished batches in its results file, and says which are still to be run.

`contents.py` defines the terms row, curve, batch, point and variant.
"""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from harqsim.base.errors import InputError, warn
from harqsim.base.files import check_output, write_atomically
from harqsim.base.version import __version__
from harqsim.harq.clock import Extent
from harqsim.harq.options import OutputOptions
from harqsim.harq.planning import Study
from harqsim.harq.results import hdf5
from harqsim.harq.results.batches import packed, runs_of, summed
from harqsim.harq.results.contents import (
    Contents,
    Place,
    Settings,
    StoredCurve,
    StoredRow,
    curve_key,
    differences,
    listing,
)
from harqsim.harq.results.settings import digest, scheme_settings, shared_settings
from harqsim.harq.rows import Outline, Planned
from harqsim.harq.scenario import Division, Scenario
from harqsim.harq.tally import Tally
from harqsim.tables.hdf5 import FORMAT as TABLE_FORMAT
from harqsim.tables.hdf5 import HDF5_SUFFIXES, format_of
from harqsim.tables.lock import FileLock

SAVE_SECONDS = 5.0
MOST_BATCHES = 2_000_000
_WORK_PER_SAVE = 20  # saving takes at most one part in so many of the time
_WAY_OUT = "Give the same options to go on, choose another output, or pass --force to replace it."


class Keeper:
    """Reads and saves the batches of one results file, as the runner's `Store`. The caller holds the file's lock."""

    def __init__(self, path: Path, lock: FileLock, contents: Contents, study: Study, shard: tuple[int, int]) -> None:
        self._path, self._lock, self._contents, self._comparison = path, lock, contents, study.comparison
        self.shard = shard
        self._checked: set[str] = set()  # the keys of the curves whose settings were checked
        self._numbers = {place: number for number, place in enumerate(contents.rows)}
        self._planned_batches: dict[Place, int] = {}
        self._is_saved, self._has_begun, self._next_save = True, False, 0.0

    def check_curve(self, name: str, planned: Planned) -> None:
        """Record a curve's settings, and refuse those that differ from the stored ones."""
        if name not in self._checked:
            settings = scheme_settings(self._comparison, planned)
            curve = self._contents.curves.setdefault(name, StoredCurve(curve_key(planned), settings, []))
            _refuse_differences(self._path, curve.settings, settings)
            self._checked.add(name)

    def divided(self, place: Place, scenario: Scenario) -> Scenario:
        """Return the scenario with its division into runs and batches, and with the batches that this shard simulates.

        If the file already has the row at `place`, the stored length of a run and size of a batch are kept.
        """
        runs, window = scenario.extent
        batch_runs, lap_runs = replace(scenario, variants=scenario.variants[:1]).batch_runs, runs
        if stored := self._contents.rows.get(place):
            runs = self._extended(place, stored, scenario)
            window, batch_runs, lap_runs = stored.window, stored.batch_runs, stored.lap_runs
        # Each row starts at another shard, so that rows of few batches are spread too. A row of --at-percent is not
        # split, since the next SNR to try depends on its result.
        index, count = (0, 1) if place.is_point else self.shard
        first = (index - self._numbers.setdefault(place, len(self._numbers))) % count
        self._planned_batches[place] = math.ceil(runs / batch_runs)
        if sum(self._planned_batches.values()) > MOST_BATCHES:
            raise InputError(
                f"{self._path} would hold over {MOST_BATCHES:,} batches of runs, which is the limit. "
                "Give fewer --slots or --cycles, or put the mean SNRs into several files."
            )
        return replace(scenario, extent=Extent(runs, window), division=Division(batch_runs, lap_runs, (first, count)))

    def note_row(self, place: Place, outline: Outline, scenario: Scenario) -> None:
        """Record a result row, whose scenario has been cut into batches by `divided`.

        If the scenario still has several variants, the row is linked to no batches until the search has chosen one.
        """
        assert scenario.division
        key = _key(scenario) if len(scenario.variants) == 1 else ""
        row = StoredRow(outline, scenario.extent.window, scenario.batch_runs, scenario.division.lap_runs, key)
        self._contents.rows[place] = row.joined(self._contents.rows.get(place, row))
        self._is_saved = False

    def note_points(self, curve: str, means: list[float]) -> None:
        self._contents.curves[curve] = self._contents.curves[curve]._replace(points=means)
        self._is_saved = False

    def note_attrs(self, attrs: Mapping[Any, Any]) -> None:
        self._contents.add_attrs(attrs)
        self._is_saved = False

    def recall(self, scenario: Scenario) -> tuple[Sequence[int], list[Tally]]:
        stored = self._contents.batches.get(_key(scenario), {})
        first, step = scenario.division.shard if scenario.division else (0, 1)
        last = scenario.batches - 1
        whole = {number for number, batch in stored.items() if runs_of(batch) == scenario.batch_runs}
        if last in stored and runs_of(stored[last]) == scenario.runs_in(last):
            whole.add(last)
        missing = [number for number in range(first, scenario.batches, step) if number not in whole]
        return missing, summed([stored[number] for number in stored.keys() - set(missing)])

    def keep(self, scenario: Scenario, by_number: Mapping[int, list[Tally]]) -> None:
        self._is_saved, key = False, _key(scenario)
        for number, tallies in by_number.items():
            self._contents.add_batch(key, number, packed(tallies))

    def save_if_due(self) -> None:
        self._has_begun = True
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        """Write the file, unless the command was refused before its work began."""
        if self._has_begun and not self._is_saved:
            start = time.monotonic()
            data = hdf5.to_bytes(self._contents)
            self._lock.check()
            write_atomically(self._path, data)
            self._is_saved = True
            self._next_save = start + max(SAVE_SECONDS, _WORK_PER_SAVE * (time.monotonic() - start))

    def _extended(self, place: Place, stored: StoredRow, scenario: Scenario) -> int:
        """Return how many runs of the stored length give the slots or cycles that `scenario` asks for.

        It is never below the stored number. With a fading trace, it is rounded up to whole passes through the trace.
        """
        runs, window = scenario.extent
        if bool(window) != bool(stored.window):
            unit = "--slots" if stored.window else "--cycles"
            raise InputError(f"{self._path} has counted {place} in {unit}, and can add only those. {_WAY_OUT}")
        runs = math.ceil(runs * window / stored.window) if window else runs
        if scenario.clock.fading.law.trace is not None:
            runs = math.ceil(runs / stored.lap_runs) * stored.lap_runs
        if runs < stored.outline.runs:
            warn(f"{self._path} was given more slots or cycles before, and its rows keep that length.")
        return max(runs, stored.outline.runs)


@contextlib.contextmanager
def kept(options: OutputOptions, study: Study) -> Iterator[Keeper | None]:
    """Lock and read the results file, if one is named, and save it on the way out, whatever happens."""
    if options.output is None:
        yield None
        return
    path = checked_output(options.output)
    with FileLock(path) as lock:
        contents = Contents(shared_settings(study), study.run.at_percent)
        if path.exists() and not options.force:
            wanted, contents = contents.settings, hdf5.read(path)
            _refuse_differences(path, contents.settings, wanted)
            if others := contents.versions - {__version__}:
                warn(f"{path} holds runs of harqsim {min(others)}, whose model may differ. --force starts anew.")
            contents.versions.add(__version__)
        keeper = Keeper(path, lock, contents, study, options.shard)
        try:
            yield keeper
        finally:
            keeper.save()


def checked_output(path: Any, *, overwrite: bool = True) -> Path:
    """Refuse an output that could not be written. A table is never replaced by results, even with --force."""
    if format_of(path) == TABLE_FORMAT:
        raise InputError(f"{path} is a table of error rates, not the results of a simulation. Choose another output.")
    return check_output(path, HDF5_SUFFIXES, overwrite=overwrite)


def _refuse_differences(path: Path, stored: Settings, wanted: Settings) -> None:
    if unlike := differences(stored, wanted):
        raise InputError(f"{path} holds results of another scenario: {listing(unlike)}. {_WAY_OUT}")


def _key(scenario: Scenario) -> str:
    """Return the key under which a scenario's batches are stored.

    A row's key leaves out the number of runs, so that runs can be added later. A search's key includes it.
    """
    runs = "" if scenario.division else f"{scenario.extent.runs} "
    shape = f"{runs}runs of window {scenario.extent.window} in batches of {scenario.batch_runs}"
    variants = [[float(each.target_bler), *map(float, each.shares)] for each in scenario.variants]
    stream = [float(each) for each in scenario.seed[1:]]
    return f"{scenario.name} at {float(scenario.mean_snr_db)} dB, {shape}, {digest(repr([stream, variants]).encode())}"
