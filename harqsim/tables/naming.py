"""Names for links, and labels that tell several links apart."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from harqsim.base.arrays import rms_delay_spread
from harqsim.base.files import PathLike
from harqsim.tables.table import Table, facts

_SLOT = (
    "downlink",
    "prbs",
    "channel",
    "taps",
    "delay_spread",
    "doppler",
    "antennas",
    "precoder",
    "evm",
    "estimation",
    "receiver",
)
_HEADLINE = ("code", "mcs", "size", "code_rate", "modulation", *_SLOT, "rate")
_UNSAID = {
    "stream",
    "constellation",
    "packed_matrix",
    "parity_check",
    "mcs_table",
    "message_bits",
    "transport_block_bits",
    "coded_bits",
    "rx_antennas",
    "tx_antennas",
    "mimo_layers",
}
_WORDS = {
    "iterations": "{} iterations",
    "prbs": "{} PRBs",
    "scs": "{} kHz",
    "estimation": "{} estimation",
    "lifting": "Z = {}",
    "receiver": "receiver {}",
    "downlink": "downlink",
    "precoder": "{} precoder",
    "evm": "EVM {} %",
    "antenna_correlation": "{} correlation",
    "delay_spread": "{} ns",
    "doppler": "{} Hz",
    "llr_bits": "{}-bit LLRs",
    "offset": "offset {} %",
    "known_bits": "{} bits carried",
    "earlier_snr": "after {} dB",
    **dict.fromkeys(["code", "algorithm", "schedule", "channel"], "{}"),
}
# The words for a setting that one of harqsim's links does not record.
_IF_UNSET = {
    "channel": "awgn",
    "estimation": "perfect estimation",
    "soft_buffer": "full soft buffer",
    "earlier_snr": "first round",
}


Tables: TypeAlias = Table | PathLike | Iterable[Table | PathLike] | Mapping[str, Table | PathLike]


def resolved(table: Table) -> str:
    """Describe one of harqsim's own links in a line, with every size."""
    own, said = facts(table), _words(table)
    bits, coded = own.message_bits or 0, own.coded_bits
    parts = said["code"], said.get("mcs"), f"{said['size']} in {coded} coded bits", said["code_rate"]
    others = f"{round(bits / table.rate)} symbols of {said['modulation']}", *map(said.get, _SLOT), said["rate"]
    return ", ".join(filter(None, [*parts, *others]))


def short_name(table: Table) -> str:
    said = _words(table)
    if not facts(table).is_own:
        return table.name or said.get("code", "curve")
    return ", ".join(filter(None, [said.get("mcs") or said["code"], said["size"], said.get("channel", "AWGN")]))


def distinguish(tables: Mapping[str, Table]) -> tuple[str, dict[str, str]]:
    """Return a title of the settings that the tables share, and a label for each of the settings that differ.

    A table's key in `tables` is added to its label if the label would be empty or not unique, or if the table has
    neither one of harqsim's own links nor `labels`.
    """
    said = {name: _words(table) for name, table in tables.items()}
    unset = {key: text for key, text in _IF_UNSET.items() if any(key in own for own in said.values())}
    said = {name: unset | own if facts(tables[name]).is_own else own for name, own in said.items()}
    first = next(iter(said.values()))
    shared = [key for key in first if all(own.get(key) == first[key] for own in said.values())]
    implied = ("code", "size", "code_rate", "rate") if {"mcs", "prbs"} <= set(shared) else ()
    title = [first[key] for key in _HEADLINE if key in shared and key not in implied]
    labels = {}
    for name, own in said.items():
        kin = [other for other in said.values() if other.get("code") == own.get("code")]
        differing = [key for key in own if key not in shared]
        always = {*_HEADLINE, *tables[name].labels}
        keys = [key for key in differing if key in always or any(other.get(key) != own[key] for other in kin)]
        if "mcs" in keys:  # the MCS implies the code and the sizes
            keys = [key for key in keys if key not in ("code", "size", "code_rate", "modulation", "base_graph", "rate")]
        elif "rate" in keys and len(keys) > 1:
            keys.remove("rate")
        labels[name] = ", ".join(own[key] for key in keys)
    counts = Counter(labels.values())
    for name, table in tables.items():
        is_foreign = not (facts(table).is_own or table.labels)
        if len(tables) > 1 and (counts[labels[name]] > 1 or not labels[name] or is_foreign):
            labels[name] = ", ".join(filter(None, [name, labels[name]]))
    if len(tables) == 1 and "code" not in first:
        title = [*filter(None, [next(iter(tables.values())).name]), *title]
    return ", ".join(title), labels


def _words(table: Table) -> dict[str, str]:
    link, own, said = table.link, facts(table), dict[str, str]()
    if own.is_own:
        bits = own.message_bits or 0
        rate = Fraction(bits, link["coded_bits"])
        said = {
            "code": link.get("parity_check") or link["base_graph" if "packed_matrix" in link else "code"],
            "mcs": f"{link['mcs_table']} MCS {link['mcs']}" if "mcs" in link else "",
            "size": f"{bits} {'payload' if 'transport_block_bits' in link else 'message'} bits",
            "code_rate": f"code rate {rate if rate.denominator <= 16 else f'{float(rate):.3g}'}",
            "modulation": link["modulation"].upper().replace("QAM", "-QAM").replace("CUSTOM", "a custom constellation"),
        }
        if delays := link.get("tap_delays"):
            spread = rms_delay_spread(delays, link["tap_powers"])
            said["taps"] = f"{len(delays)} tap{'s' * (len(delays) > 1)}, rms delay spread {spread:.4g} ns"
        if own.prbs:
            said["antennas"] = f"{own.mimo_layers}×{link.get('rx_antennas', 1)}"
        if "tx_antennas" in link:
            layers = f"{own.mimo_layers} layer{'s' * (own.mimo_layers > 1)}"
            said["antennas"] = f"{link['tx_antennas']}×{link.get('rx_antennas', 1)} with {layers}"
    for name, value in [*link.items(), *table.labels.items()]:
        if name not in (_UNSAID if own.is_own else {"chunk_packets"}) and name not in said:
            words = _WORDS.get(name) or name.replace("_", "-").replace("{", "{{").replace("}", "}}") + " {}"
            said[name if own.is_own or name not in ("rate", "size") else f"{name} setting"] = words.format(
                _shown(value)
            )
    if own.is_own and "packed_matrix" in link:
        said.pop("base_graph", None)
    said["rate"] = "" if math.isnan(table.rate) else f"R = {table.rate:.4g} bits/symbol"
    return {key: text for key, text in said.items() if text}


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_shown, value[:8])) + "…" * (len(value) > 8)
    return (
        ("on" if value else "off")
        if isinstance(value, bool)
        else f"{value:.4g}"
        if isinstance(value, float)
        else str(value)[:80]
    )
