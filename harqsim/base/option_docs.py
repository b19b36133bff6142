"""Write the NumPy-style description of each option, from its declaration, into a docstring."""

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from harqsim.base.options import Array2d, Choice, Many, Option, Options, Real, Share, Switch, Whole

Group = TypeVar("Group", bound=Options)

_WIDTH = 100
_PARAMETERS = "Parameters\n----------\n"
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*[a-z])")
_UNIT_OF_METAVAR = {"NS": "ns", "MS": "ms", "HZ": "Hz", "DB": "dB"}


def with_options(docstring: str | None, groups: Sequence[type[Options]], signature: inspect.Signature) -> str | None:
    """Return the docstring with a description of each option of `groups` that the signature has.

    A positional option joins the docstring's Parameters section. The others go under Other Parameters, by their
    group's title, after the examples. An option that the docstring already describes is left out.
    """
    if docstring is None:  # python -OO strips docstrings
        return None
    text = inspect.cleandoc(docstring)
    own = _own_entries(text)
    made: dict[str, str] = {}
    names_by_title: dict[str, list[str]] = {}
    for group in groups:
        for field in dataclasses.fields(group):
            parameter = signature.parameters.get(field.name)
            if parameter is None or field.name in own or field.name in made:
                continue
            made[field.name] = _entry(field, parameter.default)
            if parameter.kind is parameter.KEYWORD_ONLY:
                names_by_title.setdefault(group.title, []).append(field.name)
    keywords = {name for names in names_by_title.values() for name in names}
    entries = own | {name: entry for name, entry in made.items() if name not in keywords}
    text = _with_parameters(text, [entries[name] for name in signature.parameters if name in entries])
    if not names_by_title:
        return text
    sections = [f"**{title}**\n\n" + "\n".join(map(made.__getitem__, names)) for title, names in names_by_title.items()]
    return f"{text}\n\nOther Parameters\n----------------\n" + "\n\n".join(sections)


def described(group: type[Group]) -> type[Group]:
    """Add the description of each of a public group's options to the group's docstring."""
    group.__doc__ = with_options(group.__doc__, [group], inspect.signature(group))
    return group


def _own_entries(text: str) -> dict[str, str]:
    """Return the entries of a docstring's Parameters section, by their parameter's name."""
    section = text.partition(_PARAMETERS)[2].partition("\n\n")[0]
    return {entry.partition(" ")[0]: entry for entry in re.split(r"\n(?=\S)", section) if entry}


def _with_parameters(text: str, entries: Collection[str]) -> str:
    """Return the docstring with `entries` as its Parameters section, which is added before the others if need be."""
    if not entries:
        return text
    if _PARAMETERS in text:
        before, _, rest = text.partition(_PARAMETERS)
        after = rest.partition("\n\n")[2]
    else:
        heading = re.search(r"^\w+\n-{3,}$", text, re.MULTILINE)
        before, after = (text[: heading.start()], text[heading.start() :]) if heading else (f"{text}\n\n", "")
    return (before + _PARAMETERS + "\n".join(entries) + "\n\n" + after).rstrip()


def _entry(field: dataclasses.Field[Any], default: Any) -> str:
    declared: Option = field.metadata["option"]
    names = ", ".join(filter(None, [field.name, declared.also]))
    unit = _UNIT_OF_METAVAR.get(declared.metavar) or getattr(declared.kind, "unit", "")
    values = _values(declared.kind, field.type) + (f", in {unit}" if unit else "")
    sentences = " ".join(filter(None, [declared.help, declared.in_python]))
    if default is None:
        sentences += f" Default: {declared.shown}." if declared.shown and sentences else ""
        return f"{names} : {values}, optional\n{_paragraph(sentences)}"
    return f"{names} : {values}, default {default!r}\n{_paragraph(sentences)}"


@functools.cache
def _paragraph(sentences: str) -> str:
    """Indent and wrap an option's help, and spell each flag in it as a Python argument."""
    in_python = _FLAG.sub(lambda flag: f"`{flag[1].replace('-', '_')}`", sentences)
    return textwrap.fill(in_python, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)


def _values(kind: Any, annotation: Any) -> str:
    """Describe the values that an option takes, by its kind or else by its type annotation."""
    words = "".join(f" or {word!r}" for word in getattr(kind, "words", ()))
    if isinstance(kind, Many):
        each = _values(kind.each, annotation)
        return f"{each} or list of {each}{words.replace(' or', ', or')}"
    if isinstance(kind, Choice):
        names = ["{" + ", ".join(map(repr, kind.names)) + "}"] if kind.names else []
        return " or ".join(names if type(kind) is Choice else [*names, "str or callable"])
    if isinstance(kind, Switch):
        return "bool or class" if kind.or_class else "bool"
    if isinstance(kind, Array2d):
        return "int, path or 2-D array" if kind.known else "path or 2-D array"
    plain: Mapping[type, str] = {Whole: "int", Real: "float", Share: "(int, int)"}
    for base, name in plain.items():
        if isinstance(kind, base):
            return name + words
    return _annotation_in_words(annotation)


def _annotation_in_words(annotation: Any) -> str:
    """Turn an annotation such as `str | os.PathLike[str] | None` into "str or path"."""
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    names = [name.rpartition(".")[2] for name in re.sub(r"\[[^]]*\]", "", text).split(" | ") if name != "None"]
    plainer = {"PathLike": "path", "Any": "str or object", "Iterable": "list", "Sequence": "list", "Mapping": "dict"}
    plainer["Constellation"] = "str, commpy.Modem or array"
    return " or ".join(plainer.get(name, name) for name in names)
