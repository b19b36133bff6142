"""Constellations: those of TS 36.211 §7.1 and TS 38.211 §5.1, PSK, and users' own. All have unit mean energy."""

import functools
import itertools
import math
import re
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harqsim.base.errors import InputError, one_of

_STANDARD_BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
_PSK = [f"{2**bits}psk" for bits in range(3, 9)]
_MAX_POINTS = 1024
LABELLINGS = ("lte", "per-axis")
CUSTOM = "custom"


class Modem(Protocol):
    """An object with a constellation, such as a modem of CommPy's."""

    @property
    def constellation(self) -> ArrayLike: ...


Constellation: TypeAlias = str | Modem | ArrayLike  # a name, a modem, or points in the order of their labels


@dataclass(frozen=True)
class Modulation:
    """A symbol as one or two independent *components*, each a point with one or two real coordinates.

    QAM is two components of one coordinate, which is what makes its exact demapper cheap. Any other
    constellation is one component of two.
    """

    name: str
    labelling: str
    points: tuple[tuple[float, ...], ...]  # a component's coordinates, by label; the first bit is the highest
    bits: tuple[tuple[int, ...], ...]  # for each component, which of the symbol's bits form its label
    axes: tuple[complex, ...]  # the direction of each real coordinate of the symbol

    @property
    def bits_per_symbol(self) -> int:
        return len(self.bits) * len(self.bits[0])

    def by_component(self, per_bit: NDArray[Any]) -> NDArray[Any]:
        """Rearrange (..., coded bits) as (..., components, bits of a label)."""
        symbols = per_bit.shape[-1] // self.bits_per_symbol
        grouped = per_bit.reshape(*per_bit.shape[:-1], symbols, self.bits_per_symbol)[..., np.array(self.bits)]
        return np.ascontiguousarray(grouped).reshape(*per_bit.shape[:-1], symbols * len(self.bits), len(self.bits[0]))


BPSK = Modulation("bpsk", "lte", ((1.0,), (-1.0,)), ((0,),), ((1 + 1j) / math.sqrt(2),))


def get_modulation(modulation: Constellation, labelling: str = "lte") -> Modulation:
    """Make a modulation from its name, from a `commpy.Modem`, or from an array of points in label order."""
    labelling = one_of("--labelling", labelling, LABELLINGS)
    if isinstance(modulation, str):
        name = one_of("--modulation", _checked_name(modulation), [*_STANDARD_BITS, *_PSK])
        if name in _STANDARD_BITS:
            return _standard(name, labelling)
        result = _psk(name)
    else:
        result = _from_points(CUSTOM, getattr(modulation, "constellation", modulation))
    if labelling != "lte":
        raise InputError(f"--labelling {labelling} is for QAM; {result.name} has its own labels. Drop it.")
    return result


def _checked_name(text: str) -> str:
    name = re.sub(r"[-_ ]", "", text.lower())
    if match := re.fullmatch(r"(\d{1,6})(psk|qam)", name):
        _check_count(int(match[1]), f"--modulation {text}")
    return {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}.get(name, name)


def _check_count(points: int, what: str) -> None:
    if not 2 <= points <= _MAX_POINTS or points & (points - 1):
        raise InputError(
            f"{what} has {points} points. To carry whole bits, a constellation needs a power of two, "
            f"from 2 to {_MAX_POINTS}."
        )


def _standard(name: str, labelling: str) -> Modulation:
    bits = _STANDARD_BITS[name]
    if bits == 1:
        return BPSK
    half = bits // 2
    unit = math.sqrt(2 * (4**half - 1) / 3)
    points = tuple((_amplitude(label) / unit,) for label in itertools.product((0, 1), repeat=half))
    if labelling == "lte" or half == 1:
        return Modulation(name, "lte", points, (tuple(range(0, bits, 2)), tuple(range(1, bits, 2))), (1, 1j))
    return Modulation(name, labelling, points, (tuple(range(half)), tuple(range(half, bits))), (1, 1j))


def _amplitude(label: tuple[int, ...]) -> int:
    """The Gray-labelled odd integer of one axis: the first bit is the sign, and the rest fold inward."""
    magnitude = 2 ** (len(label) - 1) - _amplitude(label[1:]) if len(label) > 1 else 1
    return -magnitude if label[0] else magnitude


@functools.cache
def _psk(name: str) -> Modulation:
    from commpy.modulation import PSKModem  # slow to import

    return _from_points(name, PSKModem(int(name.removesuffix("psk"))).constellation)


def _from_points(name: str, constellation: Any) -> Modulation:
    points = np.asarray(constellation)
    if points.ndim != 1 or points.dtype.kind not in "iufc":
        raise InputError("modulation must be a name, a commpy.Modem, or a flat array of complex points.")
    _check_count(len(points), "The constellation")
    points = points.astype(np.complex128)
    if not np.isfinite(points).all() or not points.any():
        raise InputError("The constellation's points must be finite, and not all 0.")
    energy = np.mean(np.abs(points) ** 2)
    if abs(energy - 1) > 1e-12:  # a constellation read from a stored table must keep its exact values
        points = points / np.sqrt(energy)
    labels = (tuple(range(len(points).bit_length() - 1)),)
    return Modulation(name, "lte", tuple((p.real, p.imag) for p in points.tolist()), labels, (1, 1j))
