"""Checks of the arrays that a user's estimator or receiver returns.

`source` is the start of each error message, such as "The receiver mine returned".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqsim.base.errors import InputError
from harqsim.base.fingerprint import to_numpy
from harqsim.receivers.batch import SlotBatch, channel_shape

_CHANNEL_AXES = "(slots, rx antennas, layers, OFDM symbols, subcarriers)"
_LARGEST = 1e18  # the square of a larger value is no float32


def checked_estimate(source: str, batch: SlotBatch, channel: Any, variance: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the channel, and the variance of its error with five axes, of which any may have the length 1."""
    shape = channel_shape(batch)
    channel = checked_array(source, "a channel", channel, "c", shape, _CHANNEL_AXES)
    given = checked_array(source, "an error variance", variance, "iuf")
    variance = given.reshape(-1, 1, 1, 1, 1) if given.ndim < 2 else given
    if variance.ndim != len(shape) or any(n not in (1, full) for n, full in zip(variance.shape, shape, strict=True)):
        raise InputError(
            f"{source} an error variance of shape {given.shape}. It must be one number, one for each of the "
            f"{len(batch)} slots, or have the channel's axes {shape}, of which any may have the length 1."
        )
    if variance.min() < 0:
        raise InputError(f"{source} an error variance of {variance.min():g}. A variance cannot be negative.")
    return channel, variance


def checked_llrs(source: str, llr: Any, slots: int, bits: int) -> NDArray[Any]:
    return checked_array(source, "LLRs", llr, "if", (slots, bits), "(slots, coded bits)", may_be_infinite=True)


def checked_array(
    source: str,
    what: str,
    value: Any,
    kinds: str,
    shape: tuple[int, ...] | None = None,
    axes: str = "",
    *,
    may_be_infinite: bool = False,
) -> NDArray[Any]:
    """Return `value` as a numpy array, if it holds numbers of these dtype `kinds` in this `shape`."""
    try:
        array: NDArray[Any] = to_numpy(value)
    except (ValueError, TypeError):  # parts of unequal shapes
        array = np.asarray(None)
    wanted = ("complex numbers" if kinds == "c" else "real numbers") + (f" of shape {shape}: {axes}" if shape else "")
    if array.dtype.kind not in kinds or shape not in (None, array.shape):
        found = f"a {type(value).__name__}" if array.dtype.hasobject else f"{array.dtype} of shape {array.shape}"
        raise InputError(f"{source} {'None' if value is None else found} as {what}. Expected were {wanted}.")
    parts = np.ascontiguousarray(array).view(array.real.dtype)
    limit = np.inf if may_be_infinite else _LARGEST
    if not -limit <= float(parts.min()) <= float(parts.max()) <= limit:
        place = tuple(np.argwhere(~(np.abs(array.astype(complex)) <= limit))[0].tolist())
        way_out = "Use 0 for a bit that is unknown." if may_be_infinite else "Expected were finite numbers."
        raise InputError(f"{source} {what} with {array[place]} at {place}. {way_out}")
    return array
