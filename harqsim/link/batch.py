"""Expands link options with several values into a *batch* of links, one for each combination of the values."""

import hashlib
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from harqsim.base.errors import listed, whole
from harqsim.base.limits import check_batch_size
from harqsim.base.options import Array2d, Many
from harqsim.channels.options import is_channel_array
from harqsim.link.config import LINK_OPTIONS, SizeOptions
from harqsim.radio.options import GridOptions


class Axis(list[Any]):
    """The values of an option that a batch sweeps."""


def with_axes(options: Mapping[str, Any]) -> dict[str, Any]:
    """Wrap the value of each option that has several values in an `Axis`.

    Several values are given as a list, or as a list of lists if the option's single value is itself a list.
    """
    kinds = {name: each.kind for group in LINK_OPTIONS for name, each in group.declared().items()}

    def is_axis(name: str, value: Any) -> bool:
        if name == "mcs" or isinstance(value, str) or not hasattr(value, "__len__"):
            return False
        if callable(value) or (name == "channel" and is_channel_array(value)):
            return False
        if (isinstance(kinds[name], Array2d) and _is_one_array(value)) or not len(value):
            return False
        if name == "modulation" or isinstance(kinds[name], Many):
            return all(hasattr(item, "__len__") or hasattr(item, "constellation") for item in value)
        return True

    return {name: _axis(name, value) if is_axis(name, value) else value for name, value in options.items()}


def _axis(name: str, values: Any) -> Axis:
    """Make an `Axis`. A user's functions and channel arrays are loaded here, so that labels and files can name them."""
    from harqsim.link.propagation import with_user_parts

    def is_users(value: Any) -> bool:
        return callable(value) or (name == "channel" and is_channel_array(value))

    return Axis(with_user_parts({name: value})[name] if is_users(value) else value for value in values)


def _is_one_array(value: Any) -> bool:
    """Whether a value is one two-dimensional array, or a list of rows, and not several values."""
    if getattr(value, "ndim", None) is not None:
        return bool(value.ndim == 2)
    return len(value) > 0 and (isinstance(value[0], list | tuple) or getattr(value[0], "ndim", 0) == 1)


def combinations(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return, for each link of the batch, its value of every swept option, and its MCS table and index if any."""
    axes = {name: value for name, value in given.items() if isinstance(value, Axis) and name != "mcs"}
    check_batch_size(math.prod(map(len, axes.values())))
    chosen = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    chosen = [each | mcs for each in chosen for mcs in _indices({**given, **each})]
    check_batch_size(len(chosen))
    return chosen


def file_name(swept: Mapping[str, Any]) -> str:
    parts = [f"{name.replace('_', '-')}-{shown(value)}" for name, value in swept.items() if not name.startswith("mcs")]
    if "mcs" in swept:
        parts.append(f"{shown(swept['mcs_table'])}_mcs-{swept['mcs']:02}")
    return "_".join(parts) + ".h5"


def shown(value: Any) -> str:
    if getattr(value, "ndim", 0) == 2:  # a matrix
        places, values = value.nonzero(), value.tocsr().data if hasattr(value, "tocsr") else value[value != 0]
        digest = hashlib.sha256(b"".join(each.astype(float).tobytes() for each in (*places, values)))
        return f"{value.shape[0]}x{value.shape[1]}-{digest.hexdigest()[:8]}"
    if isinstance(value, list | tuple):
        return ",".join(map(shown, value))
    return f"{value:.10g}" if isinstance(value, float) else "".join(re.sub(r"[:/\\]", "-", str(value).lower()).split())


def _indices(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    from harqsim.codes.mcs import entries
    from harqsim.link.sizes import mcs_table_of

    if not given.keys() & {"mcs", "mcs_table"}:
        return [{}]
    table = mcs_table_of(SizeOptions.of({**given, "mcs": 0}), GridOptions.of(given))
    known, wanted = entries(table), given.get("mcs", "all")
    if isinstance(wanted, Axis):
        wanted = [index for item in wanted for index in item]
    indices = known if isinstance(wanted, str) and wanted == "all" else listed("--mcs", wanted, 10**4)
    return [{"mcs_table": table, "mcs": whole("--mcs", index, 0, 10**6)} for index in indices]
