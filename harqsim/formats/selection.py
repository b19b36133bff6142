"""Naming the `Table` objects of a file or folder by their labels, such as mcs=4, and choosing among them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from harqsim.base.errors import InputError
from harqsim.base.text import key, parse_number, printable, tidy

_COUNTERS = ("row", "col", "index", "entry", "cell", "run", "block")


def names(labels: Sequence[Mapping[str, str]]) -> list[str]:
    """Name each table of a set, with the fewest labels that tell them all apart."""
    titles = sorted(dict.fromkeys(title for own in labels for title in own), key=lambda title: title in _COUNTERS)
    chosen, apart = list[str](), 1
    for title in titles:
        if (
            apart < len(labels)
            and (count := len({tuple(own.get(t) for t in [*chosen, title]) for own in labels})) > apart
        ):
            chosen, apart = [*chosen, title], count
    made = [printable(", ".join(f"{title}={own[title]}" for title in chosen if title in own)) for own in labels]
    return (
        made
        if apart == len(labels) and (all(made) or len(made) == 1)
        else [f"{name} ({i})".strip() for i, name in enumerate(made, 1)]
    )


def wishes(select: str | Iterable[str] | Mapping[str, object] | None) -> dict[str, list[str]]:
    """Parse --select into the wanted values of each label. A table must match one value of every label."""
    if isinstance(select, Mapping):
        select = [f"{title}={value}" for title, value in select.items()]
    wanted: dict[str, list[str]] = {}
    for text in [select] if isinstance(select, str) else select or []:
        for part in re.split(r",\s*(?=[^,=]+=)", text):
            title, equals, value = part.partition("=")
            if not (equals and key(title)):
                raise InputError(f"--select {text!r} must be written as LABEL=VALUE, such as mcs=4.")
            wanted.setdefault(key(title), []).append(value)
    return wanted


def selected(labels: Sequence[Mapping[str, object]], wanted: Mapping[str, list[str]], name: object) -> list[int]:
    """Return the indices of the tables whose `labels` have the `wanted` values. `name` is the file's, for errors.

    A wanted label that no table has is ignored. A wanted text matches part of a value only if no whole value matches.
    """
    keyed, kept = [{key(title): value for title, value in own.items()} for own in labels], list(range(len(labels)))
    for title, values in wanted.items():
        if not any(title in own for own in keyed):
            continue
        exact = [i for i in kept if any(_same(keyed[i].get(title), value) for value in values)]
        words = [tidy(value) for value in values if parse_number(value, ".") is None]
        found = exact or [i for i in kept if any(word in tidy(keyed[i].get(title)) for word in words)]
        if not found:
            there = listing(dict.fromkeys(str(keyed[i][title]) for i in kept if title in keyed[i]))
            raise InputError(f"{name} has no curve with {title}={' or '.join(values)}. Its values are {there}.")
        kept = found
    return kept


def _same(own: object, value: str) -> bool:
    numbers = parse_number(own, "."), parse_number(value, ".")
    return (
        tidy(own) == tidy(value) if numbers[0] is None or numbers[1] is None else math.isclose(numbers[0], numbers[1])
    )


def listing(texts: Iterable[str], most: int = 12) -> str:
    given = list(texts)
    return "; ".join(given[:most]) + f"; and {len(given) - most:,} more" * (len(given) > most)


def file_names(texts: Iterable[str]) -> list[str]:
    """Make file names that stay inside their folder, and that differ even where letter case does not count."""
    made, taken = [], set()
    for i, text in enumerate(texts, 1):
        stem = re.sub(r"[^\w.+-]+", "-", text.replace(", ", "_")).strip(".-").encode()[:120].decode(errors="ignore")
        while not stem or stem.casefold() in taken:
            stem += f"_{i}"
        taken.add(stem.casefold())
        made.append(f"{stem}.h5")
    return made
