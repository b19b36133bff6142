"""Array type aliases, and checks for the arrays of bits, LLRs and SNRs that users pass to public functions."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.errors import MAX_SNR_DB, InputError, decibels, warn

Bits: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.intp]
Reals: TypeAlias = NDArray[np.floating[Any]]

_FROM_BITS = "Turn bits into LLRs with 1.0 - 2.0 * bits: on unsigned bits, 1 - 2 * bits wraps round to 255."


def as_bits(name: str, values: ArrayLike) -> Bits:
    array = np.asarray(values)
    if array.ndim == 0 or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of 0s and 1s, with the bits along its last axis.")
    wrong = (array != 0) & (array != 1)
    if wrong.any():
        raise InputError(f"{name} holds {array[wrong][0]}; a bit must be 0 or 1.")
    return array.astype(np.uint8)


def as_llrs(name: str, values: ArrayLike) -> Reals:
    array = np.asarray(values)
    if array.dtype.kind in "ub":
        raise InputError(f"{name} is of the type {array.dtype}, and an LLR needs a sign. {_FROM_BITS}")
    if array.ndim == 0 or array.dtype.kind not in "if":
        raise InputError(f"{name} must be an array of real LLRs, ln P(0)/P(1), not {array.dtype} {array.shape}.")
    lowest = float(array.min()) if array.size else -1.0
    if math.isnan(lowest):
        where = tuple(int(i) for i in np.argwhere(np.isnan(array))[0])
        raise InputError(f"{name} holds NaN at {where}. Use 0 for an unknown bit, and ±inf for a certain one.")
    if lowest >= 0:
        highest = float(array.max())
        is_suspect = (lowest, highest) == (0, 1) or (lowest > 0 and math.isclose(highest, 255 * lowest, rel_tol=1e-6))
        if is_suspect and len(np.unique(array)) == 2:
            warn(f"{name} holds only {lowest:g} and {highest:g}, so it says that every bit is 0. {_FROM_BITS}")
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def as_batch(array: NDArray[Any], axes: int = 1) -> NDArray[Any]:
    """Join the leading axes of `array` into one, and its last `axes` axes into another."""
    return array.reshape(math.prod(array.shape[:-axes]), math.prod(array.shape[-axes:]))


def check_whole_symbols(what: str, bits: int, bits_per_symbol: int) -> None:
    if spare := bits % bits_per_symbol:
        nearest = [n for n in (bits - spare, bits - spare + bits_per_symbol) if n]
        raise InputError(
            f"{what} is {bits} bits, which do not fill whole symbols of {bits_per_symbol} bits. "
            f"Use {' or '.join(map(str, nearest))}."
        )


def as_amplitudes(snr_db: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return √snr for each of the symbols of `shape`, from one Es/N0 in dB or an array of them."""
    if np.ndim(snr_db) == 0:
        return np.broadcast_to(10 ** (decibels("snr_db", np.asarray(snr_db).item()) / 20), shape)
    array = np.asarray(snr_db)
    if array.dtype.kind not in "iuf" or not (array <= MAX_SNR_DB).all():
        raise InputError(f"snr_db must hold real numbers of at most {MAX_SNR_DB:g} dB; −inf is a gain of 0.")
    try:
        return np.broadcast_to(10 ** (array.astype(np.float64) / 20), shape)
    except ValueError:
        raise InputError(
            f"snr_db has shape {array.shape}, and the symbols {shape}. Give one SNR, or one for each symbol."
        ) from None


def rms_delay_spread(delays: Sequence[float], powers_db: Sequence[float]) -> float:
    """Return the standard deviation of the taps' delays, weighted by their powers, in the unit of the delays."""
    weights = 10 ** (np.array(powers_db) / 10)
    mean = np.average(delays, weights=weights)
    return float(np.sqrt(np.average((np.array(delays) - mean) ** 2, weights=weights)))
