"""Writing simulated slots to an HDF5 file, as training data or test vectors."""

import contextlib
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError, RunError, warn
from harqsim.base.files import PathLike, check_output
from harqsim.base.keywords import spelt_out
from harqsim.base.version import __version__
from harqsim.execution.executor import Executor
from harqsim.execution.pool import WorkerPool
from harqsim.link.link import CodedLink
from harqsim.link.slot.drawing import PER_SLOT
from harqsim.link.slot.stages import stages_of
from harqsim.simd.lanes import LANES
from harqsim.sweep.slots_plan import SlotsPlan
from harqsim.tables.hdf5 import HDF5_SUFFIXES

FORMAT_VERSION = 1
_TASK_BYTES, _SPARE_BYTES = 8 * 2**20, 16 * 2**20
_Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class _Task:
    row: int  # the row of the task's first slot in the file
    snr_db: float
    first: int
    slots: int


@spelt_out("link", "output")
def write_slots(
    link: CodedLink,
    output: PathLike,
    *,
    plan: SlotsPlan,
    pool: WorkerPool,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Write the slots of `link.draw` to an HDF5 file, a few at a time. The arguments are those of `harqsim slots`.

    Parameters
    ----------
    link : LdpcLink or TurboLink
        A link on an OFDM resource grid, such as one made with `prbs`.
    output : path
        The file to write. It appears only once it is complete. The slots are the same for any number of workers.
    force : bool, default False
        Replace the file if it exists.
    progress : callable, optional
        A function that is called with the number of slots written, and their total.

    Returns
    -------
    Path
        The file. Its datasets are named as the arrays of a `SlotBatch` are, with `snr_db` for each slot.

    Examples
    --------
    >>> import h5py, tempfile
    >>> from harqsim import LdpcLink
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = write_slots(LdpcLink(mcs=4, prbs=2), f"{folder}/slots.h5", snr=[0, 5], slots=10)
    ...     with h5py.File(path) as file:
    ...         file["received"].shape
    (20, 1, 14, 24)
    """
    if not isinstance(plan.snr, tuple):
        raise InputError("There is no SNR. Give one or more in dB, as in --snr 0,5,10.")
    snrs, target = list(dict.fromkeys(plan.snr)), check_output(output, HDF5_SUFFIXES, overwrite=force)
    if link.chain.is_estimated and not plan.stages:
        warn("The estimator or receiver changes nothing in the slots. Add --stages to store its LLRs, or drop it.")
    sample = _arrays(link, plan, _Task(0, snrs[0], 0, 1))
    slot_bytes, total = sum(array.nbytes for array in sample.values()), len(snrs) * plan.slots
    _check_room(target, slot_bytes, total)
    for message in link.warnings(max(snrs), is_failing=False):
        warn(message)
    tasks = _tasks(snrs, plan.slots, LANES * max(1, _TASK_BYTES // (LANES * slot_bytes)))
    with _new_file(target) as file, pool.executor() as executor:
        datasets, written = _lay_out(file, link, plan, sample, total), 0
        for row, arrays in _results(executor, link, plan, tasks):
            for name, array in arrays.items():
                datasets[name][row : row + len(array)] = array
            written += len(arrays["snr_db"])
            if progress:
                progress(written, total)
    return target


def _arrays(link: CodedLink, plan: SlotsPlan, task: _Task) -> _Arrays:
    batch = link.draw(task.snr_db, task.slots, plan.seed, first=task.first)
    arrays = {name: getattr(batch, name) for name in PER_SLOT} | {"snr_db": np.full(task.slots, task.snr_db)}
    return arrays | (stages_of(link.chain, batch) if plan.stages else {})


def _tasks(snrs_db: list[float], slots: int, step: int) -> Iterator[_Task]:
    for i, snr_db in enumerate(snrs_db):
        for first in range(0, slots, step):
            yield _Task(i * slots + first, snr_db, first, min(step, slots - first))


def _results(
    executor: Executor, link: CodedLink, plan: SlotsPlan, tasks: Iterable[_Task]
) -> Iterator[tuple[int, _Arrays]]:
    """Run the tasks, and yield each one's first row in the file and its arrays.

    Only enough tasks to keep the workers busy are submitted at a time, which bounds memory.
    """
    waiting, running = iter(tasks), 0
    while True:
        for task in itertools.islice(waiting, max(max(executor.capacity, 1) - running, 0)):
            executor.submit(task.row, _arrays, link, plan, task)
            running += 1
        if not running:
            return
        for result in executor.collect(0.1):
            running -= 1
            yield result


def _check_room(target: Path, slot_bytes: int, slots: int) -> None:
    free = max(shutil.disk_usage(target.resolve().parent).free - _SPARE_BYTES, 0)
    if slots * slot_bytes > free:
        raise InputError(
            f"{slots:,} slots would take {slots * slot_bytes / 1e9:,.1f} GB, and the disk of {target} has "
            f"{free / 1e9:,.1f} GB free. Ask for at most {free // slot_bytes:,} in all, or choose another disk."
        )


def _lay_out(file: Any, link: CodedLink, plan: SlotsPlan, sample: _Arrays, slots: int) -> dict[str, Any]:
    about = {"format": "harqsim slots", "format_version": FORMAT_VERSION, "harqsim": __version__, "seed": plan.seed}
    file.attrs.update(about | {"link": json.dumps(link.settings())})
    batch = link.draw(0, 1)
    for name in "pilots", "is_data", "constellation":
        file[name] = getattr(batch, name)
    return {name: file.create_dataset(name, (slots, *array.shape[1:]), array.dtype) for name, array in sample.items()}


@contextlib.contextmanager
def _new_file(target: Path) -> Iterator[Any]:
    """Yield a temporary HDF5 file, which replaces `target` only if the `with` block ends without an error."""
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with h5py.File(temporary, "x", locking=False) as file:
            yield file
        temporary.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise  # it comes from a user's function, and not from the file
        cause = os.strerror(error.errno)
        raise RunError(f"{target} could not be saved: {cause}. Mend the cause and run again.") from error
    finally:
        temporary.unlink(missing_ok=True)
