"""The policy of vl-ir as JSON, CSV or a C99 header. docs/formats.md describes them."""

import itertools
import json
import math
import string
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harqsim.base.errors import decibels, number, whole
from harqsim.base.limits import MAX_RATE
from harqsim.base.text import Row
from harqsim.optimizer.options import MAX_ROUNDS
from harqsim.optimizer.policy.csv_rows import csv_text, read_numbers, titles_row
from harqsim.optimizer.policy.header import c_array, c_prefix
from harqsim.optimizer.policy.lengths import LengthPolicy
from harqsim.radio.options import MAX_PRBS
from harqsim.tables.settings import plain_settings

_COLUMNS = dict.fromkeys(["retransmission", "level", "multiple"])
_WHOLE_SLOT = 1e9  # stands for an infinite multiple, and gives the same PRBs
_FACTS = "rate", "rounds", "levels", "feedback_bits", "slot_prbs", "prb_information", "mean_snr_db", "max_loss"
_TEMPLATE = """\
/* $format: vl-ir on $slot_prbs PRBs, for up to $rounds rounds. Made by harqsim; link with -lm.
 *
 * After a packet fails, the receiver feeds back `${p}_level` of the mutual information that the packet still lacks.
 * The transmitter gives the retransmission `${p}_prbs`, where `sent` counts the packet's transmissions so far.
 * That is 0 once the packet has had all its rounds.
 * It was made for a mean SNR of $mean_snr_db dB. Far below, its retransmissions are too short.
 */
#ifndef ${P}_H
#define ${P}_H

#include <math.h>

#define ${P}_ROUNDS $rounds
#define ${P}_LEVELS $levels
#define ${P}_FEEDBACK_BITS $feedback_bits
#define ${P}_SLOT_PRBS $slot_prbs

$table
static inline int ${p}_level(double lacking_bits, double packet_bits)
{
    return (int)fmin(fmax(ceil(lacking_bits / packet_bits * ${P}_LEVELS), 1), ${P}_LEVELS) - 1;
}

static inline int ${p}_prbs(int sent, int level, double packet_bits)
{
    double wanted_bits;
    if (sent < 1 || sent >= ${P}_ROUNDS || level < 0 || level >= ${P}_LEVELS) return 0;
    wanted_bits = ${p}_multiple[(sent - 1) * ${P}_LEVELS + level] * (level + 1) / ${P}_LEVELS * packet_bits;
    return (int)fmin(fmax(ceil(wanted_bits / $prb_information - 1e-9), 1), ${P}_SLOT_PRBS);
}

#endif
"""


def text_of(policy: LengthPolicy, about: Mapping[str, Any], target: Path) -> str:
    facts = {name: getattr(policy, name) for name in _FACTS}
    stored = [[min(each, _WHOLE_SLOT) for each in row] for row in policy.multiples]
    if target.suffix.lower() == ".h":
        prefix = c_prefix(target.stem)
        table = c_array(f"double {prefix}_multiple", itertools.chain(*stored))
        names = {"p": prefix, "P": prefix.upper(), "format": about["format"]}
        return string.Template(_TEMPLATE).substitute(facts | names, table=table)
    about = {**about, **facts, "link": dict(policy.link)}
    if target.suffix.lower() == ".json":
        return json.dumps(about | {"multiples": stored}) + "\n"
    rows = [(n, level, each) for n, row in enumerate(stored, 1) for level, each in enumerate(row)]
    return csv_text(list(_COLUMNS), rows, about)


def from_rows(rows: Sequence[Row]) -> dict[str, Any] | None:
    """Return what the JSON file would hold, or None if the rows are not those of a policy of vl-ir."""
    if (start := titles_row(rows, *_COLUMNS)) is None:
        return None
    about, entries = read_numbers(rows, start, _COLUMNS)
    entries, levels = sorted(entries), int(about["levels"])
    if [entry[:2] for entry in entries] != [(1 + i // levels, i % levels) for i in range(len(entries))]:
        raise ValueError("a retransmission or a level is missing, or stands twice")
    multiples = [entry[2] for entry in entries]
    return about | {"multiples": [multiples[i : i + levels] for i in range(0, len(multiples), levels)]}


def build(about: Mapping[str, Any]) -> LengthPolicy:
    stored = [list(map(float, row)) for row in about["multiples"]]
    multiples = tuple(tuple(math.inf if each >= _WHOLE_SLOT else each for each in row) for row in stored)
    rounds = whole("The policy's rounds", about["rounds"], 2, MAX_ROUNDS)
    if [len(row) for row in multiples] != [about["levels"]] * (rounds - 1) or not multiples[0]:
        raise ValueError("a retransmission or a level is missing")
    if not all(each > 0 for row in multiples for each in row):
        raise ValueError("a multiple is not above 0")
    return LengthPolicy(
        rounds,
        multiples,
        whole("The policy's slot_prbs", about["slot_prbs"], 1, MAX_PRBS),
        number("The policy's prb_information", about["prb_information"], 1e-9, 1e9),
        number("The policy's rate", about["rate"], 1e-9, MAX_RATE),
        plain_settings(about["link"]),
        decibels("The policy's mean SNR", about["mean_snr_db"]),
        about["max_loss"] and number("The policy's max_loss", about["max_loss"], 0, 1),
    )
