"""Makes stdout and stderr accept any character, and prints each distinct warning or log message once on stderr."""

import codecs
import contextlib
import io
import logging
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

from harqsim.base.errors import HarqsimWarning

_SPELT = {"ρ": "rho", "η": "eta", "ε": "epsilon", "β": "beta", "−": "-", "≤": "<=", "≥": ">=", "±": "+-", "×": "x"}


def accept_any_text() -> None:
    """Make stdout and stderr replace characters that their encoding lacks with ASCII, such as "rho" for ρ in cp1252."""
    codecs.register_error("harqsim", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="harqsim")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = (_SPELT.get(c) or unicodedata.normalize("NFKC", c) for c in error.object[error.start : error.end])
    return "".join(lacking).encode("ascii", "backslashreplace").decode(), error.end


def say(text: str) -> None:
    """Print a line on stderr. Write errors are ignored, so that a closed terminal cannot stop results being saved."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)  # a live progress display may have replaced sys.stderr


class _Once(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def show(self, text: str) -> None:
        if text not in self._shown:
            self._shown.add(text)
            say(text)

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())

    def show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.show(f"Warning: {message}")


@contextlib.contextmanager
def remarks_shown() -> Iterator[None]:
    log, once = logging.getLogger("harqsim"), _Once()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(once)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HarqsimWarning)
            warnings.showwarning = once.show_warning
            yield
    finally:
        log.removeHandler(once)
        log.setLevel(level)
