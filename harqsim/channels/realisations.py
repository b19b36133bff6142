"""A user's own set of channel realisations: frequency responses, or path gains with their delays."""

import functools
import hashlib
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from harqsim.base.arrays import Floats, Numbers
from harqsim.base.errors import InputError, RunError
from harqsim.base.fingerprint import DIGITS, to_numpy
from harqsim.channels.array_files import SUFFIXES, StoredArray, arrays_in, in_memory
from harqsim.channels.data_file import FileChoice
from harqsim.channels.options import is_channel_array
from harqsim.radio.options import SLOT_SYMBOLS
from harqsim.tables.settings import RECORDED_CHANNEL

RESPONSE_AXES = "(realisations, rx antennas, layers, 14 OFDM symbols or 1, subcarriers)"
_GAIN_AXES = "(realisations, rx antennas, layers, paths, 14 OFDM symbols or 1)"
_RESPONSE_NAMES, _GAIN_NAMES = ("true_channel", "h", "h_freq", "responses"), ("a", "gains", "path_gains")
_DELAY_NAMES = ("tau", "delays", "path_delays")
_VALUES_AT_ONCE = 2**21
_LONGEST_DELAY = 1e-3  # in seconds


class _File(NamedTuple):
    """A file of channel realisations. Its size and modification time let a worker check that it is unchanged."""

    path: str
    names: tuple[str, ...]
    size: int
    changed_ns: int


@dataclass(frozen=True)
class Realisations:
    """A checked set of channel realisations.

    Two sets are equal if their names, counts and hashes are, which is all that a `Table` of results records of a set.
    The method `values` gives the responses, or the path gains, in five axes.
    """

    name: str
    count: int
    independent: int  # the number of independent realisations that the set is worth, since neighbours may be alike
    digest: str
    # The shape of one realisation. It is empty if the set is known only from a `Table`'s record of it.
    shape: tuple[int, ...] = field(default=(), compare=False)
    delay_shape: tuple[int, ...] = field(default=(), compare=False)  # (1 or count, 1 or antennas, 1 or layers, paths)
    mean_power: float = field(default=math.nan, compare=False)
    source: _File | tuple[NDArray[Any], ...] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, given: Any) -> "Realisations | None":
        """Return the realisations that a `channel` option gives, or None if it gives another kind of channel."""
        if isinstance(given, cls):
            return given
        if is_channel_array(given):
            arrays = tuple(map(to_numpy, given)) if isinstance(given, tuple | list) else (to_numpy(given),)
            return cls._scanned("array", "The channel", arrays)
        if not isinstance(given, str | os.PathLike):
            return None
        if recorded := RECORDED_CHANNEL.fullmatch(str(given)):
            return cls(recorded["name"], int(recorded["count"]), int(recorded["independent"]), recorded["digest"])
        file = _file_of(FileChoice.parse(re.sub("(?i)^file:", "", str(given))))
        return file and _scanned_file(file)

    def __repr__(self) -> str:
        return f"{self.name} ({self.count} realisations, {self.independent} independent, data {self.digest})"

    def values(self, numbers: Numbers) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """Return the realisations at the ascending indices `numbers`, and their delays if they are path gains."""
        if self.source is None:
            raise InputError(
                f"The channel {self.name} is your own, and a table holds only its name and hash. Give it again with "
                "--channel FILE, or in Python with channel=."
            )
        return _read(_opened(self.source), numbers, self.shape, self.delay_shape)

    @classmethod
    def _scanned(cls, name: str, title: str, source: _File | tuple[NDArray[Any], ...]) -> Self:
        """Read the whole set once, in pieces, to check it, hash it and find its power."""
        arrays = _opened(source)
        count, shape = arrays[0].shape[0] if arrays[0].shape else 0, _five_axes(title, arrays)
        delay_shape = _delay_axes(title, arrays, shape) if len(arrays) > 1 else ()
        digest, powers = hashlib.sha256(repr((shape, delay_shape)).encode()), []
        for piece in _pieces(count, math.prod(shape)):
            values, delays = _read(arrays, piece, shape, delay_shape)
            powers.append(power_of(values, has_paths=delays is not None))
            if not np.isfinite(powers[-1]).all():
                first = piece.start + int(np.argmin(np.isfinite(powers[-1])))
                raise InputError(f"{title} holds NaN or an infinity in realisation {first}. Leave that one out.")
            digest.update(values.tobytes())
            if delays is not None:
                if not np.abs(delays := np.where(delays == -1, 0, delays)).max() <= _LONGEST_DELAY:
                    raise InputError(f"{title} has a delay of {np.abs(delays).max():g}. Give delays in seconds.")
                digest.update(delays.tobytes())
        power = np.concatenate(powers)
        if not power.any():
            raise InputError(f"{title} holds only zeros. Give a channel that lets something through.")
        independent, hashed = max(1, round(count / _fade_length(power))), digest.hexdigest()[:DIGITS]
        return cls(name, count, independent, hashed, shape, delay_shape, float(power.mean()), source)


