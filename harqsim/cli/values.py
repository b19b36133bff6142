"""Parsers for option values. The library, not the parser, checks whether a value is in range."""

import math
import re
from typing import TYPE_CHECKING, Any

import click

from harqsim.base.errors import warn
from harqsim.base.text import parse_number, tidy
from harqsim.link.batch import Axis

if TYPE_CHECKING:
    _ParamType = click.ParamType[Any]
else:
    _ParamType = click.ParamType  # not generic before click 8.4

_MOST_VALUES = 10_000
_TWO_WHOLE_NUMBERS = re.compile(r"([+-]?\d+),(0|[1-9]\d*)")  # or one number with a decimal comma
_AMBIGUOUS = r"[1-9]\d{0,2},\d{3}"  # the comma may mark thousands or decimals, or separate two values


class Number(_ParamType):
    """A number, a fraction, or one of `words`. A `unit` after the number is dropped, so that 6.25% is 6.25."""

    name = "number"

    def __init__(self, *words: str, unit: str = "") -> None:
        self._words, self._unit = words, unit

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = self.read(value, param, ctx)
        if _TWO_WHOLE_NUMBERS.fullmatch(text := tidy(value)):
            first, second = text.split(",")
            name = _name(param)
            warn(
                f"{name} {text} is read as the one number {number:g}, since the option takes no list here. "
                f"Write {first}.{second} for that, or run once with {name} {first} and once with {name} {second}."
            )
        return number

    def read(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Convert a value in which a comma can only be a decimal mark."""
        text = tidy(value).removesuffix(self._unit)
        if text in self._words:
            return math.inf if text == "inf" else text
        if re.fullmatch(r"[+-]?\d{1,30}", text):
            return int(text)
        number = parse_number(text)
        if fraction := re.fullmatch(r"([+-]?\d[\d.]{0,20}) ?[/\u2044] ?(\d[\d.]{0,20})", text):
            top, bottom = (parse_number(part) for part in fraction.groups())
            number = top / bottom if top is not None and bottom else None
        if number is None:
            self.fail(f"{value!r} is not {' or '.join(['a number', *self._words])}.", param, ctx)
        return number


class Numbers(_ParamType):
    """A list of numbers and start:stop:step ranges, or one of `words`.

    Commas separate the items, unless the text has a semicolon: then semicolons do, and commas are decimal marks.
    `whole` says that the values are integers, so there is no warning that a comma may be a decimal mark.
    """

    name = "list"

    def __init__(self, *words: str, whole: bool = False) -> None:
        self._words, self._whole = words, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if tidy(value) in self._words:
            return tidy(value)
        if isinstance(value, str) and not self._whole:
            _warn_of_decimal_comma(tidy(value), param)
        parts = value if isinstance(value, list | tuple) else str(value).split(";" if ";" in str(value) else ",")
        values: list[Any] = []
        for part in parts:
            numbers = [Number().read(item, param, ctx) for item in str(part).split(":")]
            if len(numbers) not in (1, 3):
                self.fail(f"{part!r} is no range. Write start:stop:step, such as 0:30:1.", param, ctx)
            start, stop, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 1)
            steps = (stop - start) / step if step else -1.0
            if not steps >= 0 and stop and (step - start) / stop >= 1:
                self.fail(
                    f"The range {part} is empty: a range is start:stop:step. Write {start:g}:{step:g}:{stop:g}.",
                    param,
                    ctx,
                )
            if not steps >= 0:
                self.fail(f"The range {part} is empty. Its step must lead from the start to the stop.", param, ctx)
            if stop > start and steps < 1 - 1e-9:
                meant = f" As MATLAB writes it, that is {start:g}:{step:g}:{stop:g} here." if step > stop else ""
                self.fail(f"The range {part} has one value: a range is start:stop:step.{meant}", param, ctx)
            if len(numbers) == 3 and _may_be_matlabs(start, stop, step):
                warn(f"The range {part} is start:stop:step. For MATLAB's order, write {start:g}:{step:g}:{stop:g}.")
            if len(values) + steps >= _MOST_VALUES:
                self.fail(f"It has more than {_MOST_VALUES:,} values. Take a larger step.", param, ctx)
            values += [round(start + i * step, 9) for i in range(int(steps + 1e-9) + 1)]
        return values


class Chances(Numbers):
    """A list of probabilities. None of them is a whole number, so 0,1 can only be the one number 0.1."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = str(value)
        if isinstance(value, list | tuple):
            return [NUMBER.read(part, param, ctx) for part in value]
        parts = [text] if parse_number(text) is not None else text.split(";" if ";" in text else ",")
        return [NUMBER.read(part, param, ctx) for part in parts]


def _name(param: click.Parameter | None) -> str:
    return max(param.opts, key=len) if param else "The value"


def _warn_of_decimal_comma(text: str, param: click.Parameter | None) -> None:
    """Warn if a list's only comma may be meant as a decimal mark, as in 2,5 or 0:4:1,25, but not in 5,10."""
    match = re.fullmatch(r"([-+\d:]*?(\d+)),(\d+)((:[-+]?\d+)*)", text)
    if match is None:
        return
    before, after = match[2], match[3]
    if after != "0" and (len(after) == 1 or after in ("25", "75") or after[0] == "0" or int(after) <= int(before)):
        warn(
            f"{_name(param)} {text} is read as a list. Write '{text.replace(',', ';')}' for that list, "
            f"or {text.replace(',', '.')} if the comma is a decimal mark."
        )


def _may_be_matlabs(start: float, stop: float, step: float) -> bool:
    """Tell whether a range ends on its stop only when it is read in MATLAB's order, start:step:stop."""

    def is_whole(steps: float) -> bool:
        return math.isclose(steps, round(steps))

    return 0 < stop < step and is_whole((step - start) / stop) and not is_whole((stop - start) / step)


class Swept(_ParamType):
    """One value of the type `each`, or several to sweep, separated by commas or semicolons.

    3,75 is read as the one number 3.75, unless `whole` says that the values are integers.
    """

    def __init__(self, each: _ParamType, *, whole: bool = False) -> None:
        self._each, self._whole, self.name = each, whole, each.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, Axis):
            return value
        text = str(value).strip()
        if isinstance(self._each, Number) and ":" in text:
            return Axis(Numbers(whole=self._whole).convert(text, param, ctx))
        read = self._each.read if isinstance(self._each, Number) else self._each.convert
        if self._is_one_value(text):
            if isinstance(self._each, Number) and _TWO_WHOLE_NUMBERS.fullmatch(text):
                warn(
                    f"{_name(param)} {text} is read as one number. Write {text.replace(',', '.')} for that number, "
                    f"or '{text.replace(',', ';')}' for two values."
                )
            return read(value, param, ctx)
        if re.fullmatch(r"\d,\d{3}|\d{1,3},0\d\d" if self._whole else _AMBIGUOUS, text):
            one = text.replace(",", "") if self._whole else text.replace(",", ".")
            self.fail(f"{text} may be one number or two. Write {one}, or '{text.replace(',', ';')}'.", param, ctx)
        return Axis(read(part.strip(), param, ctx) for part in text.split(";" if ";" in text else ","))

    def _is_one_value(self, text: str) -> bool:
        if re.fullmatch(_AMBIGUOUS, text):
            return False
        has_thousands = re.fullmatch(r"\d(,\d{3})+|\d{1,3}(,\d{3})*,0\d\d(,\d{3})*", text)
        has_decimals = re.fullmatch(r"\d+,0+" if self._whole else r"[+-]?\d*,\d+(e[+-]?\d+)? ?%?", text, re.IGNORECASE)
        return bool(has_thousands or has_decimals or not re.search("[,;]", text))


class Shard(_ParamType):
    name = "I/N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        match = re.fullmatch(r"(\d{1,9}) ?/ ?(\d{1,9})", tidy(value))
        if match is None:
            self.fail(f"{value!r} is not I/N, such as 0/4.", param, ctx)
        return int(match[1]), int(match[2])


NUMBER = Number()
