"""The stacked scheme's rule as JSON, CSV or a C99 header. docs/layered-harq.md describes them."""

import itertools
import json
import math
import string
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harqsim.base.errors import number, whole
from harqsim.base.limits import MAX_LEVELS, MAX_RATE
from harqsim.base.text import Row
from harqsim.optimizer.options import MAX_AGE, MAX_ROUNDS
from harqsim.optimizer.policy.csv_rows import csv_text, read_numbers, titles_row
from harqsim.optimizer.policy.header import c_array, c_prefix
from harqsim.optimizer.policy.stack import Line, StackPolicy
from harqsim.tables.settings import plain_settings

_COLUMNS = dict.fromkeys(["line", "x", "y"])
_TUNING, _CARRIES = ("first", "share"), "message_after_retransmission"
_TEMPLATE = """\
/* $format: stacked HARQ at R = $rate bits per symbol, for any mean SNR. Made by harqsim; link with -lm.
 *
 * Keep a `${p}_packet`, starting as ${P}_START, for each packet on the stack. Call `${p}_failed` after each of
 * its transmissions fails, with the effective SNR in dB, and add to its `helped` the parity that a decoded
 * packet has brought it. For the top packet, feed back `${p}_index`.
 * Index i asks for (i + 1) * ${P}_STEP bits per symbol of parity, and ${P}_MORE for a retransmission.
 * The transmitter also retransmits if the parity would pass ${P}_SHARE of its next packet, or once the oldest has had
 * ${P}_MAX_AGE rounds. A packet is lost after ${P}_ROUNDS transmissions of its own.
 * If ${P}_MESSAGE_AFTER_RETRANSMISSION is 1, a packet that was retransmitted gets message bits in place of parity.
 */
#ifndef ${P}_H
#define ${P}_H

#include <math.h>

#define ${P}_ROUNDS $rounds
#define ${P}_MAX_AGE $max_age
#define ${P}_STEP ($rate / $levels)
#define ${P}_MORE ($levels - 1)
#define ${P}_SHARE $share
#define ${P}_MESSAGE_AFTER_RETRANSMISSION $message_after_retransmission
#define ${P}_FEEDBACK_BITS $feedback_bits
#define ${P}_START {0, 0.0, 0.0}

typedef struct {
    int sent;           /* its transmissions so far */
    double information; /* that they have gathered */
    double helped;      /* in bits per symbol */
} ${p}_packet;

$tables
static inline double ${p}_line(int line, double x)
{
    long i = ${p}_first[line];
    const long last = ${p}_first[line + 1] - 1;
    while (i < last && x >= ${p}_x[i + 1]) i++;
    if (i == last || x <= ${p}_x[i]) return ${p}_y[i];
    return ${p}_y[i] + (${p}_y[i + 1] - ${p}_y[i]) * (x - ${p}_x[i]) / (${p}_x[i + 1] - ${p}_x[i]);
}

static inline void ${p}_failed(${p}_packet *packet, double snr_db)
{
    packet->information += ${p}_line(0, snr_db) * (packet->sent ? 1 : $first);
    packet->sent++;
}

static inline int ${p}_index(const ${p}_packet *packet)
{
    const double needed = ${p}_line(packet->sent < $stages ? packet->sent : $stages, packet->information);
    const double steps = fmax(ceil((needed - packet->helped) / ${P}_STEP - 1e-9), 1);
    return steps + rint(packet->helped / ${P}_STEP) < $levels ? (int)steps - 1 : ${P}_MORE;
}

#endif
"""


def text_of(policy: StackPolicy, about: Mapping[str, Any], target: Path) -> str:
    numbers = {
        name: getattr(policy, name) for name in ("rate", "levels", "rounds", "max_age", "feedback_bits", *_TUNING)
    }
    numbers[_CARRIES] = int(policy.message_after_retransmission)
    about, lines = {**about, **numbers, "link": dict(policy.link)}, [policy.gathered, *policy.needs]
    if target.suffix.lower() == ".json":
        return json.dumps(about | {"lines": [line._asdict() for line in lines]}) + "\n"
    if target.suffix.lower() == ".h":
        prefix = c_prefix(target.stem)
        tables = c_array(f"long {prefix}_first", itertools.accumulate((len(line.x) for line in lines), initial=0))
        tables += c_array(f"double {prefix}_x", (x for line in lines for x in line.x))
        tables += c_array(f"double {prefix}_y", (y for line in lines for y in line.y))
        names = {"p": prefix, "P": prefix.upper(), "format": about["format"], "rate": float(policy.rate)}
        return string.Template(_TEMPLATE).substitute(numbers | names, tables=tables, stages=len(policy.needs))
    rows = [[i, *point] for i, line in enumerate(lines) for point in zip(*line, strict=True)]
    return csv_text(list(_COLUMNS), rows, about)


def from_rows(rows: Sequence[Row]) -> dict[str, Any] | None:
    """Return what the JSON file would hold, or None if the rows are not those of a stacked rule."""
    if (start := titles_row(rows, *_COLUMNS)) is None:
        return None
    (about, entries), points = read_numbers(rows, start, _COLUMNS), defaultdict(list)
    for line, x, y in entries:
        points[line].append((x, y))
    if sorted(points) != list(range(len(points))):
        raise ValueError("a line is missing")
    return about | {
        "lines": [dict(zip("xy", zip(*sorted(points[i]), strict=True), strict=True)) for i in sorted(points)]
    }


def build(about: Mapping[str, Any]) -> StackPolicy:
    gathered, *needs = (Line(tuple(map(float, each["x"])), tuple(map(float, each["y"]))) for each in about["lines"])
    for x, y in gathered, *needs:
        if not (needs and 0 < len(x) == len(y) and (np.diff(x) > 0).all() and all(map(math.isfinite, (*x, *y)))):
            raise ValueError("a line is missing or damaged")
    return StackPolicy(
        number("The policy's rate", about["rate"], 1e-9, MAX_RATE),
        whole("The policy's levels", about["levels"], 1, MAX_LEVELS),
        whole("The policy's rounds", about["rounds"], 2, MAX_ROUNDS),
        whole("The policy's max_age", about["max_age"], 1, MAX_AGE),
        plain_settings(about["link"]),
        gathered,
        tuple(needs),
        number("The policy's first", about["first"], 0, MAX_RATE),
        number("The policy's share", about["share"], 0, MAX_RATE),
        bool(whole(f"The policy's {_CARRIES}", about[_CARRIES], 0, 1)),
    )