def power_of(values: NDArray[Any], *, has_paths: bool) -> Floats:
    """Return each realisation's mean power between a pair of antennas. The powers of its paths add."""
    parts = values.view(np.float32).reshape(len(values), -1)
    total = np.einsum("ri,ri->r", parts, parts, dtype=float)
    return np.asarray(total / values[0].size * (values.shape[3] if has_paths else 1))


@functools.lru_cache(8)
def _scanned_file(file: _File) -> Realisations:
    return Realisations._scanned(Path(file.path).name, f"{file.path}: {file.names[0]}", file)


def _file_of(choice: FileChoice) -> _File | None:
    """Find the channel's arrays in a file, or return None if it is not a file of realisations.

    A file in which no array is a complex matrix or has three or more axes gives None, since it may list taps.
    """
    path = Path(choice.path).expanduser()
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return None
    arrays = arrays_in(path)
    candidates = [name for name, each in arrays.items() if len(each.shape) > 2 - each.is_complex]
    if not candidates:
        return None
    by_role = {name: name.rpartition("/")[2].lower() for name in arrays}
    delays = [name for name in arrays if by_role[name] in _DELAY_NAMES]
    candidates = [name for name in candidates if name not in delays]
    usual = [name for name in candidates if by_role[name] in _RESPONSE_NAMES + _GAIN_NAMES]
    chosen = choice.choices.get("variable") or usual or candidates
    if choice.choices.keys() - {"variable"} or len(chosen) != 1 or chosen[0] not in candidates:
        way_out = FileChoice(choice.path, {}).way_to_choose("variable", [*usual, *candidates, "NAME"][0])
        raise InputError(f"{path} holds these arrays that may be a channel: {', '.join(candidates)}. {way_out}")
    has_paths = by_role[chosen[0]] in _GAIN_NAMES or (bool(delays) and by_role[chosen[0]] not in _RESPONSE_NAMES)
    if has_paths and len(delays) != 1 and len(arrays) > 1:
        raise InputError(f"{path} has the path gains {chosen[0]}. Store their delays once beside them, as tau.")
    names, status = (chosen[0], *delays[:has_paths]), path.stat()
    return _File(str(path.resolve()), names, status.st_size, status.st_mtime_ns)


def _opened(source: _File | tuple[NDArray[Any], ...]) -> list[StoredArray]:
    if not isinstance(source, _File):
        return list(map(in_memory, source))
    try:
        status = Path(source.path).stat()
    except OSError as error:
        raise RunError(f"{source.path} cannot be read: {error.strerror}. Every worker must see that file.") from None
    if (status.st_size, status.st_mtime_ns) != source[2:]:
        raise RunError(f"{source.path} has changed since the link was made. Make the link again.")
    return _opened_file(source)


