"""The options in which the links of several tables differ."""

from collections.abc import Mapping, Sequence
from typing import Any

from harqsim.tables.table import Table, facts

Options = dict[str, dict[str, Any]]  # by a table's name, and then by the option's

_NO_OPTIONS = ("stream", "constellation", "packed_matrix")
# These usually follow from other options, so `independent_options` tries to drop them first, in this order.
_DERIVED = ("coded_bits", "lifting", "base_graph", "transport_block_bits", "code_rate", "modulation", "message_bits")


def differing_options(tables: Mapping[str, Table]) -> Options:
    """Return each table's value of every option that is not the same in all. An unset option is None."""
    values = {name: _options(table) for name, table in tables.items()}
    titles = dict.fromkeys(title for own in values.values() for title in own)
    differing = [title for title in titles if len({own.get(title) for own in values.values()}) > 1]
    matrices = {(own.get("parity_check"), own.get("base_graph"), own.get("matrix")) for own in values.values()}
    if len({each[:2] for each in matrices}) == len(matrices):  # their names tell the matrices apart
        differing = [title for title in differing if title != "matrix"]
    return {name: {title: own.get(title) for title in differing} for name, own in values.items()}


def independent_options(tables: Mapping[str, Table], preferred: Sequence[str] = ()) -> Options:
    """Return the fewest options that tell the tables apart, keeping the `preferred` ones where there is a choice."""
    options = differing_options(tables)
    titles = list(next(iter(options.values())))
    if "code_rate" in titles:
        _merge_code_rates(tables, options)

    def distinct(kept: list[str]) -> int:
        return len({tuple(own[title] for title in kept) for own in options.values()})

    def merit(title: str) -> tuple[bool, int]:
        return title in preferred, _DERIVED.index(title) if title in _DERIVED else len(_DERIVED) + (title == "mcs")

    for title in sorted(titles, key=merit):
        fewer = [other for other in titles if other != title]
        titles = fewer if distinct(fewer) == distinct(titles) else titles
    return {name: {title: own[title] for title in titles} for name, own in options.items()}


def _options(table: Table) -> dict[str, Any]:
    link = facts(table)
    own = {title: value for title, value in table.link.items() if link.is_own and title not in _NO_OPTIONS}
    if link.is_own and link.message_bits and link.coded_bits:
        own["code_rate"] = round(link.message_bits / link.coded_bits, 6)
    if link.is_own and "packed_matrix" in table.link:
        own["matrix"] = str(table.link["packed_matrix"]).partition(" ")[0]  # its digest
    return {title: _cell(value) for title, value in {**own, **table.labels}.items()}


def _cell(value: Any) -> Any:
    return ",".join(f"{each:.10g}" for each in value) if isinstance(value, tuple) else value


def _merge_code_rates(tables: Mapping[str, Table], options: Options) -> None:
    """Set one "code_rate" in `options` for links whose code rates differ only by rounding to whole bits or symbols."""
    merged: dict[tuple[int, int], float] = {}  # by the message bits and the coded bits
    for name in sorted(tables, key=lambda name: -(facts(tables[name]).coded_bits or 0)):
        bits, coded = facts(tables[name]).message_bits, facts(tables[name]).coded_bits
        if not (bits and coded and isinstance(options[name]["code_rate"], float)):
            continue
        taken = {rate for sizes, rate in merged.items() if sizes[0] == bits or sizes[1] == coded}
        misses = {rate: abs(bits - rate * coded) for rate in set(merged.values()) - taken}
        tolerance = max(tables[name].rate, 1) * 0.75  # in message bits: most of a symbol, or of a bit
        near = sorted((miss, rate) for rate, miss in misses.items() if miss < tolerance)
        options[name]["code_rate"] = merged.setdefault((bits, coded), near[0][1] if near else bits / coded)
