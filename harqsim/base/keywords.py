"""Give public functions and classes a keyword argument for each declared option."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

from harqsim.base.errors import InputError, suggestion
from harqsim.base.option_docs import with_options
from harqsim.base.options import Options

T = TypeVar("T")


class ShortSignature(inspect.Signature):
    """A signature that holds every argument, and prints its keyword-only ones as **options, so that help() fits."""

    __slots__ = ()

    def __str__(self) -> str:
        first = [each for each in self.parameters.values() if each.kind is not each.KEYWORD_ONLY]
        return f"({', '.join([*(str(each.replace(annotation=each.empty)) for each in first), '**options'])})"

    def format(self, **_layout: Any) -> str:
        """Return the short form. help() calls this in place of `str` from Python 3.13 on."""
        return str(self)


def parameters_of(groups: Collection[type[Options]]) -> list[inspect.Parameter]:
    """Return a keyword argument for each option."""
    fields = {field.name: field for group in groups for field in dataclasses.fields(group)}
    parameters = []
    for name, field in fields.items():
        default = field.metadata["option"].usual if field.default is None else field.default
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=field.type)
        )
    return parameters


def signature_of(
    parameters: Sequence[inspect.Parameter], positional: Sequence[str], defaults: Mapping[str, Any]
) -> inspect.Signature:
    """Build a signature that starts with the `positional` parameters, in that order. The others are keywords."""
    by_name = {each.name: each.replace(default=defaults.get(each.name, each.default)) for each in parameters}
    first = [by_name.pop(name).replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in positional]
    return ShortSignature([*first, *(each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in by_name.values())])


def bound_arguments(
    name: str, signature: inspect.Signature, args: Sequence[Any], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the arguments of a call to the function `name`, by their names.

    An unknown keyword raises a TypeError that suggests the nearest known one.
    """
    for keyword in keywords:
        if keyword not in signature.parameters:
            nearest = suggestion(keyword, signature.parameters) or f" help(harqsim.{name}) lists the arguments."
            raise TypeError(f"{name}() got an unexpected keyword argument {keyword!r}.{nearest}")
    try:
        return signature.bind(*args, **keywords).arguments
    except TypeError as error:
        raise TypeError(f"{name}(): {error}") from None


def spelt_out(*positional: str, **defaults: Any) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Make a decorator that replaces a function's `Options` parameters with an argument for each of their options.

    `positional` names the arguments that may be passed by position, and `defaults` overrides default values. The
    options' descriptions are added to the function's docstring.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        own = inspect.signature(function)
        groups = {name: each.annotation for name, each in own.parameters.items() if hasattr(each.annotation, "groups")}
        parameters = [
            parameter
            for name, each in own.parameters.items()
            for parameter in (parameters_of(groups[name].groups()) if name in groups else [each])
        ]
        declarations = [group for each in groups.values() for group in each.groups()]
        second_names = _second_names(declarations)
        parameters += [
            each.replace(name=second, default=None)
            for second, first in second_names.items()
            for each in parameters
            if each.name == first
        ]
        signature = signature_of(parameters, positional, defaults).replace(return_annotation=own.return_annotation)

        @functools.wraps(function, assigned=("__module__", "__name__", "__qualname__"))
        def public(*args: Any, **keywords: Any) -> T:
            given = bound_arguments(function.__name__, signature, args, keywords)
            values = defaults | _under_first_names(given, second_names)
            plain = {name: values[name] for name in own.parameters if name in values}
            return function(**plain | {name: group.of(values) for name, group in groups.items()})

        public.__signature__ = signature  # type: ignore[attr-defined]
        public.__doc__ = with_options(function.__doc__, declarations, signature)
        return public

    return decorate


def _second_names(groups: Collection[type[Options]]) -> dict[str, str]:
    """Map each option's alias, such as min_bler, to the option's main name."""
    return {each.also: name for group in groups for name, each in group.declared().items() if each.also}


def _under_first_names(arguments: Mapping[str, Any], second_names: Mapping[str, str]) -> dict[str, Any]:
    """Return the arguments with each alias in `second_names` replaced by its option's main name."""
    values = {name: value for name, value in arguments.items() if name not in second_names}
    for second, first in second_names.items():
        if arguments.get(second) is None:
            continue
        if values.get(first) is not None:
            raise InputError(f"{first} and {second} are two names of one option. Give one of them.")
        values[first] = arguments[second]
    return values