@functools.lru_cache(4)
def _opened_file(file: _File) -> list[StoredArray]:
    arrays = arrays_in(Path(file.path))
    return [arrays[name] for name in file.names]


def _read(
    arrays: list[StoredArray], index: Any, shape: tuple[int, ...], delay_shape: tuple[int, ...]
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    try:
        values = np.ascontiguousarray(arrays[0].read(index), np.complex64).reshape(-1, *shape)
        if not delay_shape:
            return values, None
        delays = arrays[1].read(index if delay_shape[0] > 1 else slice(None))
        return values, np.asarray(delays, float).reshape(-1, *delay_shape[1:])
    except InputError:
        raise
    except Exception as error:  # each library raises many types for a damaged file
        raise InputError(f"The channel cannot be read ({error}). Save plain arrays of numbers again.") from None


def _pieces(count: int, size: int) -> Iterator[slice]:
    step = max(1, _VALUES_AT_ONCE // size)
    return (slice(first, first + step) for first in range(0, count, step))


def _five_axes(title: str, arrays: list[StoredArray]) -> tuple[int, ...]:
    """Return the shape of one realisation, without Sionna's axes for the one receiver and the one transmitter."""
    given, has_paths = arrays[0].shape, len(arrays) > 1
    shape = given
    if len(given) == 7 and given[1] == given[3] == 1:
        shape = given[0], given[2], *given[4:]
    elif len(given) == 6 and has_paths and given[2] == 1:  # the ray tracer's receivers are the realisations
        shape = *given[:2], *given[3:]
    elif len(given) == 4 and has_paths and _paths_end(given, arrays[1].shape):  # MATLAB drops a last axis of 1
        shape = *given, 1
    wanted = f"Give path gains as {_GAIN_AXES}" if has_paths else f"Give frequency responses as {RESPONSE_AXES}"
    if len(shape) != 5 or not math.prod(shape) or shape[4 if has_paths else 3] not in (1, SLOT_SYMBOLS):
        cause = "whose axes could be read in several ways" if len(given) < 5 else "which is not a channel's"
        raise InputError(
            f"{title} has the shape {given}, {cause}. {wanted}, with every axis there even if its length is 1; "
            "or as Sionna does, for one transmitter and one receiver."
        )
    if not arrays[0].is_complex and shape[-1] == 2:
        raise InputError(f"{title} is real, with a last axis of 2. {wanted}, in complex numbers.")
    return shape[1:]


def _paths_end(gains: tuple[int, ...], delays: tuple[int, ...]) -> bool:
    return gains[3] != SLOT_SYMBOLS and delays[-1:] == gains[3:]


def _delay_axes(title: str, arrays: list[StoredArray], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the delays: shared by all, given for each realisation, or for each of its antenna pairs."""
    count, given, (antennas, layers, paths, _) = arrays[0].shape[0], arrays[1].shape, shape
    long_axes = [n for n in given if n != 1]
    for each in (1, 1, 1, paths), (count, 1, 1, paths), (count, antennas, layers, paths):
        if long_axes == [n for n in each if n != 1] and (each[0] == 1 or given[0] == count):
            return each
    raise InputError(
        f"{title} has {count} realisations of {paths} paths, and delays of shape {given}. Give the delays as (paths,), "
        "(realisations, paths) or (realisations, rx antennas, layers, paths)."
    )


def _fade_length(powers: Floats) -> float:
    """Return the integrated autocorrelation time of the powers in dB, counted in realisations.

    The sum stops at the first lag whose correlation is small enough to be sampling noise.
    """
    centred = np.log(powers + 1e-6 * powers.mean())
    centred -= centred.mean()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(powers))) ** 2)[: len(powers)]
    if covariance[0] < 1e-9 * len(powers):
        return 1.0
    lags = int(np.argmax(covariance <= max(0.05, min(0.5, 3 / math.sqrt(len(powers)))) * covariance[0]))
    return 1 + 2 * float(covariance[1:lags].sum() / covariance[0])
