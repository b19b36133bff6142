"""Reading and writing files, with errors that say what to do."""

import contextlib
import glob
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

from harqsim.base.errors import InputError, RunError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 32 * 2**20
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2) if os.name == "nt" else ()  # the seconds between tries to rename a file


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """Read a whole file. A file of more than `limit` bytes is refused unread."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a file that you may read.") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 2**20:g} MB. Keep only the part you need.")
    if not data.strip():
        raise InputError(f"{path} is empty. Check that it was saved whole.")
    return data


def check_output(path: PathLike, suffixes: Collection[str] = (), *, overwrite: bool = True) -> Path:
    """Refuse, before any work is done, a file that could not be written."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"{path} has no known suffix. End it with one of {', '.join(suffixes)}.")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        if target.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass --force to replace it.")
        with tempfile.NamedTemporaryFile(dir=target.resolve().parent, prefix=f".{target.name}.", suffix=".tmp"):
            return target
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose a folder that exists and that you may write to."
        ) from None


def make_folder(path: PathLike) -> Path:
    """Make an output folder, if need be, inside one that exists."""
    try:
        Path(path).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {path} cannot be made: {error.strerror}. Choose a place that you may write to."
        ) from None
    return Path(path)


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace a file so that, whatever happens, it is either wholly old or wholly new."""
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        _replace(temporary, target)
    except OSError as error:
        kept = " The last good file is kept." if target.exists() else ""
        raise RunError(f"{path} could not be saved: {error.strerror}.{kept} Mend the cause and run again.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _replace(source: Path, target: Path) -> None:
    """Rename a file, with retries: Windows refuses while another program has the target open."""
    for pause in _PAUSES:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files of a writer of `path` that was killed."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        with contextlib.suppress(OSError):
            leftover.unlink()
