"""Option declarations. An option's flag, config key, argument and limits all come from one dataclass field.

A group is a subclass of `Options` that holds related options. Groups import nothing heavy, so that help is instant.
"""

import dataclasses
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from harqsim.base.errors import MAX_SNR_DB, InputError, flag, listed, number, one_of, whole


@dataclass(frozen=True)
class Kind:
    """The values that an option takes.

    This base class accepts any text or object, which the code that uses it checks.
    """

    def checked(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Whole(Kind):
    """A whole number, or one of `words`."""

    low: int
    high: int
    words: tuple[str, ...] = ()

    def checked(self, name: str, value: Any) -> int | str:
        if isinstance(value, str) and value.strip().lower() in self.words:
            return value.strip().lower()
        return whole(name, value, self.low, self.high)


@dataclass(frozen=True)
class Real(Kind):
    """A number, or one of `words`. On the command line, it may be followed by its `unit`."""

    low: float
    high: float = math.inf
    words: tuple[str, ...] = ()
    unit: str = ""

    def checked(self, name: str, value: Any) -> float | str:
        if isinstance(value, str) and value.lower() in self.words:
            return value.lower()
        return number(name, value, self.low, self.high)


@dataclass(frozen=True)
class Chance(Real):
    """A probability strictly between 0 and 1."""

    low: float = 0.0
    high: float = 1.0

    def checked(self, name: str, value: Any) -> float | str:
        is_word = isinstance(value, str) and value.lower() in self.words
        if not is_word and (isinstance(value, str) or not 0 < value < 1):
            others = "".join(f", or be {word}" for word in self.words)
            raise InputError(f"{name} is {value}; it must lie strictly between 0 and 1{others}.")
        return super().checked(name, value)


@dataclass(frozen=True)
class Choice(Kind):
    names: tuple[str, ...]

    def checked(self, name: str, value: Any) -> str:
        return one_of(name, value, self.names)


@dataclass(frozen=True)
class Switch(Kind):
    """An option that is on or off. One that is `negatable` also has a flag that starts with --no."""

    negatable: bool = False
    or_class: bool = False  # whether a Python caller may turn the option on by passing a class that implements it

    def checked(self, name: str, value: Any) -> bool | type:
        if self.or_class and isinstance(value, type):
            return value
        if value not in (True, False):
            raise InputError(f"{name} is {value!r}; it must be true or false.")
        return bool(value)


@dataclass(frozen=True)
class Many(Kind):
    """Up to `most` values of the kind `each`, or one of `words`."""

    each: Kind
    most: int
    words: tuple[str, ...] = ()

    def checked(self, name: str, value: Any) -> tuple[Any, ...] | str:
        if isinstance(value, str) and value.lower() in self.words:
            return value.lower()
        return tuple(self.each.checked(name, item) for item in listed(name, value, self.most))


@dataclass(frozen=True)
class Array2d(Kind):
    """The kind of an option that takes a matrix: a file's path or, in Python, a two-dimensional array.

    The option may also be one of the numbers in `known`, which select built-in matrices, such as base graph 1 or 2.
    Only such a number is checked here. The code that uses the option checks a file or an array.
    """

    known: tuple[int, ...] = ()

    def checked(self, name: str, value: Any) -> Any:
        if self.known and isinstance(value, str) and value.strip().isdecimal() and len(value) < 20:
            value = int(value)
        if self.known and isinstance(value, numbers.Number):
            return whole(name, value, min(self.known), max(self.known))
        return value


@dataclass(frozen=True)
class Share(Kind):
    """Part I of a job that is split into N parts, written I/N, with I counted from 0."""

    def checked(self, name: str, value: Any) -> tuple[int, int]:
        count = whole(f"The N of {name} I/N", value[1], 1, 10**6)
        if value[0] == count:
            raise InputError(f"{name} {count}/{count} does not exist: shards count from 0 to {count - 1}.")
        return whole(f"The I of {name} I/N", value[0], 0, count - 1), count


TEXT = Kind()
DECIBELS = Real(-MAX_SNR_DB, MAX_SNR_DB)


class Option(NamedTuple):
    kind: Kind
    help: str  # a sentence for the help; without one, the option is not on the command line
    metavar: str = ""
    shown: str = ""  # the default in words, where it is no single value
    sets: str = ""  # what the option sets; giving it overrides a config's or table's options with the same `sets`
    also: str = ""  # a second name: on the command line, in a config and in Python
    repeats: bool = False  # whether the flag may be given several times
    in_python: str = ""  # what Python's help says after `help`, such as the objects that only Python can pass
    usual: Any = None  # the default that a signature shows, where the real one depends on other options


def option(default: Any, kind: Kind, help: str = "", **details: Any) -> Any:
    """Declare a field of an `Options` group. The `details` are further fields of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(kind, help, **details)})


@dataclass(frozen=True)
class Options:
    """A group of options, which are checked when it is made. None stands for an option's default."""

    title: ClassVar[str]  # the title of the group's section in the help

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            checked = field.default if value is None else field.metadata["option"].kind.checked(flag(field.name), value)
            object.__setattr__(self, field.name, checked)

    @classmethod
    def groups(cls) -> Sequence[type["Options"]]:
        return [cls]

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Make the group from the entries of `values` that it declares."""
        return cls(**{name: values[name] for name in cls.declared() if name in values})

    def given(self) -> dict[str, Any]:
        """Return the options that are not at their default."""
        values = {field: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {field.name: value for field, value in values.items() if not _is_default(value, field.default)}


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (default is not None and value == default)


def with_alternatives(names: Collection[str], groups: Collection[type[Options]]) -> set[str]:
    """Return the option `names`, and every option of `groups` that has the same `Option.sets` as one of them."""
    sets = {name: each.sets for group in groups for name, each in group.declared().items() if each.sets}
    wanted = {sets[name] for name in names if name in sets}
    return {*names, *(name for name, what in sets.items() if what in wanted)}
