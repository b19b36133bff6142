"""A lock that allows one writer for each table file, even where file locks are missing or work on one host only."""

import contextlib
import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from harqsim.base.errors import InputError, RunError
from harqsim.base.files import remove_leftovers

BEAT_SECONDS = 2.0
SILENT_BEATS = 6  # an owner on another host that misses this many heartbeats is taken to be dead
_BEATING = threading.Semaphore(8)  # a batch's hundreds of locks must not all open their files at once


class FileLock:
    """A lock on a table, held through the file `.NAME.lock` beside it.

    On one host, the kernel's `flock` excludes other processes. For other hosts, the owner writes its identity into the
    file, with a counter that it raises every `BEAT_SECONDS`. A process that `flock` does not stop watches whether the
    file changes, so it need not trust another host's clock. If `keep_open` is false, the file is closed to save a
    descriptor, and that heartbeat alone holds the lock.
    """

    def __init__(self, target: Path, *, keep_open: bool = True) -> None:
        self._shown, self._target = target, target.resolve()
        self._path = self._target.with_name(f".{self._target.name}.lock")
        self._me = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex, "open": keep_open}
        self._keep_open = keep_open
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        try:
            self._descriptor, locked = self._open()
            try:
                self._take(locked)
            except BaseException:
                os.close(self._descriptor)
                raise
        except OSError as error:
            raise InputError(f"{self._shown} cannot be written: {error.strerror}. Choose another folder.") from None
        if not self._keep_open:
            os.close(self._descriptor)
        remove_leftovers(self._target)
        self._heart.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: BaseException | TracebackType | None) -> None:
        self._released.set()
        self._heart.join()
        mine = self._is_mine()
        if self._keep_open and sys.platform == "win32":  # Windows cannot remove an open file
            os.close(self._descriptor)
        if mine:
            with contextlib.suppress(OSError):
                self._path.unlink()
        if self._keep_open and sys.platform != "win32":
            os.close(self._descriptor)

    def check(self) -> None:
        """Raise if another process has taken the lock, as it may while this one is suspended. Call before a write."""
        owner = self._owner()
        if owner and owner.get("token") != self._me["token"]:
            raise RunError(f"Another harqsim took over {self._shown} while this one was stopped. Let that one finish.")

    def _open(self) -> tuple[int, bool]:
        """Open the lock file. Return its descriptor, and whether the kernel locked it."""
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _kernel_lock(descriptor)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return descriptor, False
                os.close(descriptor)
                raise self._busy(self._owner()) from None
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                    return descriptor, True
            os.close(descriptor)  # its last owner removed it meanwhile

    def _take(self, locked: bool) -> None:
        owner = self._owner()
        if owner and self._lives(owner, locked):
            raise self._busy(owner)
        self._write(self._descriptor, 0)
        os.fsync(self._descriptor)
        if not locked:
            time.sleep(0.1)  # of two processes that start together, the later one to write wins
            if not self._is_mine():
                raise self._busy(self._owner())

    def _lives(self, owner: dict[str, Any], locked: bool) -> bool:
        let_go = locked and owner.get("open", True)
        if owner.get("host") == self._me["host"] and (let_go or not _may_be_running(owner.get("pid"))):
            return False
        for _ in range(4 * SILENT_BEATS):
            time.sleep(BEAT_SECONDS / 4)
            if self._owner() != owner:
                return True
        return False

    def _busy(self, owner: dict[str, Any]) -> InputError:
        who = f" (process {owner.get('pid')} on {owner.get('host')})" if owner else ""
        return InputError(f"{self._shown} is being written by another harqsim{who}. Wait, or choose another output.")

    def _owner(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _is_mine(self) -> bool:
        return self._owner().get("token") == self._me["token"]

    def _write(self, descriptor: int, beat: int) -> None:
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, json.dumps(self._me | {"beat": beat}).encode().ljust(400))

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with _BEATING, contextlib.suppress(OSError):  # a full disk is reported when the table is saved
                if self._is_mine():
                    with self._path.open("r+b") as file:  # closing flushes the write to a file server
                        self._write(file.fileno(), beat)


def _kernel_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, "no flock")
    import fcntl

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _may_be_running(pid: Any) -> bool:
    if sys.platform != "win32" and isinstance(pid, int) and pid > 0:
        try:
            os.kill(pid, 0)  # sends nothing; only asks
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return True
