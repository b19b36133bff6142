"""Progress on stderr: a live display on a terminal, and a line now and then in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from harqsim.base.text import duration
from harqsim.cli import terminal

if TYPE_CHECKING:
    from harqsim.sweep.progress import Progress

_QUIET_SECONDS, _LIVE_SECONDS, _LOG_SECONDS = 2.0, 0.2, 10.0


class _State(NamedTuple):
    share: float
    line: str
    table: Callable[[], str] = str


class _Meter:
    """A progress display. Its own thread draws it, so that the elapsed time keeps updating during a long step."""

    def __init__(self) -> None:
        self.began, self.stopped = time.monotonic(), threading.Event()
        self.state: _State | None = None
        self.shown = False
        self._live: Any = None

    def run(self) -> None:
        wait = _QUIET_SECONDS / 4 if sys.stderr.isatty() else _QUIET_SECONDS
        while not self.stopped.wait(wait):
            self.shown = True
            with contextlib.suppress(OSError):
                self._draw() if sys.stderr.isatty() else terminal.say(self.line())
            wait = _LIVE_SECONDS if sys.stderr.isatty() else _LOG_SECONDS

    def line(self) -> str:
        return f"{self.state.line if self.state else 'Working'}, after {duration(time.monotonic() - self.began)}"

    def close(self) -> None:
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()

    def _draw(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        if self._live is None:
            console = Console(file=sys.stderr)
            self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
            self._live.start()
        share, _, table = self.state or _State(0, "")
        lines = Text("\n".join(filter(None, [table(), self.line()])))
        self._live.update(Group(lines, ProgressBar(1, share, width=56)), refresh=True)


@contextlib.contextmanager
def _running(*, always: bool) -> Iterator[_Meter]:
    """Show progress while the `with` block runs, and print the last progress line when it ends.

    Work that ends before the display first appears prints nothing, unless `always` is true.
    """
    shown = _Meter()
    thread = threading.Thread(target=shown.run, daemon=True)
    thread.start()
    try:
        yield shown
    finally:
        shown.stopped.set()
        thread.join()
        shown.close()
        if shown.state and (always or shown.shown):
            terminal.say(shown.line())


@contextlib.contextmanager
def meter(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a progress function, which takes the work that is done and the total."""
    with _running(always=False) as shown:
        start, latest = (time.monotonic(), 0), (0, 0)

        def update(done: int, total: int) -> None:
            nonlocal start, latest
            now, line = time.monotonic(), f"{done:,} of {total:,} {unit}"
            if total != latest[1] or done < latest[0]:  # another step has begun
                start = now, done
            latest = done, total
            if start[1] < done < total:
                line += f", about {duration((now - start[0]) * (total - done) / (done - start[1]))} left"
            shown.state = _State(done / max(total, 1), line)

        yield update


@contextlib.contextmanager
def sweep_meter() -> Iterator[Callable[["Progress"], None]]:
    with _running(always=True) as shown:

        def update(state: "Progress") -> None:
            line = f"{state.curves_done:,} of {state.curves:,} curves, {state.summary()}"
            shown.state = _State(state.share, line, state.table)

        yield update
