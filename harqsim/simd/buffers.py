"""Large arrays that a worker thread uses again, so that their pages are not returned and faulted in afresh.

Fresh pages would cost a tenth of the speed on long blocks. The buffers go when the thread ends.
"""

import sys
import threading
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_LEAST_BYTES, _MOST_KEPT_BYTES, _MOST_KEPT = 2**16, 96 * 2**20, 64
_thread = threading.local()


def reuse_buffers() -> None:
    """Make this thread keep its large buffers from now on."""
    _thread.kept = []


def empty_bytes(size: int) -> "NDArray[np.uint8]":
    import numpy as np

    kept: list[NDArray[np.uint8]] | None = getattr(_thread, "kept", None)
    if kept is None or size < _LEAST_BYTES:
        return np.empty(size, np.uint8)
    # Every view holds a reference to its buffer. So a free buffer has the reference count of this new array.
    candidates = [np.empty(0, np.uint8)]
    unused = sys.getrefcount(candidates[0])
    for i in range(len(kept)):
        if size <= len(kept[i]) < 2 * size and sys.getrefcount(kept[i]) == unused:
            kept.append(kept.pop(i))
            return kept[-1][:size]
    fresh = np.empty(size, np.uint8)
    kept.append(fresh)
    while len(kept) > _MOST_KEPT or sum(map(len, kept)) > _MOST_KEPT_BYTES:
        del kept[0]
    return fresh[:size]
