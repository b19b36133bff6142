"""A user's own estimator or receiver: the function, and the name and hash that a measured table records of it."""

import contextlib
import functools
import hashlib
import logging
import sys
import threading
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from harqsim.base.errors import InputError, flag, suggestion
from harqsim.base.files import read_bytes
from harqsim.base.fingerprint import fingerprint
from harqsim.base.text import decode
from harqsim.channels.options import CODE_FILE, RECORDED_FUNCTION
from harqsim.receivers.batch import SlotBatch

_LOADING = threading.RLock()


@dataclass(frozen=True)
class _FromFile:
    """A function in a file. It travels to workers as source text, so they need not see the file."""

    path: str
    source: str
    name: str

    def load(self) -> Any:
        with _LOADING:
            names = vars(_module(self.path, self.source))
        if not callable(names.get(self.name)):
            own = [name for name, value in names.items() if callable(value) and not name.startswith("_")]
            hint = suggestion(self.name, own) or f" It has: {', '.join(own) or 'none'}."
            raise InputError(f"{self.path} has no function {self.name}.{hint}")
        return names[self.name]

    def __call__(self, batch: SlotBatch) -> Any:
        return self.load()(batch)


@dataclass(unsafe_hash=True)
class UserFunction:
    option: str  # estimation or receiver
    name: str
    digest: str
    # None if it came from a table, which holds no code.
    function: Callable[[SlotBatch], Any] | None = field(compare=False, repr=False)
    knows_channel: bool | None = field(default=None, compare=False)  # None until the function has been tried

    @classmethod
    def of(cls, option: str, given: Any) -> Self:
        """Make one from a callable, from the text FILE.py:NAME, or from the name and hash that a table records.

        One that is made from a table's record cannot be called.
        """
        if isinstance(given, cls):
            return given
        if callable(given):
            named = given.func if isinstance(given, functools.partial) else given
            return cls(option, getattr(named, "__name__", type(named).__name__), fingerprint(given), given)
        if recorded := RECORDED_FUNCTION.fullmatch(given):
            return cls(option, recorded["name"], recorded["digest"], None, bool(recorded["truth"]))
        named_file = CODE_FILE.fullmatch(given)
        assert named_file
        path = Path(named_file["path"]).expanduser()
        in_file = _FromFile(str(path.resolve()), decode(read_bytes(path), str(path)), named_file["name"])
        return cls(option, in_file.name, fingerprint(in_file.load()), in_file)

    @property
    def title(self) -> str:
        return f"The {'estimator' if self.option == 'estimation' else 'receiver'} {self.name}"

    def __repr__(self) -> str:
        return f"{self.name} (code {self.digest}{', knows the channel' if self.knows_channel else ''})"

    def __call__(self, batch: SlotBatch) -> Any:
        if self.function is None:
            raise InputError(
                f"{self.title} is your own, and a table holds only its name and hash. Give it again: "
                f"{flag(self.option)} FILE.py:{self.name}, or in Python {self.option}={self.name}."
            )
        return self.function(batch)


@functools.cache
def _module(path: str, source: str) -> types.ModuleType:
    """Run a file once. Its folder is searched for what it imports, as for a script."""
    logging.getLogger("harqsim").info(f"Running the code in {path}.")
    module = types.ModuleType(f"user_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__, folder = path, str(Path(path).parent)
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
    sys.path.insert(0, folder)
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    return module
