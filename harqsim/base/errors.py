"""The exceptions and warnings of harqsim, and the checks that most arguments share."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

MAX_SNR_DB = 300.0


class InputError(ValueError):
    """A value or a file that cannot be used. The message names the rule and the way out.

    Examples
    --------
    >>> import harqsim
    >>> try:
    ...     harqsim.Synthetic(rate=-1)
    ... except harqsim.InputError as error:
    ...     print(str(error).split(";")[0])
    --rate is -1
    """


class RunError(RuntimeError):
    """A run that cannot go on, through no fault of its input: a full disk, a lost cluster.

    Examples
    --------
    >>> import harqsim
    >>> try:
    ...     table = harqsim.measure(harqsim.TurboLink(rate=1, symbols=40), levels=1, snr=5, max_packets=16)
    ... except harqsim.RunError as error:
    ...     print("The run stopped:", error)
    """


class HarqsimWarning(UserWarning):
    """A warning that a result may not mean what it seems to.

    Examples
    --------
    Turn every such warning into an exception:

    >>> import warnings, harqsim
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", harqsim.HarqsimWarning)
    ...     frame = harqsim.capacity(10)
    """


def warn(message: str) -> None:
    warnings.warn(message, HarqsimWarning, stacklevel=3)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        raise InputError(f"{name} is {_shown(value)}; it must be a whole number from {low} to {high:,}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a float, if it lies from `low` to `high`. NaN never does."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):
        rule = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {_shown(value)}; it must be a number {rule}.")
    return float(value)


def decibels(name: str, value: Any) -> float:
    return number(name, value, -MAX_SNR_DB, MAX_SNR_DB)


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """Return `value` in lower case, if that is one of the `known` names."""
    names, text = list(known), str(value).strip().lower()
    if text not in names:
        raise InputError(f"{name} {value!r} is unknown.{suggestion(text, names)} Known: {', '.join(names)}.")
    return text


def flag(name: str) -> str:
    """Return an argument's name as the command line spells it."""
    return "--" + name.replace("_", "-")


def suggestion(text: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(text, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def listed(name: str, values: Any, most: int) -> list[Any]:
    """Return one value, or several, as a list of at most `most` items."""
    single = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    items: list[Any] = []
    for item in [values] if single else values:
        items.append(item)
        if len(items) > most:
            raise InputError(f"{name} has more than {most:,} values, which is the limit. Give fewer.")
    if not items:
        raise InputError(f"{name} is empty. Give at least one value.")
    return items


def _shown(value: object) -> str:
    return repr(value) if isinstance(value, str) else str(value)
