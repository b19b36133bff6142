"""Progress on stderr: a bar on a terminal, and a line now and then in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from harqsim.cli.terminal import say

if TYPE_CHECKING:
    from harqsim.sweep.driver import Progress

_QUIET_SECONDS, _BAR_SECONDS, _LOG_SECONDS = 2.0, 0.1, 10.0


class _Meter:
    """A thread of its own shows it, so that the clock runs on through a long step."""

    def __init__(self, unit: str) -> None:
        self.unit, self.began, self.stopped = unit, time.monotonic(), threading.Event()
        self.state: tuple[int, int, str] | None = None
        self.shown = False
        self.bar: Any = None

    def update(self, done: int, total: int, detail: str = "") -> None:
        self.state = done, total, detail

    def run(self) -> None:
        wait = _QUIET_SECONDS
        while not self.stopped.wait(wait):
            self.show()
            wait = _BAR_SECONDS if sys.stderr.isatty() else _LOG_SECONDS

    def show(self) -> None:
        self.shown, elapsed = True, f"{time.monotonic() - self.began:.0f} s"
        done, total, detail = self.state or (0, 0, "")
        if not sys.stderr.isatty():
            say(
                ", ".join(filter(None, [f"{done:,} of {total:,} {self.unit}" if total else "Working", detail, elapsed]))
            )
            return
        from tqdm import tqdm

        with contextlib.suppress(OSError):
            if self.bar is None:
                self.bar = tqdm(unit=self.unit, bar_format="{percentage:3.0f}%|{bar}| {n}/{total} {unit}{postfix}")
            self.bar.n, self.bar.total = done, max(total, 1)
            self.bar.set_postfix_str(", ".join(filter(None, [detail, elapsed])))


@contextlib.contextmanager
def meter(unit: str, *, always: bool = False) -> Iterator[Callable[..., None]]:
    """A function of (done, total, detail). Quick work shows nothing, unless its last state is `always` wanted."""
    shown = _Meter(unit)
    thread = threading.Thread(target=shown.run, daemon=True)
    thread.start()
    try:
        yield shown.update
    finally:
        shown.stopped.set()
        thread.join()
        if shown.state and (always or shown.shown):
            shown.show()
        if shown.bar is not None:
            with contextlib.suppress(OSError):
                shown.bar.close()


@contextlib.contextmanager
def sweep_meter() -> Iterator[Callable[["Progress"], None]]:
    with meter("curves", always=True) as update:

        def show(state: "Progress") -> None:
            speed = state.packets / max(state.seconds, 0.1)
            work = f"{state.points:,} points, {state.packets:,} packets, {speed:,.0f}/s"
            if not state.packets:
                work = "starting; a first run compiles"
            update(state.curves_done, state.curves, work if state.workers else "waiting for workers")

        yield show
