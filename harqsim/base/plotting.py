"""The hook through which `Table.plot` and `bler` draw.

Both sit below the plots, which read tables and build links, so they cannot import them. The top package, which sits
above everything, hands in the function that draws.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

plot_table: Callable[..., "Axes"]  # set by harqsim/__init__.py
