"""What a Jupyter notebook shows: objects as HTML, and progress."""

import functools
import sys
import time
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

_QUIET_SECONDS, _SECONDS = 1.0, 0.5


def html(title: str, facts: Mapping[str, Any], below: str = "") -> str:
    """Render a title and a table of facts as HTML. Only `below` is HTML already; the rest is escaped."""
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(str(value)[:200])}</td></tr>" for name, value in facts.items()
    )
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{rows}</table>{below}</div>'


def progress_display(describe: Callable[..., str]) -> Callable[..., None] | None:
    """Return a progress function that displays the text from `describe`, or None outside a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return None
    display = functools.cache(
        lambda: sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
    )
    began, shown = time.monotonic(), ""
    updated = began

    def show(*state: Any) -> None:
        nonlocal shown, updated
        now, text = time.monotonic(), describe(*state)
        is_last = text.startswith("100 %")
        if now - began > _QUIET_SECONDS and text != shown and (is_last or now - updated > _SECONDS):
            shown, updated = text, now
            display().update({"text/plain": text}, raw=True)

    return show


def percent_done(done: int, total: int) -> str:
    return f"{100 * done // max(total, 1)} % done"
