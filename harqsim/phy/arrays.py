"""Checks for the arrays that users pass to the building blocks."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.errors import InputError

Bits: TypeAlias = NDArray[np.uint8]
Reals: TypeAlias = NDArray[np.floating[Any]]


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
    if array.ndim == 0 or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real LLRs, ln P(0)/P(1), not {array.dtype} {array.shape}.")
    if array.dtype.kind != "f":
        return array.astype(np.float64)
    if array.size and np.isnan(array.min()):
        where = tuple(int(i) for i in np.argwhere(np.isnan(array))[0])
        raise InputError(f"{name} holds NaN at {where}. Use 0 for an unknown bit, and ±inf for a certain one.")
    return array


def as_batch(array: NDArray[Any], axes: int = 1) -> NDArray[Any]:
    """`array` with its leading axes joined into one, and its last `axes` axes into another."""
    return array.reshape(math.prod(array.shape[:-axes]), math.prod(array.shape[-axes:]))
