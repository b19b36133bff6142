"""A policy as a C99 header: constant tables and one function, with no allocation."""

import itertools
import re
import string
import textwrap
from collections.abc import Iterable

from harqsim.base.errors import MAX_SNR_DB, InputError
from harqsim.optimizer.combining.effective_snr import INFORMATION
from harqsim.optimizer.policy.policy import Outage, Policy, all_rules
from harqsim.tables.settings import facts_of

_TEMPLATE = """\
/* $mark: $scheme HARQ at R = $rate bits per symbol, for up to $rounds rounds. Made by harqsim; link with -lm.
 *
 * Start each cycle with `${p}_state state = ${P}_START;`. After each failed round, feed back
 * `${p}_step(&state, snr_db)`. An index below ${P}_RATES asks for a new layer that carries
 * `${p}_rho[index]` bits per symbol, and ${P}_MORE for more redundancy of the same packet.
 * After the last round it gives -1. The SNR is that round's Es/N0, in dB.
 * $range
 */
#ifndef ${P}_H
#define ${P}_H

#include <math.h>

#define ${P}_ROUNDS $rounds
#define ${P}_RATES $rates
#define ${P}_MORE $rates
#define ${P}_FEEDBACK_BITS $feedback_bits
#define ${P}_START {1, $start, 0, 0.0}
#define ${P}_LEAST_MEAN_SNR_DB ($least)
#define ${P}_GREATEST_MEAN_SNR_DB ($greatest)

typedef struct {
    int round;      /* from 1 */
    double backlog; /* the reward that waits in the stored blocks */
    int sent;       /* the rounds that this packet has had */
    double snr_db;  /* their effective SNR */
} ${p}_state;

$tables
static inline int ${p}_step(${p}_state *state, double snr_db)
{
    const double rate = $rate, scale = $scale, saturation = $saturation, first = $first;
    const int stages = $stages, equal = $equal, parity = $parity, all_or_none = $all_or_none;
    const int sent = state->sent + 1, stage = (sent < stages ? sent : stages) - 1;
    long rule, last, range, point;
    double kept, outage;
    int index;

    if (state->round >= ${P}_ROUNDS) return -1;
    snr_db = fmax(-300, fmin(snr_db, 300));
    if (state->sent > 0) { /* the effective SNR of the earlier rounds and this one */
        double so_far = log1p(pow(10, state->snr_db / 10) / scale), now = log1p(pow(10, snr_db / 10) / scale), both;
        if (saturation != 0) so_far = -expm1(-saturation * so_far) / saturation;
        if (saturation != 0) now = -expm1(-saturation * now) / saturation;
        both = ((first + (sent - 2) * equal) * so_far + now) / (first + (sent - 1) * equal);
        if (saturation != 0) both = saturation * both >= 1 ? 100 : -log1p(-saturation * both) / saturation;
        snr_db = fmax(-300, fmin(10 * log10(scale * expm1(fmin(both, 100)) + 1e-300), 300));
    }

    rule = ${p}_first_rule[(state->round - 1) * stages + stage];
    last = ${p}_first_rule[(state->round - 1) * stages + stage + 1] - 1;
    while (rule < last && state->backlog > (${p}_backlog[rule] + ${p}_backlog[rule + 1]) / 2) rule++;
    range = ${p}_first_range[rule];
    while (range + 1 < ${p}_first_range[rule + 1] && snr_db >= ${p}_from_db[range + 1]) range++;
    index = ${p}_index[range];

    state->round++;
    state->sent = index == ${P}_MORE ? sent : 0;
    state->snr_db = index == ${P}_MORE ? snr_db : 0;
    if (index == ${P}_MORE) return index;

    point = ${p}_first_point[stage * ${P}_RATES + index];
    last = ${p}_first_point[stage * ${P}_RATES + index + 1] - 1;
    while (point < last && snr_db >= ${p}_point_db[point + 1]) point++;
    outage = ${p}_outage[point];
    if (point < last && snr_db > ${p}_point_db[point])
        outage += (${p}_outage[point + 1] - outage) * (snr_db - ${p}_point_db[point])
                  / (${p}_point_db[point + 1] - ${p}_point_db[point]);
    kept = state->backlog + (rate - ${p}_rho[index]);
    state->backlog = all_or_none ? kept : kept * (1 - outage) - parity * ${p}_rho[index] * outage;
    return index;
}

#endif
"""


def c_header(policy: Policy, name: str, mark: str) -> str:
    """Return the text of the C header, whose opening comment starts with the format's name, `mark`.

    Every global identifier starts with `name`, reduced to characters that are valid in C. No other free text from the
    user is copied into the header.
    """
    if not (policy.outages or policy.all_or_none):
        raise InputError("This policy is from a file of format 1, which lacks Pb. Make it again from its table.")
    prefix = c_prefix(name)
    least, greatest = policy.range_db or (-MAX_SNR_DB, MAX_SNR_DB)
    by_state, total = {(k, n): rules for k, n, rules in all_rules(policy)}, policy.sum or INFORMATION
    stages = max(n for _, n in by_state)
    groups = [by_state.get(key, ()) for key in itertools.product(range(1, policy.rounds), range(1, stages + 1))]
    rules = [rule for group in groups for rule in group]
    outages = [each for stage in policy.outages for each in stage] or [Outage((0.0,), (0.0,))] * len(policy.rhos)
    tables: dict[str, Iterable[float]] = {
        "double rho": policy.rhos,
        "long first_rule": itertools.accumulate(map(len, groups), initial=0),
        "double backlog": (rule.backlog for rule in rules),
        "long first_range": itertools.accumulate((len(rule.indices) for rule in rules), initial=0),
        "double from_db": (snr_db for rule in rules for snr_db in (-300.0, *rule.thresholds_db)),
        "short index": (index for rule in rules for index in rule.indices),
        "long first_point": itertools.accumulate((len(snrs) for snrs, _ in outages), initial=0),
        "double point_db": (snr_db for snrs, _ in outages for snr_db in snrs),
        "double outage": (chance for _, chances in outages for chance in chances),
    }
    numbers = {
        "rate": policy.rate,
        "rounds": policy.rounds,
        "rates": len(policy.rhos),
        "feedback_bits": policy.feedback_bits,
        "start": policy.start().backlog,
        "stages": stages,
        "parity": int(facts_of(policy.link).carries_parity),
        "all_or_none": int(policy.all_or_none),
    }
    return string.Template(_TEMPLATE).substitute(
        numbers | total._asdict() | {"equal": int(total.equal)},
        mark=mark,
        least=least,
        greatest=greatest,
        range=f"Use it at mean SNRs from {least:g} to {greatest:g} dB. Far below, it can lose much more than ir."
        if policy.range_db
        else "It records no mean SNR that it was made for.",
        scheme=re.sub(r"[^\w-]", "", policy.scheme),
        p=prefix,
        P=prefix.upper(),
        tables="".join(c_array(declared.replace(" ", f" {prefix}_"), values) for declared, values in tables.items()),
    )


def c_prefix(name: str) -> str:
    return re.sub(r"^(?![a-z])", "policy_", re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")).rstrip("_")


def c_array(declared: str, values: Iterable[float]) -> str:
    body = textwrap.fill(
        ", ".join(map(str, values)), 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const {declared}[] = {{\n{body}\n}};\n"
