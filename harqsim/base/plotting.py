"""The hook through which `Table.plot` and `bler` draw.

The plotting code imports the modules of both, so they cannot import it in turn. Instead, `harqsim/__init__.py` stores
the function that draws in `plot_table`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

plot_table: Callable[..., "Axes"]  # set by harqsim/__init__.py
